"""Plot a path of penalised models."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._base.options import check_choice
from fastsurv._output.plots.base import COLORS, add_legend, choose_styles, get_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fastsurv._api.penalized.result import CoxPath

_MOST_NAMED = 10
_MOST_DRAWN = 500


def plot_path(path: "CoxPath", kind: Any, ax: Any) -> "Axes":
    validation = check_choice("kind", kind, ("coef", "deviance")) == "deviance"
    if validation and (path.cv_deviance is None or path.cv_se is None):
        raise OptionError("The deviance needs cross-validation. Fit with folds=10.")
    axes = get_axes(ax)
    if validation:
        axes.errorbar(
            path.penalties, path.cv_deviance, path.cv_se,  # type: ignore[arg-type]
            fmt="o", markersize=3, color=COLORS[0], ecolor="0.75", elinewidth=1,
        )  # fmt: skip
        axes.set_ylabel("Cross-validated deviance per event")
    else:
        _draw_coefficients(axes, path)
    if path.cv_deviance is not None:
        for penalty in (path.penalty_min, path.penalty_1se):
            axes.axvline(penalty, color="0.4", linewidth=0.8, linestyle=":")
    axes.set(xscale="log", xlabel="Penalty")
    axes.xaxis.set_inverted(True)
    return axes


def _draw_coefficients(ax: "Axes", path: "CoxPath") -> None:
    """The first to enter are named, and the rest are grey."""
    spread = path._state.posed.problem.spread * path._state.model.data.covariates.scale
    effects, names = np.nan_to_num(path.coef) * spread, path.names
    present = np.flatnonzero(effects.any(axis=0))
    own = effects[:, present]
    order = present[np.lexsort((-np.abs(own[-1]), (own != 0).argmax(axis=0)))]
    named = order[:_MOST_NAMED].tolist()
    ax.axhline(0, color="0.6", linewidth=0.8)
    if len(others := order[_MOST_NAMED:_MOST_DRAWN]):
        ax.plot(path.penalties, effects[:, others], color="0.8", linewidth=0.8)
    lines = [
        ax.plot(path.penalties, effects[:, j], color=color, linestyle=dashes, label=label)[0]
        for j, (label, color, dashes) in zip(
            named, choose_styles([names[j] for j in named]), strict=True
        )
    ]
    ax.set_ylabel("Coefficient per standard deviation")
    add_legend(ax, lines, None, "best")
