"""What the plots of a fit's residuals show."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastsurv._analyses.checks.cox_residuals import schoenfeld
from fastsurv._analyses.checks.proportionality import transformed_times
from fastsurv._api.curves.functions import nelson_aalen
from fastsurv._base.errors import OptionError, listing, shown, suggestion
from fastsurv._data.tables.table import option_column
from fastsurv._data.tables.values import as_numbers
from fastsurv._models.cox.fitted import FittedCox
from fastsurv._models.inference.hypotheses import select_columns
from fastsurv._models.parametric.fitted import FittedParametric
from fastsurv._output.coefficients import critical_value
from fastsurv._output.plots.base import plain_text
from fastsurv._output.plots.residuals import plot_against, plot_course
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TITLES = {"lmax": "|l-max|", "likelihood-displacement": "Likelihood displacement"}


class _Rows(NamedTuple):
    """Arrays have a value for each input row."""

    weight: Floats
    time: Floats
    event: Floats | None
    """None unless the response is Surv(time, event)."""
    labels: Any
    column: Callable[[str], tuple[Floats, str]]
    """A covariate's values and name."""
    parameter: Callable[[Any], tuple[int, str]]
    """The place and name of one among the columns of a residual."""


def plot_residuals(fit: Any, kind: Any, against: Any, coefficient: Any, ax: Any) -> "Axes":
    values, kind = fit.residuals(kind), kind.replace("_", "-")
    rows = _cox_rows(fit) if isinstance(fit, FittedCox) else _parametric_rows(fit)
    if kind == "cox-snell":
        if rows.event is None:
            raise OptionError("Cox-Snell residuals follow a known law only for Surv(time, event).")
        return _plot_cox_snell(values, rows.event, rows.weight, ax)
    words = kind.replace("-", " ").capitalize().replace("cox snell", "Cox-Snell")
    label = _TITLES.get(kind, f"{words.replace('schoenfeld', 'Schoenfeld')} residual")
    if values.ndim == 2:
        j, name = rows.parameter(coefficient)
        values, label = values[:, j], f"{label} for {plain_text(name)}"
    if not isinstance(against, str):
        column = option_column("against", against, None, len(values), rows.labels)
        x, name = as_numbers(column).astype(np.float64), getattr(against, "name", None) or ""
        x = x if column.missing is None else np.where(column.missing, np.nan, x)
    elif against == "linear":
        x, name = fit.predict(), "Linear predictor"
    else:
        known = {"row": (np.arange(1.0, len(values) + 1), "Row"), "time": (rows.time, "Time")}
        x, name = known.get(against) or rows.column(against)
    return plot_against(x, values, rows.weight, (name, label), ax)


def plot_schoenfeld(
    fit: FittedCox, coefficient: Any, transform: Any, level: Any, ax: Any
) -> "Axes":
    state, (j, name) = fit._proportional("A Schoenfeld plot"), _one_coefficient(fit, coefficient)
    model, half_width = state.model, critical_value(level) * fit.se[j]
    g, slot = transformed_times(model, transform), model.data.sets.slot
    failed = np.flatnonzero(slot & 1)
    x, weight = g[slot[failed] >> 1], model.data.row_weights[failed]
    # R's scaling counts events, but each unit of weight has this share of the information.
    y = fit.coef[j] + schoenfeld(state, True, False)[failed, j] * (weight.sum() / model.n_events)
    plain = isinstance(transform, str) and transform == "identity"
    scale = None if plain else (g, model.sample.event_times)
    return plot_course(name, x, y, weight, fit.coef[j], half_width, scale, ax)


def _cox_rows(fit: FittedCox) -> _Rows:
    model = fit._fitted.model
    sample, covariates = model.sample, model.data.covariates

    def column(label: str) -> tuple[Floats, str]:
        j, name = _one_coefficient(fit, label)
        x = covariates.matrix[:, j] * covariates.scale[j] + covariates.centre[j]
        return model.by_input_row(x), name

    event = model.by_input_row((model.data.sets.slot & 1).astype(float))
    return _Rows(
        model.by_input_row(model.data.row_weights),
        model.by_input_row(sample.times[model.in_order(sample.stop)]),
        event if sample.start is None else None,
        sample.row_labels,
        column,
        partial(_one_coefficient, fit),
    )


def _parametric_rows(fit: FittedParametric) -> _Rows:
    data = fit._needs_rows("A residual").model.data
    outcomes, names = data.outcomes, data.coding.names

    def column(name: str) -> tuple[Floats, str]:
        if name not in names:
            hint = suggestion(name, ["linear", "time", "row", *names], "choices")
            raise OptionError(f"against cannot be {shown(name)}. {hint}")
        j = names.index(name)
        x = data.subjects.x[:, j] * data.scaling.scale[j] + data.scaling.centre[j]
        return data.by_input_row(x), name

    def parameter(name: Any) -> tuple[int, str]:
        if name not in fit._all_names:
            hint = suggestion(str(name), fit._all_names, "parameters")
            raise OptionError(f"coefficient must name one parameter, not {shown(name)}. {hint}")
        return fit._all_names.index(name), name

    return _Rows(
        data.by_input_row(data.weight),
        data.by_input_row(outcomes.typical),
        data.by_input_row(outcomes.event) if outcomes.entry is outcomes.lower is None else None,
        data.sample.row_labels,
        column,
        parameter,
    )


def _plot_cox_snell(values: Floats, event: Floats, weight: Floats, ax: Any) -> "Axes":
    """Under the model they are a censored sample of unit exponentials, so this is the diagonal."""
    table = {"residual": values, "event": event, "weight": weight}
    curve = nelson_aalen("Surv(residual, event) ~ 1", table, weights="weight", robust=False)
    axes = curve.plot(
        kind="cumulative-hazard", ax=ax, bands=False, at_risk=False, censor_marks=False
    )
    axes.axline((0, 0), slope=1, color="0.6", linewidth=0.8, linestyle="--")
    axes.set(xlabel="Cox-Snell residual", ylabel="Cumulative hazard of the residuals")
    return axes


def _one_coefficient(fit: FittedCox, coefficient: Any) -> tuple[int, str]:
    chosen = select_columns(coefficient, fit._names, fit._terms)
    if len(chosen) != 1:
        names = listing(fit.names[j] for j in chosen) or "none"
        raise OptionError(f"Name one coefficient to plot. The choice is {names}.")
    if not np.isfinite(fit.se[chosen[0]]):
        raise OptionError(f"{fit.names[chosen[0]]!r} has no finite estimate.")
    return chosen[0], fit.names[chosen[0]]
