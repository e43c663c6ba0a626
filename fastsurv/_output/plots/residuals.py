"""Plots that check a Cox model."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._analyses.checks.cox_residuals import schoenfeld
from fastsurv._analyses.checks.proportionality import transformed_times
from fastsurv._api.curves.functions import nelson_aalen
from fastsurv._base.errors import DataError, OptionError, listing
from fastsurv._data.tables.table import option_column
from fastsurv._data.tables.values import as_numbers
from fastsurv._models.inference.hypotheses import select_columns
from fastsurv._output.coefficients import critical_value
from fastsurv._output.plots.base import COLORS, get_axes, plain_text
from fastsurv._output.plots.scatter import draw_points, draw_smooth, smooth
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fastsurv._api.cox.result import CoxFit


def plot_residuals(fit: "CoxFit", kind: Any, against: Any, coefficient: Any, ax: Any) -> "Axes":
    model, values = fit._fitted.model, fit.residuals(kind)
    kind, weight = kind.replace("_", "-"), model.by_input_row(model.data.row_weights)
    if kind == "cox-snell":
        if model.sample.start is not None:
            raise OptionError("Cox-Snell residuals follow a known law only for Surv(time, event).")
        event = model.by_input_row((model.data.sets.slot & 1).astype(float))
        return plot_cox_snell(values, event, weight, ax)
    label = {"lmax": "|l-max|", "likelihood-displacement": "Likelihood displacement"}.get(
        kind, f"{kind.replace('-', ' ').title().replace('Cox ', 'Cox-')} residual"
    )
    if values.ndim == 2:
        j = _one_coefficient(fit, coefficient)
        values, label = values[:, j], f"{label} for {plain_text(fit.names[j])}"
    labels = fit._fitted.model.sample.row_labels
    x, name = common_abscissa(fit, against, len(values), labels) or _abscissa(fit, against)
    return plot_against(x, values, weight, (name, label), ax)


def plot_against(x: Floats, y: Floats, weight: Floats, labels: tuple[str, str], ax: Any) -> "Axes":
    known = np.isfinite(x) & np.isfinite(y)
    if not known.any():
        raise DataError("There are no finite values to plot.")
    axes = get_axes(ax)
    axes.axhline(0, color="0.6", linewidth=0.8, linestyle="--")
    draw_points(axes, x[known], y[known])
    draw_smooth(axes, smooth(x[known], y[known], weight[known]))
    axes.set(xlabel=labels[0], ylabel=labels[1])
    return axes


def plot_cox_snell(values: Floats, event: Floats, weight: Floats, ax: Any) -> "Axes":
    """Under the model they are a censored sample of unit exponentials, so this is the diagonal."""
    table = {"residual": values, "event": event, "weight": weight}
    curve = nelson_aalen("Surv(residual, event) ~ 1", table, weights="weight", robust=False)
    axes = curve.plot(
        kind="cumulative-hazard", ax=ax, bands=False, at_risk=False, censor_marks=False
    )
    axes.axline((0, 0), slope=1, color="0.6", linewidth=0.8, linestyle="--")
    axes.set(xlabel="Cox-Snell residual", ylabel="Cumulative hazard of the residuals")
    return axes


def plot_schoenfeld(fit: "CoxFit", coefficient: Any, transform: Any, level: Any, ax: Any) -> "Axes":
    state, j = fit._proportional("A Schoenfeld plot"), _one_coefficient(fit, coefficient)
    model, z = state.model, critical_value(level)
    g, slot = transformed_times(model, transform), model.data.sets.slot
    failed = np.flatnonzero(slot & 1)
    x, weight = g[slot[failed] >> 1], model.data.row_weights[failed]
    # R's scaling counts events, but each unit of weight has this share of the information.
    events = weight.sum()
    y = fit.coef[j] + schoenfeld(state, True, False)[failed, j] * (events / model.n_events)
    curve, axes = smooth(x, y, weight), get_axes(ax)
    margin = z * np.sqrt(curve.leverage * events * fit.cov[j, j])
    draw_points(axes, x, y)
    axes.axhline(fit.coef[j], color=COLORS[1], linewidth=1, linestyle="--")
    draw_smooth(axes, curve, margin)
    axes.set(xlabel="Time", ylabel=f"Coefficient of {plain_text(fit.names[j])}")
    if len(x) > 2000:
        # So many residuals would hide a band that is far narrower than they are.
        low, high = (
            min((curve.y - margin).min(), fit.coef[j]),
            max((curve.y + margin).max(), fit.coef[j]),
        )
        axes.set_ylim(1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low)
        axes.lines[-3].remove()
    if not (isinstance(transform, str) and transform == "identity"):
        _label_times(axes, g, model.sample.event_times)
    return axes


def _label_times(ax: "Axes", g: Floats, time: Floats) -> None:
    """Round times, at about even distances on the transformed scale."""
    order = np.argsort(time)
    g, time = g[order], time[order]
    if np.all(np.diff(g) >= 0) or np.all(np.diff(g) <= 0):
        nearest = [np.abs(g - place).argmin() for place in np.linspace(g[0], g[-1], 9)[1:-1]]
        digits = 2 + int(max(np.log10(np.abs(time).max() / (np.ptp(time) or 1)), 0))
        ticks = np.unique([float(f"{value:.{digits}g}") for value in time[nearest]])
        ax.set_xticks(np.interp(ticks, time, g), [f"{tick:g}" for tick in ticks])
    else:
        ax.set_xlabel("Transformed time")


def _one_coefficient(fit: "CoxFit", coefficient: Any) -> int:
    chosen = select_columns(coefficient, fit._names, fit._terms)
    if len(chosen) != 1:
        names = listing(fit.names[j] for j in chosen) or "none"
        raise OptionError(f"Name one coefficient to plot. The choice is {names}.")
    if not np.isfinite(fit.se[chosen[0]]):
        raise OptionError(f"{fit.names[chosen[0]]!r} has no finite estimate.")
    return chosen[0]


def common_abscissa(fit: Any, against: Any, n: int, row_labels: Any) -> tuple[Floats, str] | None:
    """The values and their title. None for "time" or a coefficient, which each model reads."""
    if not isinstance(against, str):
        column = option_column("against", against, None, n, row_labels)
        x = as_numbers(column, None).astype(np.float64)
        x = x if column.missing is None else np.where(column.missing, np.nan, x)
        return x, plain_text(getattr(against, "name", None) or "")
    if against == "linear":
        return fit.predict(), "Linear predictor"
    return (np.arange(1.0, n + 1), "Row") if against == "row" else None


def _abscissa(fit: "CoxFit", against: str) -> tuple[Floats, str]:
    model = fit._fitted.model
    if against == "time":
        return model.by_input_row(model.sample.times[model.in_order(model.sample.stop)]), "Time"
    j, covariates = _one_coefficient(fit, against), model.data.covariates
    column = covariates.matrix[:, j] * covariates.scale[j] + covariates.centre[j]
    return model.by_input_row(column), plain_text(fit.names[j])
