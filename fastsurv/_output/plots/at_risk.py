"""The `at_risk` option, and the numbers that it asks for."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._base.options import check_flag, check_times
from fastsurv._output.plots.base import Style, get_axes
from fastsurv_kernels.curves.counts import Counts
from fastsurv_kernels.rows.time_codes import snap
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 8
_MOST_COLUMNS = 50
_INCHES_A_ROW = 0.175


class AtRisk(NamedTuple):
    """One group's numbers at risk, just before each of its times."""

    time: Floats
    n_risk: Floats
    tolerance: float
    between: bool = True
    """Whether they are known at other times too. A life table's are not."""

    def at(self, times: Floats) -> Floats:
        """At the first entry, those who enter then rather than nobody. NaN if unknown."""
        times, last = snap(times, self.time, self.tolerance), len(self.time) - 1
        place = np.searchsorted(self.time, times)
        if not self.between:
            return np.where(np.isin(times, self.time), self.n_risk[np.minimum(place, last)], np.nan)
        place += (times == self.time[0]) & (self.n_risk[0] == 0)
        return np.where(place > last, 0.0, self.n_risk[np.minimum(place, last)])


def by_curve(counts: Counts, tolerance: float) -> list[AtRisk]:
    cells = map(counts.cells, range(counts.n_curves))
    return [AtRisk(counts.time[own], counts.n_risk[own], tolerance) for own in cells]


class TableOption(NamedTuple):
    n_rows: int
    """Zero for no table."""
    times: Floats

    def get_axes(self, ax: Any) -> "Axes":
        return get_axes(ax, (self.n_rows + 1.5) * _INCHES_A_ROW if self.n_rows else 0)

    def draw(self, ax: "Axes", groups: Sequence[AtRisk], styles: Sequence[Style]) -> None:
        """The rows go under those of any earlier table."""
        if self.n_rows:
            from fastsurv._output.plots.risk_table import RiskTable

            (RiskTable.of(ax) or RiskTable(ax)).add(groups, styles, self.times)


def check_at_risk(at_risk: Any, n_groups: int, usual: bool = True) -> TableOption:
    """`usual` says whether this kind of plot has a table unasked, if the groups are few."""
    if at_risk is None:
        at_risk = usual and n_groups <= _MOST_ROWS
    if isinstance(at_risk, bool | np.bool_):
        return TableOption(n_groups * check_flag("at_risk", at_risk), np.empty(0))
    times = np.unique(check_times("at_risk", at_risk))
    if not 0 < len(times) <= _MOST_COLUMNS:
        raise OptionError(f"at_risk must hold from 1 to {_MOST_COLUMNS} times.")
    return TableOption(n_groups, times)
