"""Model the time to censoring, and weight pieces of follow-up by the chance of being uncensored."""

from collections.abc import Iterable
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastsurv._base.errors import (
    DataError,
    FormulaError,
    InferenceWarning,
    NoEventsError,
    OptionError,
    warn,
)
from fastsurv._base.options import check_count, check_times
from fastsurv._data.episodes.follow_up import Pieces, cut_rows
from fastsurv._data.episodes.histories import Histories, Layout, lay_out, parse_for
from fastsurv._data.formula.syntax.parse import Formula
from fastsurv._data.formula.syntax.writing import response_as_formula, response_text, written
from fastsurv._models.cox.baseline.exposure import StepSums
from fastsurv._models.cox.baseline.predictor import Predictor
from fastsurv_kernels.curves.counts import count_rows
from fastsurv_kernels.curves.product_limit import product_limit
from fastsurv_kernels.rows.time_codes import code_times, snap
from fastsurv_kernels.runtime.arrays import Array, Bools, Floats

if TYPE_CHECKING:
    from fastsurv._models.parametric import predictor as parametric

_MOST_PIECES = 3 * 10**7
_BLOCK = 1 << 18
_LARGE_SHARE = 0.5
_FEW_AT_RISK = 20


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
    """Gives the hazard of censoring that rows meet between two times."""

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


def weigh(
    censoring: Censoring,
    model: CoxCensoring | ParametricCensoring,
    cuts: Any,
    stabilize: bool,
    largest: float,
) -> tuple[Array, dict[str, Array]]:
    """Each piece's input row; and its start, stop, event, uncensored and weight."""
    past = censoring.past
    pieces, start, stop, at = _cut(past, cuts)
    row, every = pieces.row, np.arange(len(past.row))

    whole = model.hazard(every, past.start, past.stop, True)
    before, hazard = np.where(past.first, 0.0, np.roll(past.total(whole), 1)), np.empty(len(row))
    for part in (slice(k, k + _BLOCK) for k in range(0, len(row), _BLOCK)):
        then, until = _row_at(past, row[part], at[part])
        hazard[part] = before[then] + model.hazard(then, past.start[then], until, False)
    hazard[np.isnan(before + whole)[row]] = np.nan
    with np.errstate(over="ignore"):
        weight = np.exp(hazard)
    weight = np.minimum(
        weight * _kaplan_meier_before(censoring, ~np.isnan(whole), at) if stabilize else weight,
        largest,
    )
    event = past.event[row] & pieces.last
    _check_weights(past, pieces, weight, stop, event)
    columns = {"start": start, "stop": stop, "event": event.astype(np.int64)}
    added = {"uncensored": np.exp(-hazard), "weight": weight}
    return past.with_incomplete(past.row[row], {**columns, **added})


def _cut(past: Histories, chosen: Any) -> tuple[Pieces, Floats, Floats, Floats]:
    """The pieces, their starts and stops, and the times at which their weights are taken."""
    events = np.sort(past.stop[past.event])
    if chosen is None:
        cuts = np.unique(events)
    elif isinstance(chosen, Integral):
        count = min(check_count("cuts", chosen, 1), len(events))
        cuts = np.unique(events[np.arange(1, count + 1) * len(events) // count - 1])
    else:
        cuts = np.unique(snap(check_times("cuts", chosen), np.unique(past.stop), past.tolerance))
    size = np.sum(np.searchsorted(cuts, past.stop) - np.searchsorted(cuts, past.start))
    if size > _MOST_PIECES + len(past.stop):
        fewer = len(cuts) * _MOST_PIECES // size // 2 + 1
        raise OptionError(
            f"Cutting follow-up at {len(cuts):,} times makes about {size:,} pieces. Hold the "
            f"weights constant over fewer intervals, as with cuts={fewer}."
        )
    pieces = cut_rows(past.start, past.stop, cuts)
    pieces = Pieces(*(v[(past.stop > past.start)[pieces.row]] for v in pieces))
    edges = np.concatenate([[-np.inf], cuts, [np.inf]])
    start = np.where(pieces.first, past.start[pieces.row], edges[pieces.passed])
    stop = np.where(pieces.last, past.stop[pieces.row], edges[pieces.passed + 1])
    if chosen is None:
        return pieces, start, stop, stop
    # A piece's own end would tell whether it fails, so all in an interval take its median event.
    ends = np.searchsorted(events, edges, side="right")
    middle = np.clip(
        events[np.minimum((ends[:-1] + ends[1:]) // 2, len(events) - 1)], edges[:-1], edges[1:]
    )
    return pieces, start, stop, middle[pieces.passed]


def _row_at(past: Histories, row: Array, at: Floats) -> tuple[Array, Floats]:
    """Where a subject's hazard is read for each time: in `row`, unless that starts too late.

    Also returns the times, but for one in a gap, which becomes just after the earlier row's end.
    """
    then, early = row.copy(), np.arange(len(row))
    while len(early := early[(at[early] <= past.start[then[early]]) & ~past.first[then[early]]]):
        then[early] -= 1
    return then, np.where(then < row, np.minimum(at, np.nextafter(past.stop[then], np.inf)), at)


def _kaplan_meier_before(censoring: Censoring, known: Bools, at: Floats) -> Floats:
    """The chance of being uncensored just before each time, whatever the covariates."""
    lasts, lost = known & (censoring.stop > censoring.past.start), censoring.lost
    codes, times = code_times(np.append(censoring.stop[lasts], censoring.past.start[lasts]), 0.0)
    stop, start = np.split(codes, 2)
    counts, _ = count_rows(times, stop, lost[lasts], start)
    sums = product_limit(counts.offsets, counts.n_risk, counts.n_event)
    # With late entry the curve can reach zero early, which would leave later rows no weight.
    early = np.any((sums.survival == 0) & (counts.time < at.max()))
    curve = np.exp(-sums.cumulative_hazard) if early else sums.survival
    return np.append(1.0, curve)[np.searchsorted(counts.time, at)]


def _check_weights(
    past: Histories, pieces: Pieces, weight: Floats, stop: Floats, event: Bools
) -> None:
    for k in np.flatnonzero(weight > 1e30)[:1]:
        raise DataError(
            f"The censoring model gives {past.describe(pieces.row[k])} next to no chance of being "
            "followed so long. Simplify it, or set max_weight."
        )
    interval, known = pieces.passed, np.nan_to_num(weight)
    share = known / np.maximum(np.bincount(interval, known), 1e-300)[interval]
    matters = (np.bincount(interval) >= _FEW_AT_RISK) & (np.bincount(interval, event) > 0)
    for k in np.flatnonzero((share > _LARGE_SHARE) & matters[interval])[:1]:
        warn(
            f"At time {stop[k]:g}, {past.describe(pieces.row[k])} has {share[k]:.0%} of the weight "
            "at risk, so the estimates are unstable. Consider max_weight.",
            InferenceWarning,
        )
