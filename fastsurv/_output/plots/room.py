"""The free room round a panel, in pixels, and moving it to make more."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.layout_engine import PlaceHolderLayoutEngine
from matplotlib.text import Annotation, Text
from matplotlib.transforms import Bbox


class Room(NamedTuple):
    """How far its text may reach."""

    left: float
    right: float
    floor: float
    in_column: bool
    """Whether there are panels above or below, with which its left edge should stay in line."""


UNLIMITED = Room(-np.inf, np.inf, -np.inf, True)


def is_laid_out(ax: Axes) -> bool:
    """Whether a constrained or tight layout is at work, and will make what room is needed."""
    engine = ax.figure.figure.get_layout_engine()
    managed = engine is not None and not isinstance(engine, PlaceHolderLayoutEngine)
    return managed and ax.get_subplotspec() is not None and ax.get_in_layout()


def slot(ax: Axes) -> Bbox:
    """The place that it was given."""
    return ax.get_position(original=True).transformed(ax.figure.transSubfigure)


def share_of_figure(ax: Axes) -> tuple[float, float]:
    """Its width and height with their margins, which unlike its slot no layout changes."""
    spec: Any = ax.get_subplotspec()
    if spec is None:
        return slot(ax).width / 0.8, slot(ax).height / 0.8
    width, height = ax.figure.bbox.size
    while spec is not None:
        grid = spec.get_gridspec()
        across, down = np.array(grid.get_width_ratios()), np.array(grid.get_height_ratios())
        width *= across[spec.colspan].sum() / across.sum()
        height *= down[spec.rowspan].sum() / down.sum()
        spec = getattr(grid, "_subplot_spec", None)
    return width, height


def find_room(ax: Axes, renderer: Any) -> Room:
    """Up to the neighbours with their titles and legends, or else the figure's edges."""
    own, figure = slot(ax), ax.figure
    left, floor, right, _ = figure.bbox.extents
    others = [(other, slot(other)) for other in figure.axes if other.get_visible()]
    column = [(a, box) for a, box in others if box.x0 < own.x1 - 1 and box.x1 > own.x0 + 1]
    for other, box in column:
        if box.y1 <= own.y0 + 1:
            floor = max(floor, box.y1, *(part.y1 for part in _trimmings(other, renderer)))
    for artist in (*figure.texts, *figure.legends):
        if artist.get_visible() and (box := artist.get_window_extent(renderer)).y1 < own.y0:
            floor = max(floor, box.y1)
    for other, box in others:
        if box.y0 < own.y1 and box.y1 > floor + 1:
            if box.x1 <= own.x0 + 1:
                left = max(left, box.x1, *(part.x1 for part in _trimmings(other, renderer)))
            elif box.x0 >= own.x1 - 1:
                right = min(right, (own.x1 + box.x0) / 2)
    in_column = any(box.y1 <= own.y0 + 1 or box.y0 >= own.y1 - 1 for _, box in column)
    return Room(left, right, floor, in_column)


def _trimmings(ax: Axes, renderer: Any) -> Iterator[Bbox]:
    """What may stand out above it or to its right. Its tight box would set its locator going."""
    texts = [t for t in ax.get_children() if isinstance(t, Text) and not isinstance(t, Annotation)]
    yield from (t.get_window_extent(renderer) for t in texts if t.get_visible() and t.get_text())
    if (legend := ax.get_legend()) and legend.get_bbox_to_anchor() is not ax.bbox:
        yield legend.get_window_extent(renderer)
    for axis, side in ((ax.xaxis, "top"), (ax.yaxis, "right")):
        if axis.get_label_position() == side and (box := axis.get_tightbbox(renderer)):
            yield box
    if overhang := getattr(ax.get_axes_locator(), "overhang", 0):
        yield slot(ax).translated(overhang, -slot(ax).height)


def in_line_with(ax: Axes) -> list[Axes]:
    """The other panels that have the same top and bottom."""
    own = slot(ax).intervaly
    others = (other for other in ax.figure.axes if other is not ax)
    return [other for other in others if np.abs(slot(other).intervaly - own).max() < 1]


class Placer:
    """An axes locator. Matplotlib asks it for the position whenever it draws or measures."""

    def __init__(self, ax: Axes) -> None:
        self.ax = ax
        ax.set_axes_locator(self)  # type: ignore[arg-type]

    def __call__(self, ax: Axes, renderer: Any) -> Bbox:
        raise NotImplementedError

    def get_subplotspec(self) -> Any:
        """For `tight_layout`."""
        return self.ax.get_subplotspec()

    def shrunk(self, left: float, below: float) -> Bbox:
        x0, y0, x1, y1 = slot(self.ax).extents
        box = Bbox.from_extents(x0 + left, y0 + below, x1, y1)
        return box.transformed(self.ax.figure.transSubfigure.inverted())
