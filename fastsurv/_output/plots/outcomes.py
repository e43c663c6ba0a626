"""Plots of cumulative incidence, state probabilities and mean counts, estimated or predicted."""

from collections.abc import Collection, Mapping, Sequence, Sized
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._base.options import as_list, check_flag
from fastsurv._data.formula.causes import find_label
from fastsurv._output.plots.base import (
    DASHES,
    Style,
    choose_styles,
    curves_drawn,
    legend_title,
    plain_text,
)
from fastsurv._output.plots.curves import MOST_BANDS, MOST_CURVES
from fastsurv._output.plots.names import is_keyed, name_of, one_each
from fastsurv._output.plots.steps import check_at_risk, draw_curves
from fastsurv._output.traces import AtRisk, Names, Trace

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def choose_outcomes(which: Any, labels: tuple[Any, ...], n_groups: int) -> list[int]:
    chosen = [
        find_label("which", one, labels) for one in (labels if which is None else as_list(which))
    ]
    if not 0 < (count := len(chosen) * n_groups) <= MOST_CURVES:
        raise OptionError(f"There are {count:,} curves; a plot takes 1 to {MOST_CURVES}.")
    return chosen


def plot_outcomes(
    traces: list[Trace], groups: Names, key: str, outcomes: list[Any], ylabel: str, ax: Any,
    stacked: Any, bands: Any, labels: Any, colors: Any, *, steps: bool = True,
    numbers: Sequence[AtRisk] = (), at_risk: Any = False,
) -> "Axes":  # fmt: skip
    """A trace for each outcome of each group in turn. `key` is what an outcome is."""
    if (stacked := check_flag("stacked", stacked)) and len(groups.short) > 1:
        raise OptionError(f"A stacked plot takes one group or row, not {len(groups.short)}.")
    if bands is None:
        bands = not stacked and len(traces) <= MOST_BANDS
    elif check_flag("bands", bands) and stacked:
        raise OptionError("A stacked plot has no bands.")
    styles, rows = _styles(groups, list(map(name_of, outcomes)), curves_drawn(ax), labels, colors)
    title = ", ".join(filter(None, [groups.title, key * (len(outcomes) > 1)])) * (len(traces) > 1)
    return draw_curves(
        ax, traces, styles, ylabel, legend_title(title, labels), scale="positive",
        origin=min(trace.x[0] for trace in traces), table=check_at_risk(at_risk, numbers, rows),
        steps=steps, bands=bands, stacked=stacked,
    )  # fmt: skip


def _styles(
    named: Names, ends: list[str], drawn: int, labels: Any, colors: Any
) -> tuple[list[Style], list[Style]]:
    """For each curve, and for each group's row of numbers at risk.

    Colour tells groups apart and dashes outcomes, if there are several of each.
    """
    groups, aliases, count = list(named.short), named.full, len(ends)
    if count == 1:
        known = ends if groups == [""] and _are_among(labels, ends) else aliases
        rows = choose_styles(groups, labels, colors, drawn, known)
        return rows, rows

    names, both = _crossed(groups, ends), {*groups, *aliases}
    group_labels, group_colors = (
        values if len(groups) > 1 and _are_for(values, both, len(groups)) else None
        for values in (labels, colors)
    )
    rows = choose_styles(groups, group_labels, group_colors, drawn, aliases)
    own_colors = None if group_colors is not None else colors
    curves = choose_styles(names, None, own_colors, drawn, ends * len(groups))
    given = {}
    if group_labels is None and labels is not None:
        if len(groups) > 1 and _are_among(labels, ends):
            renamed = one_each("labels", labels, ends)
            ends = [str(renamed.get(j, end)) for j, end in enumerate(ends)]
        else:
            given = one_each("labels", labels, names)
    texts = _crossed([row.label for row in rows], list(map(plain_text, ends)))
    by_group = len(groups) > 1 and own_colors is None and count <= len(DASHES)
    for k, text in enumerate(texts):
        curves[k] = curves[k]._replace(label=plain_text(given[k]) if k in given else text)
        if by_group or group_colors is not None:
            color, dashes = rows[k // count].color, DASHES[k % count % len(DASHES)]
            curves[k] = curves[k]._replace(color=color, dashes=dashes)
    for k, row in enumerate(rows):
        first, *others = (curve.color for curve in curves[k * count : (k + 1) * count])
        alike = all(np.array_equal(first, other) for other in others)
        rows[k] = row._replace(color=first if alike else "0.2")
    return curves, rows


def _crossed(groups: list[str], outcomes: list[str]) -> list[str]:
    return [", ".join(filter(None, [group, outcome])) for group in groups for outcome in outcomes]


def _are_among(values: Any, names: Collection[str]) -> bool:
    return is_keyed(values) and all(name_of(key) in names for key, _ in values.items())


def _are_for(values: Any, names: Collection[str], count: int) -> bool:
    """Whether an option has a value for each group, rather than for each curve or outcome."""
    if isinstance(values, Mapping) or _are_among(values, names):
        return _are_among(values, names)
    return isinstance(values, Sized) and not isinstance(values, str) and len(values) == count
