"""The numbers at risk, under the time axis and aligned with its ticks.

They are set out again whenever the figure is drawn, so they follow its size, limits and ticks.
"""

from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.text import Text
from matplotlib.ticker import AutoLocator, Locator, MaxNLocator
from matplotlib.transforms import Bbox

from fastsurv._output.plots.base import SMALLEST_FONT, Style
from fastsurv._output.plots.room import (
    UNLIMITED,
    Placer,
    find_room,
    in_line_with,
    is_laid_out,
    share_of_figure,
    slot,
)
from fastsurv._output.traces import AtRisk
from fastsurv_kernels.runtime.arrays import Floats

_HEADING = "Number at risk"
_LEADING = 1.4
_MOST_TICKS = 8
# Shares of a panel: of its width for names beside the rows, and of its height for table and axis.
_WIDEST_NAMES, _TALLEST_TABLE = 0.3, 0.54
_LEAST_LEFT_FOR_CURVES = 0.15


class _Entry(NamedTuple):
    text: str
    time: float | None
    """None for one that is placed from the left end of the axis."""
    offset: tuple[float, float]
    """In points."""
    align: str
    color: Any = None


class RiskTable(Placer):
    """Lengths are in pixels, and font sizes in points."""

    def __init__(self, ax: Axes) -> None:
        self._fixed_place: Any = ax.get_axes_locator()
        if isinstance(self._fixed_place, Placer):
            self._fixed_place = None
        super().__init__(ax)
        self.groups, self._styles, self.times = list[AtRisk](), list[Style](), np.empty(0)
        self._full_size = self._size = 0.9 * float(rcParams["font.size"])
        self._room, self._renderer = UNLIMITED, None
        self._texts, self._written = list[Any](), list[Any]()
        self._widths: dict[tuple[str, float, float, bool], float] = {}
        self.shift = self.rise = self.overhang = 0.0
        """How far the axes must move right and up, and the last numbers pass their right edge."""

    @staticmethod
    def of(ax: Axes) -> "RiskTable | None":
        """None too if the axes have been cleared."""
        table = ax.get_axes_locator()
        return table if isinstance(table, RiskTable) and table._texts[0] in ax.texts else None

    def add(self, groups: Sequence[AtRisk], styles: Sequence[Style], times: Floats) -> None:
        ax = self.ax
        self.groups += groups
        self._styles += styles
        self.times = np.union1d(self.times, times)
        if len(times):
            ax.update_datalim(np.column_stack([times, times]), updatey=False)
            ax.set_xticks(times)
        if len(times) or type(ax.xaxis.get_major_locator()) is AutoLocator:
            ax.xaxis.set_major_locator(_Ticks())
        # A shared axis hides the times, without which the numbers mean little.
        ax.tick_params(axis="x", labelbottom=True)
        self._write([_Entry(_HEADING, None, (0, 0), "left")])
        ax.apply_aspect(self(ax, None))
        # In a low panel, the label would run down into the table.
        label = ax.yaxis.label
        if (length := label.get_window_extent().height) > (
            room := ax.bbox.height + self._pixels(30)
        ):
            label.set_fontsize(max(float(label.get_fontsize()) * room / length, SMALLEST_FONT))

    def __call__(self, ax: Axes, renderer: Any) -> Bbox:
        place = self._fixed_place(ax, renderer) if self._fixed_place else None
        if not RiskTable.of(ax):
            self.shift = self.rise = self.overhang = 0.0
            return place or self.shrunk(0, 0)
        free = place is None and not is_laid_out(ax)
        self._room = find_room(ax, renderer) if free else UNLIMITED
        self._renderer = renderer
        try:
            beside = self._choose_form()
            ax.apply_aspect(place or self.shrunk(self.shift, 0))
            depth = self._set_out(beside)
        finally:
            self._renderer = None
        most = (1 - _LEAST_LEFT_FOR_CURVES) * slot(ax).height
        self.rise = float(np.clip(self._room.floor + depth - slot(ax).y0, 0, most))
        if not free:
            return place or self.shrunk(0, 0)
        for other in in_line_with(ax):
            if other.get_axes_locator() is None and _are_tied(ax, other):
                _Follower(other)
        return self.shrunk(self.shift, _common_rise(ax))

    def spaced(self, times: Floats) -> list[tuple[float, float]]:
        """The times in view whose numbers have room, each with a nudge away from the edges."""
        low, high = sorted(self.ax.get_xlim())
        slack = 1e-9 * (high - low)
        times = np.sort(times[(times >= low - slack) & (times <= high + slack)])
        places = self.ax.get_xaxis_transform().transform(np.column_stack([times, times]))[:, 0]
        numbers = self._numbers(times)
        half = np.array(
            [max(map(self._width, column)) / 2 for column in zip(*numbers, strict=True)]
        )
        middle = np.clip(places, self._room.left + half + 1, self._room.right - half - 1)
        half = np.maximum(half, [self._width(f"{t:.7g}", self._full_size / 0.9) / 2 for t in times])
        for kept in (slice(None, None, step) for step in range(1, len(times) + 1)):
            gaps = np.abs(np.diff(middle[kept])) - half[kept][1:] - half[kept][:-1]
            if np.all(gaps >= self._pixels(0.7 * self._size)):
                return list(
                    zip(times[kept].tolist(), (middle - places)[kept].tolist(), strict=True)
                )
        return []

    def state(self) -> tuple[Any, ...]:
        """All that `spaced` depends on, but for the limits."""
        sizes = self._size, self.ax.figure.dpi, *self.ax.bbox.intervalx, *self._room[:2]
        return id(self), len(self.groups), *sizes

    def _choose_form(self) -> bool:
        """Set the font size and the shift. Returns whether names fit beside their rows."""
        width, height = share_of_figure(self.ax)
        tallest = _TALLEST_TABLE * height - self._pixels(3.5 * self._full_size)
        for beside in (True, False):
            lines = 1 + len(self.groups) * (1 if beside else 2)
            most = min(tallest / lines / _LEADING, width / 14) / self._pixels(1)
            self._size = min(self._full_size, max(round(most, 1), SMALLEST_FONT))
            names, self.shift = max(map(self._width, self._names())), 0.0
            if not names:
                return True
            first = self._numbers(np.array(self.ax.get_xlim()[:1]))
            needed = names + max(self._width(row[0]) for row in first) / 2
            lacking = self._room.left + needed + self._pixels(self._size) + 1 - slot(self.ax).x0
            has_room = lacking <= 0 or not self._room.in_column
            if beside and has_room and names < _WIDEST_NAMES * width:
                self.shift = max(lacking, 0.0)
                return True
        return False

    def _columns(self) -> list[tuple[float, float]]:
        if not len(self.times):
            return self.spaced(np.asarray(self.ax.get_xticks(), np.float64))
        low, high = sorted(self.ax.get_xlim())
        wanted = np.count_nonzero((self.times >= low) & (self.times <= high))
        best = self._size, self.spaced(self.times)
        least = max(0.7 * self._full_size, SMALLEST_FONT)
        while len(best[1]) < wanted and self._size - 0.5 >= least:
            self._size -= 0.5
            if len(columns := self.spaced(self.times)) > len(best[1]):
                best = self._size, columns
        self._size, columns = best
        return columns

    def _set_out(self, beside: bool) -> float:
        """Returns how far the table reaches below the axis."""
        ax, point, columns = self.ax, self._pixels(1), self._columns()
        times, size = np.array([time for time, _ in columns]), self._size
        numbers = self._numbers(times)
        edges = [ax.bbox.x0, ax.bbox.x1]
        for k, (time, nudge) in enumerate(columns):
            middle = ax.get_xaxis_transform().transform((time, 0))[0] + nudge
            half = max(self._width(row[k]) for row in numbers) / 2
            edges += [middle - half, middle + half]
        start, self.overhang = (min(edges) - ax.bbox.x0) / point, max(edges) - ax.bbox.x1
        axis = ax.xaxis.get_tightbbox(self._renderer) if ax.axison else None
        y = min((axis.y0 - ax.bbox.y0) / point if axis else 0, -size / 2) - size / 3
        entries = [_Entry(_HEADING, None, (start, y), "left")]
        for name, style, row in zip(self._names(), self._styles, numbers, strict=True):
            y -= size * _LEADING
            if beside:
                entries.append(_Entry(name, None, (start - 0.9 * size, y), "right", style.color))
            else:
                name = self._shortened(name, ax.bbox.x1 - min(edges))
                entries.append(_Entry(name, None, (start, y), "left", style.color))
                y -= size * _LEADING
            entries += [
                _Entry(number, time, (nudge / point, y), "center")
                for number, (time, nudge) in zip(row, columns, strict=True)
                if number
            ]
        self._write(entries)
        return float((size * _LEADING - y) * point)

    def _write(self, entries: list[_Entry]) -> None:
        """The texts are kept, with whatever the user did to them, until what they say changes."""
        ax, content = self.ax, [(e.text, e.time, e.align, self._size) for e in entries]
        if content != self._written:
            for text in self._texts:
                if text.axes is not None and text in ax.texts:
                    text.remove()
            self._written, self._texts = content, list(map(self._new_text, entries))
            self._texts[0].set_weight("bold")
        for text, entry in zip(self._texts, entries, strict=True):
            text.xyann = entry.offset

    def _new_text(self, entry: _Entry) -> Any:
        return self.ax.annotate(
            entry.text,
            (entry.time or 0, 0),
            entry.offset,
            "axes fraction" if entry.time is None else self.ax.get_xaxis_transform(),
            "offset points",
            annotation_clip=False,
            fontsize=self._size,
            color=entry.color,
            ha=entry.align,
            va="top",
        )

    def _names(self) -> list[str]:
        return [style.label or "all" * (len(self._styles) > 1) for style in self._styles]

    def _numbers(self, times: Floats) -> list[list[str]]:
        return [list(map(_number, group.at(times).tolist())) for group in self.groups]

    def _shortened(self, name: str, width: float) -> str:
        short, letters = name, name.replace(r"\$", "$")
        for kept in range(len(letters) // 2 - 1, 1, -1):
            if self._width(short) <= width:
                break
            short = f"{letters[:kept]}…{letters[-kept:]}".replace("$", r"\$")
        return short

    def _width(self, text: str, size: float | None = None) -> float:
        key = text, size or self._size, self.ax.figure.dpi, self._renderer is None
        if key not in self._widths:
            probe = Text(text=text, fontsize=key[1], figure=self.ax.figure)
            self._widths[key] = probe.get_window_extent(self._renderer).width if text else 0.0
        return self._widths[key]

    def _pixels(self, points: float) -> float:
        return points * self.ax.figure.dpi / 72


class _Ticks(Locator):
    """The times asked for, or else round ones, that leave room in every table along the axis."""

    _last: tuple[Any, Any] = None, None

    def __call__(self) -> Any:
        ax = self.axis.axes  # type: ignore[union-attr]
        tables = list(filter(None, map(RiskTable.of, ax.get_shared_x_axes().get_siblings(ax))))
        state = ax.get_xlim(), [table.state() for table in tables]
        if state != self._last[0]:
            self._last = state, self._choose(tables, *sorted(ax.get_xlim()))
        return self._last[1].copy()

    def _choose(self, tables: list[RiskTable], low: float, high: float) -> Floats:
        groups = list(chain.from_iterable(table.groups for table in tables))
        listed = [table.times for table in tables if len(table.times)]
        if listed := listed or [group.time for group in groups if not group.between]:
            return _fitting(tables, np.unique(np.concatenate(listed)))
        for count in range(_MOST_TICKS, 0, -1):
            locator = MaxNLocator(count, steps=[1, 2, 2.5, 5, 10], min_n_ticks=min(count, 2))
            ticks = np.asarray(locator.tick_values(low, high), np.float64)
            kept = _fitting(tables, ticks)
            if len(kept) >= np.count_nonzero((ticks >= low) & (ticks <= high)):
                break
        return kept


class _Follower(Placer):
    """Keeps a panel with no table in line with one whose vertical axis or place it shares."""

    def __call__(self, ax: Axes, renderer: Any) -> Bbox:
        if is_laid_out(ax):
            return self.shrunk(0, 0)
        twins = (other for other in in_line_with(ax) if abs(slot(other).x0 - slot(ax).x0) < 1)
        shifts = (table.shift for table in map(RiskTable.of, twins) if table)
        return self.shrunk(max(shifts, default=0.0), _common_rise(ax))


def _are_tied(ax: Axes, other: Axes) -> bool:
    return ax.get_shared_y_axes().joined(ax, other) or abs(slot(other).x0 - slot(ax).x0) < 1


def _common_rise(ax: Axes) -> float:
    return max((t.rise for t in map(RiskTable.of, [ax, *in_line_with(ax)]) if t), default=0.0)


def _fitting(tables: list[RiskTable], times: Floats) -> Floats:
    for table in tables:
        times = np.array([time for time, _ in table.spaced(times)])
    return times


def _number(value: float) -> str:
    if np.isnan(value):
        return ""
    return f"{value:,.0f}" if value >= 10 or value == round(value) else f"{value:.2g}"
