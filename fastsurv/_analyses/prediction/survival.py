"""Predicted survival curves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._models.curves.steps import hazard_limits
from fastsurv._output.report import Report, format_number, limit_headings, rows_left_out
from fastsurv._output.results import Reported
from fastsurv._output.traces import Trace
from fastsurv_kernels.runtime.arrays import Floats, read_only

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_COLUMNS = ("survival", "se", "lower", "upper", "cumulative_hazard")
_MOST_PRINTED = 20


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PredictedSurvival(Reported):
    """Survival curves from a model. Each array but `times` is curves × times."""

    times: Floats
    survival: Floats
    se: Floats
    lower: Floats
    upper: Floats
    cumulative_hazard: Floats
    confidence_level: float
    _key: str
    """What a curve stands for: a row, a subject or a group."""
    _labels: Sequence[Any]
    _steps: bool = True

    @property
    def labels(self) -> list[Any]:
        """Each curve's row number, subject or group."""
        return list(self._labels)

    def summary(self) -> "pd.DataFrame":
        """A row for each curve and time: its label, time, survival, se, lower, upper and
        cumulative_hazard."""
        import pandas as pd

        curves, count = self.survival.shape
        key = self._key + "_" * (self._key in ("time", *_COLUMNS))
        labels = pd.Index(self._labels).repeat(count)
        columns = {name: getattr(self, name).ravel() for name in _COLUMNS}
        return pd.DataFrame({key: labels, "time": np.tile(self.times, curves), **columns})

    def plot(
        self,
        *,
        ax: "Axes | None" = None,
        bands: bool | None = None,
        labels: Sequence[str] | None = None,
        colors: Sequence[Any] | None = None,
    ) -> "Axes":
        """Draw the curves, by default with bands if there are at most four."""
        from fastsurv._output.plots.curves import plot_predictions

        # At chosen times, a curve is known only there, so its points are joined.
        order = np.argsort(self.times)
        from_zero = int(self._steps and self.times.min(initial=1) > 0)
        x, one = np.append([0.0] * from_zero, self.times[order]), [1.0] * from_zero
        traces = (
            Trace(x, np.append(one, y[order]), [np.append(one, v[order]) for v in limits])
            for y, *limits in zip(self.survival, self.lower, self.upper, strict=True)
        )
        options = ax, bands, labels, colors
        return plot_predictions(traces, self._key, self._labels, self._steps, *options)

    def _report(self) -> Report:
        curves, count = self.survival.shape
        table = [[self._key, "time", "survival", "se", *limit_headings(self.confidence_level)]]
        for k, t in (divmod(place, count) for place in range(curves * count)[:_MOST_PRINTED]):
            numbers = (format_number(getattr(self, name)[k, t]) for name in _COLUMNS[:4])
            table.append([str(self._labels[k]), f"{self.times[t]:g}", *numbers])
        return Report("Predicted survival", [], table, rows_left_out(curves * count, _MOST_PRINTED))


def from_hazard(
    times: Floats, hazard: Floats, se: Floats, interval: str, level: float, **fields: Any
) -> PredictedSurvival:
    """From the cumulative hazard and its standard error."""
    low, high = hazard_limits(hazard, se, interval, level)
    with np.errstate(over="ignore", invalid="ignore"):
        survival = np.exp(-hazard)
        error = np.where(survival == 0, 0.0, survival * se)
        arrays = map(read_only, (survival, error, np.exp(-high), np.exp(-low), hazard))
    columns: dict[str, Any] = dict(zip(_COLUMNS, arrays, strict=True))
    return PredictedSurvival(times=read_only(times), confidence_level=level, **columns, **fields)
