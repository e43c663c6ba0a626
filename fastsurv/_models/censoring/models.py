"""Models of the time to censoring. Each gives the hazard that rows meet between two times."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastsurv._base.errors import DataError, FormulaError, NoEventsError, OptionError
from fastsurv._data.episodes.histories import Histories, Layout, lay_out, parse_for
from fastsurv._data.formula.syntax.parse import Formula
from fastsurv._data.formula.syntax.writing import (
    response_as_formula,
    response_text,
    written,
)
from fastsurv._models.cox.baseline.exposure import StepSums
from fastsurv._models.cox.baseline.predictor import Predictor
from fastsurv_kernels.runtime.arrays import Array, Bools, Floats

if TYPE_CHECKING:
    from fastsurv._models.parametric import predictor as parametric


class Censoring(NamedTuple):
    formula: Formula
    """Whose right side is the censoring model's."""
    past: Histories
    lost: Bools
    """The rows of `past` that end in the censoring that it describes."""

    @property
    def stop(self) -> Floats:
        """Someone who fails is never seen to be censored at that time, so leaves just before."""
        past = self.past
        return np.where(past.event, np.nextafter(past.stop, past.start), past.stop)

    def lay_out(self, data: Any, from_zero: bool, named: Iterable[Any]) -> Layout:
        """The table that its model is fitted to, with the rows of `past`.

        A parametric model counts time `from_zero`.
        """
        past = self.past
        columns: dict[str, Any] = {"start": past.start, "stop": self.stop, "event": self.lost}
        if from_zero:
            columns = {"start": np.maximum(past.start, 0)} if past.entry.any() else {}
            if past.entry.min() < 0:
                raise DataError(
                    f"A parametric model counts time from zero, but "
                    f"{past.describe(int(past.entry.argmin()))} starts before that."
                )
            columns |= {"stop": past.stop, "event": self.lost & (past.stop > 0)}
        return lay_out(data, self.formula, past.row, columns, named)


def read_censoring(
    formula: Formula, data: Any, subject: Any, merge_times: Any, text: Any, named: list[Any]
) -> Censoring:
    """`text` is the censoring model's terms, or a whole formula whose event is the censoring."""
    if formula.start is not None and subject is None:
        raise OptionError("With Surv(start, stop, event), subject must say whose each row is.")
    past = Histories(formula, data, subject, merge_times)
    past.refuse_overlaps()
    past.refuse_instants(past.event)
    if not past.event.any():
        raise NoEventsError(f"There are no events: {formula.event.label!r} marks none.")
    # A row with no length stands for the one before it.
    lasts, whose = past.stop > past.start, np.cumsum(past.first)
    final = np.zeros(len(lasts), np.bool_)
    final[lasts] = np.diff(whose[lasts], append=0) != 0
    lost = final & ~past.event
    if isinstance(text, str) and text.lstrip().startswith("Surv("):
        parsed = parse_for(text, data, [subject, *named, *formula.event.variables])
        if [part and part.label for part in parsed[:2]] != [p and p.label for p in formula[:2]]:
            raise OptionError("The censoring model's response must have the same times.")
        own = Histories(parsed, data, subject, merge_times)
        if len(unknown := np.setdiff1d(past.row, own.row)):
            k = int(np.argmax(past.row == unknown[0]))
            raise DataError(f"{parsed.event.label!r} is missing for {past.describe(k)}.")
        marked = np.isin(past.row, own.row[own.event])
        for k in np.flatnonzero(marked & lasts & ~lost)[:1].tolist():
            raise DataError(f"{past.describe(k)} is censored, but has an event or a later row.")
        lost &= np.isin(whose, whose[marked])
    else:
        response = response_text(formula, written(formula.event))
        parsed = parse_for(response_as_formula(response, text), data, [subject, *named])
    if not lost.any():
        raise NoEventsError("No row is censored, so there is no censoring to allow for.")
    return Censoring(parsed, past, lost)


class CoxCensoring:
    def __init__(self, predictor: Predictor, table: Any) -> None:
        self._predictor = predictor
        if predictor.varies:
            raise FormulaError("The censoring model cannot have terms in time().")
        rows = predictor.read(table)
        eta = np.concatenate([predictor.eta(rows, part)[1] for part in rows.blocks()])
        self._stratum, self._risk = rows.stratum, np.exp(np.clip(eta, -700, 700))
        self._sums = StepSums(predictor.steps(None)[:, :1], predictor.times.offsets)

    def hazard(self, row: Array, start: Floats, stop: Floats, closed: bool) -> Floats:
        """Over (start, stop), or (start, stop] if `closed`. NaN for a row with a missing value."""
        times, stratum = self._predictor.times, self._stratum[row]
        first, end = (self._predictor.passed(stratum, edge) for edge in (start, stop))
        if not closed:
            end -= (end > first) & (times.time[end - 1] >= stop)
        return np.asarray(self._risk[row] * self._sums.between(first, end)[:, 0])


class ParametricCensoring:
    def __init__(self, predictor: "parametric.Predictor", table: Any) -> None:
        self._predictor, self._who = predictor, predictor.read(table)

    def hazard(self, row: Array, start: Floats, stop: Floats, closed: bool) -> Floats:
        """As `CoxCensoring.hazard`."""
        from fastsurv_kernels.parametric.standard import SURVIVAL

        result = np.empty(len(row))
        for part in self._predictor.blocks(len(row), 1):
            who = self._who.take(row[part])
            before, after = (
                self._predictor.log(SURVIVAL, who, edge[part], False).value
                for edge in (start, stop)
            )
            result[part] = np.maximum(before - after, 0)
        return result
