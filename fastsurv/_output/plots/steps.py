"""Draw curves against time, with no more points than an eye can tell apart."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._base.options import check_times
from fastsurv._output.plots.base import Style, add_legend, get_axes
from fastsurv._output.traces import AtRisk, Trace
from fastsurv_kernels.runtime.arrays import Array, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 8
_MOST_COLUMNS = 50
_INCHES_A_ROW = 0.175
_LEVELS = 1500
_MOST_MARKS = 120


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


def draw_curves(
    ax: Any, traces: Sequence[Trace], styles: Sequence[Style], ylabel: str, legend: str | None, *,
    scale: str = "survival", origin: float | None = None, table: Table = NO_TABLE,
    steps: bool = True, bands: bool = False, marks: bool = False, boxes: bool = False,
    stacked: bool = False,
) -> "Axes":  # fmt: skip
    """On the caller's axes, or new ones.

    `legend` is its title, or None to have none. The "survival" `scale` runs from 0 to 1, "log-log"
    has log time, and any other starts at 0. The time axis has no margin before an `origin`.
    """
    axes = get_axes(ax, table.inches)
    if scale == "log-log":
        axes.set_xscale("log")
    handles = _stack(axes, traces, styles, steps) if stacked else []
    for trace, style in () if stacked else zip(traces, styles, strict=True):
        x, y, limits, censored, observed = trace
        if boxes:
            _draw_boxes(axes, x, y, style)
        if observed is not None:
            _draw_steps(axes, *observed, style, False, 1).set(alpha=0.6, label="_observed")
        handles.append(_draw_steps(axes, x, y, style, steps, 1.5 if observed is None else 2))
        if bands:
            _draw_band(axes, x, limits, style, steps)
        if marks:
            _draw_marks(axes, x[censored], y[censored], style)
    axes.set(xlabel="Time", ylabel=ylabel)
    if scale == "survival":
        axes.set_ylim(0, 1.02)
    elif scale != "log-log":
        axes.set_ylim(bottom=0, auto=None)
    if origin is not None:
        # This way, earlier curves stay in view and set limits hold.
        origin = table.times.min(initial=origin)
        axes.update_datalim([(origin, 0)], updatey=False)
        [*axes.collections, *axes.lines][-1].sticky_edges.x.append(origin)
    axes.margins(x=0.02)
    table.draw(axes)
    if legend is not None:
        add_legend(axes, handles, legend)
    if stacked and (box := axes.get_legend()):
        # The areas may leave no room inside the axes.
        box.set(loc="upper left", bbox_to_anchor=(1, 1), in_layout=True)
    return axes


def thin_steps(x: Floats, *curves: Floats) -> Array:
    """The places to keep, so that no curve is ever off by 1/1500 of its range.

    Where a curve jumps about faster than 1/1500 of the x range, its extremes there are kept.
    """
    if len(x) <= _LEVELS:
        return np.arange(len(x))
    kept = np.zeros(len(x), np.bool_)
    kept[[0, -1]] = True
    for y in curves:
        level = _bins(y, _LEVELS)
        changes = np.flatnonzero(level[1:] != level[:-1]) + 1
        kept[changes if len(changes) <= 4 * _LEVELS else _extremes(x, level, changes)] = True
    return np.flatnonzero(kept)


def _draw_steps(ax: "Axes", x: Floats, y: Floats, style: Style, steps: bool, width: float) -> Any:
    """y[j] holds from x[j] to x[j + 1]; without `steps`, points are joined. Returns the line."""
    x, y = _visible(x, y) if steps else (x, y)
    return ax.plot(
        x,
        y,
        drawstyle="steps-post" if steps else "default",
        color=style.color,
        linestyle=style.dashes,
        linewidth=width,
        label=style.label,
    )[0]


def _draw_band(ax: "Axes", x: Floats, limits: Sequence[Floats], style: Style, steps: bool) -> None:
    """Shade between limits wherever both are finite."""
    lower, upper = limits
    if steps:
        x, lower, upper = _visible(x, lower, upper)
        # Corners are spelled out, as Matplotlib would drop the step before a missing value.
        x, lower, upper = np.repeat(x, 2)[1:], np.repeat(lower, 2)[:-1], np.repeat(upper, 2)[:-1]
    ax.fill_between(x, lower, upper, color=style.color, alpha=0.16, linewidth=0)


def _draw_marks(ax: "Axes", x: Floats, y: Floats, style: Style) -> None:
    """A tick at each point. If there are many, one stands for those that would overlap it."""
    if len(x) > _MOST_MARKS:
        kept = np.flatnonzero(np.diff(_bins(x, _MOST_MARKS), prepend=-2))
        x, y = x[kept], y[kept]
    ax.plot(
        x, y, linestyle="none", marker="|", markersize=6, markeredgewidth=0.9, color=style.color
    )


def _draw_boxes(ax: "Axes", x: Floats, y: Floats, style: Style) -> None:
    """Every second piece of the line is a fall. A box has each sloping one as its diagonal."""
    if len(top := 2 * np.flatnonzero(x[1:-1:2] < x[2::2]) + 1):
        sizes = y[top] - y[top + 1], x[top + 1] - x[top]
        ax.bar(x[top], *sizes, y[top + 1], align="edge", color=style.color, alpha=0.2)


def _stack(ax: "Axes", traces: Sequence[Trace], styles: Sequence[Style], steps: bool) -> list[Any]:
    x = traces[0].x
    edges = np.cumsum([np.zeros(len(x)), *(trace.y for trace in traces)], axis=0)
    kept = thin_steps(x, *edges[1:])
    x, edges = x[kept], edges[:, kept]
    look: dict[str, Any] = {"step": "post" if steps else None, "alpha": 0.75, "linewidth": 0}
    return [
        ax.fill_between(x, edges[j], edges[j + 1], color=style.color, label=style.label, **look)
        for j, style in enumerate(styles)
    ]


def _visible(x: Floats, *curves: Floats) -> list[Floats]:
    kept = thin_steps(x, *curves)
    return [x[kept], *(np.where(np.isfinite(y[kept]), y[kept], np.nan) for y in curves)]


def _bins(values: Floats, count: int) -> Array:
    """Each value's place among `count` equal bins, or -1 if it is not finite."""
    finite = np.isfinite(values)
    least = np.min(values, where=finite, initial=np.inf)
    most = np.max(values, where=finite, initial=-np.inf)
    if not most > least:
        return finite.astype(np.int32) - 1
    return np.where(finite, (values - least) * (count / (most - least)), -1).astype(np.int32)


def _extremes(x: Floats, level: Array, changes: Array) -> Array:
    """Of the changes in each bin of x: the lowest, the highest and the last."""
    column = _bins(x, _LEVELS)[changes]
    by_level = changes[np.argsort(column * np.int64(_LEVELS + 2) + level[changes])]
    edges = np.flatnonzero(np.diff(column, prepend=-1, append=_LEVELS + 1))
    return np.concatenate([by_level[edges[:-1]], by_level[edges[1:] - 1], changes[edges[1:] - 1]])
