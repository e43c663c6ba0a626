"""Predicted probabilities of a cause, or of each state."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from fastsurv._base.options import check_choice, check_fraction
from fastsurv._data.formula.causes import label_array
from fastsurv._models.curves.steps import INTERVALS, probability_limits
from fastsurv._output.report import Report, format_number, limit_headings, rows_left_out
from fastsurv._output.results import Reported
from fastsurv._output.traces import Names, Trace
from fastsurv_kernels.runtime.arrays import Array, Floats, read_only

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MOST_PRINTED = 20


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PredictedOutcomes(Reported):
    times: Floats
    se: Floats
    lower: Floats
    upper: Floats
    confidence_level: float | None
    _value: Floats
    _labels: tuple[Any, ...]
    _start: tuple[float, Floats] | None
    """The time and values from which the curves rise in steps. None at chosen times."""

    _KEY: ClassVar[str]
    _VALUE: ClassVar[str]
    _AXIS: ClassVar[str]

    def summary(self) -> "pd.DataFrame":
        """A row for each new row, cause or state, and time: the estimate, se, lower and upper."""
        import pandas as pd

        return pd.DataFrame(self._columns(self._value.size))

    def plot(
        self,
        which: Any = None,
        *,
        stacked: bool = False,
        ax: "Axes | None" = None,
        bands: bool | None = None,
        labels: Sequence[str] | None = None,
        colors: Sequence[Any] | None = None,
    ) -> "Axes":
        """Draw the curves. The options are those of `IncidenceCurves.plot`."""
        from fastsurv._output.plots.names import by_position
        from fastsurv._output.plots.outcomes import choose_outcomes, plot_outcomes

        (value, _, *limits), order, start = self._arrays(), np.argsort(self.times), self._start
        chosen, x = choose_outcomes(which, self._labels, len(value)), self.times[order]
        bounded = np.array([v[:, order[:, None], chosen] for v in (value, *limits)])
        if start is not None:
            x = np.append(x.min(initial=start[0]), x)
            bounded = np.insert(bounded, 0, start[1][chosen], axis=2)
        traces = [Trace(x, y, ends) for row in bounded.transpose(1, 3, 0, 2) for y, *ends in row]
        rows = Names("", [""], [""])
        if len(value) > 1:
            rows = Names("row", list(map(str, range(len(value)))))
            labels, colors = by_position(labels), by_position(colors)
        names = rows, self._KEY, [self._labels[j] for j in chosen], self._AXIS
        options = ax, stacked, bands, labels, colors
        return plot_outcomes(traces, *names, *options, steps=start is not None)

    def _arrays(self) -> list[Floats]:
        """Each is rows × times × outcomes."""
        return [np.atleast_3d(v) for v in (self._value, self.se, self.lower, self.upper)]

    def _columns(self, count: int) -> dict[str, Array]:
        shape = len(self._value), len(self._labels), len(self.times)
        row, outcome, time = np.unravel_index(np.arange(min(count, self._value.size)), shape)
        names = self._VALUE, "se", "lower", "upper"
        front = {
            "row": row,
            self._KEY: label_array(self._labels)[outcome],
            "time": self.times[time],
        }
        return front | {
            n: v[row, time, outcome] for n, v in zip(names, self._arrays(), strict=True)
        }

    def _report(self) -> Report:
        columns = self._columns(_MOST_PRINTED)
        table = [[*list(columns)[:5], *limit_headings(self.confidence_level or 0.95)]]
        for row, outcome, time, *numbers in zip(*columns.values(), strict=True):
            table.append([str(row), str(outcome), f"{time:g}", *map(format_number, numbers)])
        table = table if self.confidence_level else [row[:4] for row in table]
        return Report(self._AXIS, [], table, rows_left_out(self._value.size, _MOST_PRINTED))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PredictedIncidence(PredictedOutcomes):
    """One cause's cumulative incidence. `incidence`, `se`, `lower` and `upper` are rows × times."""

    _KEY: ClassVar[str] = "cause"
    _VALUE: ClassVar[str] = "incidence"
    _AXIS: ClassVar[str] = "Predicted incidence"

    @property
    def incidence(self) -> Floats:
        return self._value

    @property
    def cause(self) -> Any:
        return self._labels[0]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PredictedStates(PredictedOutcomes):
    """`probability`, `se`, `lower` and `upper` are rows × times × states."""

    _KEY: ClassVar[str] = "state"
    _VALUE: ClassVar[str] = "probability"
    _AXIS: ClassVar[str] = "Predicted probability"

    @property
    def probability(self) -> Floats:
        return self._value

    @property
    def states(self) -> list[Any]:
        return list(self._labels)


def check_band(interval: Any, level: Any) -> float | None:
    """The confidence level, where None asks for no errors."""
    check_choice("interval", interval, INTERVALS)
    return None if level is None else check_fraction("confidence_level", level)


def band_fields(
    times: Floats, value: Floats, variance: Floats, interval: str, level: float | None
) -> dict[str, Any]:
    value = np.clip(value, 0, 1)
    se = lower = upper = np.broadcast_to(np.nan, value.shape)
    if level is not None:
        se = np.sqrt(np.maximum(variance, 0))
        lower, upper = probability_limits(value, se, interval, level)
    arrays = {"times": times, "_value": value, "se": se, "lower": lower, "upper": upper}
    return {name: read_only(v) for name, v in arrays.items()} | {"confidence_level": level}
