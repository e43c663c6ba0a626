"""The `at_risk` option, and the numbers that it asks for."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._base.options import check_times
from fastsurv._output.plots.base import Style
from fastsurv._output.traces import AtRisk
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 8
_MOST_COLUMNS = 50
_INCHES_A_ROW = 0.175


class Table(NamedTuple):
    rows: Sequence[AtRisk]
    styles: Sequence[Style]
    times: Floats
    """Empty to follow the ticks."""

    @property
    def inches(self) -> float:
        return (len(self.rows) + 1.5) * _INCHES_A_ROW if self.rows else 0

    def draw(self, ax: "Axes") -> None:
        """The rows go under those of any earlier table."""
        if self.rows:
            from fastsurv._output.plots.risk_table import RiskTable

            (RiskTable.of(ax) or RiskTable(ax)).add(*self)


NO_TABLE = Table((), (), np.empty(0))


def check_at_risk(
    at_risk: Any, rows: Sequence[AtRisk], styles: Sequence[Style], usual: bool = True
) -> Table:
    """`usual` says whether this kind of plot has a table unasked, if the groups are few."""
    if at_risk is None:
        at_risk = usual and len(rows) <= _MOST_ROWS
    if isinstance(at_risk, bool | np.bool_):
        return Table(rows, styles, np.empty(0)) if at_risk else NO_TABLE
    times = np.unique(check_times("at_risk", at_risk))
    if not 0 < len(times) <= _MOST_COLUMNS:
        raise OptionError(f"at_risk must hold from 1 to {_MOST_COLUMNS} times.")
    return Table(rows, styles, times)
