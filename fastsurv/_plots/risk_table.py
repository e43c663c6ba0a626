"""The numbers at risk, under the time axis and aligned with its ticks."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._plots.base import Style
from fastsurv_kernels.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEADING = 1.4
_POINTS = 72
_ROW_LABEL = "fastsurv-at-risk"


def table_height(n_rows: int) -> float:
    """In inches, at the default font size."""
    return (n_rows + 1.5) * _LEADING * 9 / _POINTS


def round_times(ax: "Axes", largest: float) -> Floats:
    """Ticks far enough apart for numbers up to `largest` to fit, or those of an earlier table."""
    from matplotlib.ticker import MaxNLocator

    if _rows_drawn(ax):
        return np.asarray(ax.get_xticks(), np.float64)
    low, high = ax.get_xlim()
    inches = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    room = inches * _POINTS * 0.85 / (_width(_number(largest), _font_size()) + 14)
    locator = MaxNLocator(int(np.clip(room, 2, 8)), steps=[1, 2, 2.5, 5, 10])
    ticks = np.asarray(locator.tick_values(low, high), np.float64)
    return ticks[(ticks >= low) & (ticks <= high)]


def draw_risk_table(ax: "Axes", times: Floats, n_risk: Floats, styles: Sequence[Style]) -> None:
    """n_risk is (curves, times). The times become the axis's ticks.

    The numbers belong to the axes, so they follow a change of size or limits. The rows go under
    those of any earlier table.
    """
    from matplotlib import rcParams
    from matplotlib.font_manager import FontProperties

    ax.set_xticks(times)
    size = _font_size()
    axis = sum(
        FontProperties(size=rcParams[name]).get_size_in_points()
        for name in ("xtick.labelsize", "axes.labelsize")
    )
    top = axis + rcParams["xtick.major.size"] + rcParams["xtick.major.pad"] + size * _LEADING
    cells = [[_number(value) for value in row] for row in n_risk.tolist()]
    margin = max(_width(row[0], size) for row in cells) / 2 + size

    def write(text: str, x: float, row: int, shift: float = 0.0, **options: Any) -> None:
        offset = shift, -top - row * size * _LEADING
        ax.annotate(
            text, (x, 0), offset, textcoords="offset points", fontsize=size, va="top", **options
        )

    corner: dict[str, Any] = {"xycoords": "axes fraction"}
    if not (drawn := _rows_drawn(ax)):
        write("Number at risk", 0, 0, size - margin, weight="bold", **corner)
    for row, (style, numbers) in enumerate(zip(styles, cells, strict=True), drawn + 1):
        write(
            style.label,
            0,
            row,
            -margin,
            ha="right",
            color=style.color,
            gid=f"{_ROW_LABEL}-{row}",
            **corner,
        )
        for time, number in zip(times.tolist(), numbers, strict=True):
            write(
                number,
                time,
                row,
                ha="center",
                xycoords=ax.get_xaxis_transform(),
                annotation_clip=True,
            )
    left = margin + max(_width(style.label, size) for style in styles)
    _make_room(ax, left + size / 2, top + (drawn + len(styles) + 1.2) * size * _LEADING)


def _rows_drawn(ax: "Axes") -> int:
    return sum((text.get_gid() or "").startswith(_ROW_LABEL) for text in ax.texts)


def _make_room(ax: "Axes", left: float, below: float) -> None:
    """Without a layout engine to do so, shrink the axes until so many points are free."""
    if ax.figure.figure.get_layout_engine() is not None:
        return
    width, height = (side * _POINTS / ax.figure.dpi for side in ax.figure.bbox.size)
    box = ax.get_position()
    x0 = min(max(box.x0, left / width), box.x0 + box.width / 2)
    y0 = min(max(box.y0, below / height), box.y0 + box.height / 2)
    ax.set_position((x0, y0, box.x1 - x0, box.y1 - y0))
    ax.set_in_layout(True)


def _font_size() -> float:
    from matplotlib import rcParams

    return 0.9 * float(rcParams["font.size"])


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 or value == round(value) else f"{value:.2g}"


def _width(text: str, size: float) -> float:
    """In points, roughly."""
    return 0.62 * size * len(text)
