"""Measures of the variation in survival that a model explains."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fastsurv._base.errors import DataError, InfiniteCoefficientWarning, OptionError, warn
from fastsurv._models.cox.fitted import FittedCox
from fastsurv._models.cox.model import CoxModel
from fastsurv._models.parametric.fitted import FittedParametric
from fastsurv._models.parametric.model import Model
from fastsurv._models.parametric.structure import Structure
from fastsurv_kernels.cox.derived_data import ExtraColumns
from fastsurv_kernels.runtime.arrays import NO_INTS, Floats

_ERROR_VARIANCE = {"hazard": np.pi**2 / 6, "odds": np.pi**2 / 3, "normal": 1.0}
_MOST_PEOPLE = 10**8


def explained_by_cox(fit: FittedCox) -> dict[str, float]:
    model, solution = fit._proportional("Explained variation")[:2]
    data, eta = model.data, model.eta(solution.beta)
    # R refits with Efron's ties, whatever the model's own.
    refit = partial(slope_of, model._replace(ties="efron"))
    shares = _shares_of_variance(eta, data.row_weights, data.row_counts, "hazard", refit)
    weight = data.row_weights / data.row_weights.sum()
    gain = _information_gain(eta - np.sum(weight * eta), weight) if np.ptp(eta) > 0 else 0.0
    shares["information_gain"] = float(-np.expm1(-gain))
    return shares | _likelihood_share(fit, data.row_weights)


def explained_by_parametric(fit: FittedParametric) -> dict[str, float]:
    model, solution, settings = fit._needs_rows("Explained variation")
    structure, data, link = model.structure, model.data, model.structure.family.link
    scale = np.atleast_1d(fit.scale if fit.form == "time" else 1.0)
    if link is None or structure.cure or structure.family.varying or len(scale) > 1:
        raise OptionError(
            "Explained variation needs covariates that shift one extreme-value, logistic or normal "
            "distribution: no gamma or inverse Gaussian, cure, varying effects or separate scales."
        )

    if not structure.family.intercept:
        raise OptionError("Explained variation is measured from an intercept, and there is none.")

    def refit(scores: Floats) -> float:
        scaling = structure.scaling._replace(centre=np.zeros(1), scale=np.ones(1))
        who = data.subjects._replace(x=scores[:, None], offset=None)
        alone = Model(
            Structure(structure.family, scaling, structure.n_strata, 1, False),
            data._replace(subjects=who, reach=np.abs(scores).max(keepdims=True)),
        )
        found = settings.search(alone).run(alone.likelihood().evaluate)
        slope = found.beta[alone.structure.covariates[0]] if found.converged else np.nan
        has_scale = fit.form == "time" and structure.baseline.back
        return float(slope / np.exp(found.beta[-1]) if has_scale else slope)

    # Summed by row, so that equal rows tie exactly.
    eta = np.sum(data.subjects.x * solution.beta[structure.covariates], axis=1) / scale[0]
    shares = _shares_of_variance(eta, data.weight, data.counts, link, refit)
    return shares | _likelihood_share(fit, data.weight)


def _shares_of_variance(
    eta: Floats, weight: Floats, counts: Floats, link: str, refit: Callable[[Floats], float]
) -> dict[str, float]:
    """For a predictor (n,) that shifts the `link`'s distribution. `refit` gives a score's slope."""
    if counts.sum() > _MOST_PEOPLE:
        raise DataError(f"The frequencies add up to {counts.sum():,.0f} people, too many to rank.")
    weight = weight / weight.sum()
    eta = eta - np.sum(weight * eta)
    variance = slope = refitted = 0.0
    if np.ptp(eta) > 0:
        variance = np.sum(weight * eta**2) / (1 - np.sum(weight**2 / counts))
        scores, spread = _normal_scores(eta, counts, weight)
        slope, refitted = np.sum(weight * eta * scores) / spread, refit(scores)
    spreads = {
        "kent_oquigley": variance,
        "royston_sauerbrei": refitted**2,
        "normal_scores": slope**2,
    }
    return {name: float(v / (v + _ERROR_VARIANCE[link])) for name, v in spreads.items()}


def _likelihood_share(fit: Any, weight: Floats) -> dict[str, float]:
    """The one measure that has a limit when a coefficient is infinite."""
    if np.isinf(fit.se).any():
        message = "A coefficient is infinite, so only likelihood_ratio is usable."
        warn(message, InfiniteCoefficientWarning)
    gain = 2 * (fit.loglik - fit.loglik_null) / weight.sum()
    return {"likelihood_ratio": float(-np.expm1(-gain))}


def slope_of(model: CoxModel, score: Floats) -> float:
    """The coefficient of one score (n,), in sorted order, fitted alone and without the offset."""
    columns = ExtraColumns(model.data._replace(offset=score[:0]), NO_INTS, 1)
    columns.replace(score[:, None])
    alone = model._replace(data=columns.data, firth=None)
    solution = alone.maximize(alone.likelihood(one_of_many=True))
    usable = solution.converged and solution.estimated[0] and not solution.infinite[0]
    return float(solution.beta[0] / columns.data.covariates.scale[0]) if usable else np.nan


def _normal_scores(eta: Floats, counts: Floats, weight: Floats) -> tuple[Floats, float]:
    """Blom's, averaged over equal η; and the variance that they have before that."""
    from scipy.special import ndtri

    group = np.unique(eta, return_inverse=True)[1]
    sizes, mass = np.bincount(group, counts).astype(np.intp), np.bincount(group, weight)
    scores = ndtri((np.arange(1, sizes.sum() + 1) - 3 / 8) / (sizes.sum() + 1 / 4))
    means, squares = (
        np.add.reduceat(v, np.cumsum(sizes) - sizes) / sizes for v in (scores, scores**2)
    )
    return means[group], float(mass @ squares - (mass @ means) ** 2)


def _information_gain(eta: Floats, weight: Floats) -> float:
    """Kent and O'Quigley's W: twice the least of a convex function of ω in (0, 1]."""
    from scipy.optimize import brentq
    from scipy.special import digamma, gammaln, logsumexp, softmax

    def slope(omega: float) -> float:
        tilted = softmax(np.log(weight) - omega * eta)
        return float(digamma(omega) - digamma(1) - np.sum(tilted * eta))

    omega = brentq(slope, 1e-300, 1.0, rtol=1e-13, maxiter=2000) if slope(1.0) > 0 else 1.0
    return float(
        2 * ((1 - omega) * digamma(1) + gammaln(omega) + logsumexp(-omega * eta, b=weight))
    )
