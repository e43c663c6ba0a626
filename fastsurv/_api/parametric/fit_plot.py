"""A parametric fit's curves beside the observed ones."""

from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._base.options import check_count
from fastsurv._data.formula.evaluation.learning import level_label
from fastsurv._data.tables.columns import as_factor
from fastsurv._data.tables.table import option_column
from fastsurv._data.tables.values import refuse
from fastsurv._models.interval.npmle import estimate_curve
from fastsurv._models.parametric.fitted import FittedParametric
from fastsurv._models.parametric.model import Observed
from fastsurv._output.plots.curves import plot_fitted
from fastsurv._output.traces import Trace
from fastsurv_kernels.parametric.standard import SURVIVAL
from fastsurv_kernels.runtime.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_GROUPS = 14
_MOST_AVERAGED = 2000
_GRID = 120


def plot_fit(fit: FittedParametric, groups: Any, labels: Any, colors: Any, ax: Any) -> "Axes":
    data = fit._needs_rows("This plot").model.data
    group, names = _read_groups(fit, data, groups)
    if len(present := np.unique(group)) > _MOST_GROUPS:
        raise OptionError(f"There are {len(present):,} groups; this plot takes {_MOST_GROUPS}.")
    traces = (_trace(fit, data, np.flatnonzero(group == k)) for k in present)
    names = [names[k] for k in present]
    return plot_fitted(traces, names, fit._predictor.stepped, ax, labels, colors)


def _trace(fit: FittedParametric, data: Observed, rows: Array) -> Trace:
    """The mean of the rows' fitted curves, and their observed one."""
    predictor, outcomes, weight = fit._predictor, data.outcomes.take(rows), data.weight[rows]
    observed = estimate_curve(outcomes, weight, tol=1e-7).outline()
    if len(rows) > _MOST_AVERAGED:
        rows = np.random.default_rng(0).choice(rows, _MOST_AVERAGED, p=weight / weight.sum())
        weight = np.ones(len(rows))
    # With delayed entry, the observed curve starts when the first row does.
    first, last = 0.0 if outcomes.entry is None else outcomes.entry.min(), outcomes.time.max()
    times = first + (last - first) * np.linspace(0, 1, _GRID) ** 2
    if predictor.stepped:
        times = np.unique(np.clip([first, *fit.knots, last], first, last))
    who = data.subjects.take(rows)
    logs = np.array(
        [predictor.log(SURVIVAL, who, np.full(len(rows), t), False).value for t in times]
    )
    mean = np.exp(logs - logs[0]) @ weight / weight.sum()
    return Trace(times, mean, observed=observed)


def _read_groups(fit: FittedParametric, data: Observed, groups: Any) -> tuple[Array, list[str]]:
    """Each sorted row's group, and the groups' names."""
    if groups is None and len(data.coding.strata) > 1:
        return data.subjects.stratum, [", ".join(labels) for labels in data.coding.strata]
    if groups is None or isinstance(groups, Integral):
        count = 3 if groups is None else check_count("groups", groups, 1)
        # Risk is read at a typical time, which also serves cures and effects that vary.
        time = np.full(len(data.weight), float(np.median(data.outcomes.time[data.outcomes.event])))
        hazard = fit._predictor.met(data.subjects, time)
        risks, place = np.unique(hazard.round(12), return_inverse=True)
        if len(risks) > count:
            mass = np.bincount(place, data.weight)
            share = (np.cumsum(mass) - mass / 2) / mass.sum()
            place = np.unique((share * count).astype(np.intp), return_inverse=True)[1][place]
        size = int(place.max()) + 1
        words = {2: ["Low risk", "High risk"], 3: ["Low risk", "Medium risk", "High risk"]}
        return place, words.get(size, [f"Risk group {k + 1}" for k in range(size)])
    if isinstance(groups, str):
        raise OptionError("A fit does not keep its table, so pass groups the column itself.")
    position = data.sample.input_position
    column = option_column("groups", groups, None, len(position), data.sample.row_labels)
    if column.missing is not None:
        refuse(column, column.missing, position >= 0, "missing")
    factor, group = as_factor(column), np.empty(len(data.weight), np.intp)
    group[position[position >= 0]] = factor.values[position >= 0]
    return group, [level_label(level) for level in factor.levels or ()]
