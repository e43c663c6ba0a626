"""A parametric likelihood with the groups' frailties integrated out.

It is Σ log h over the events, plus Σ φ(d, H) over the groups: see `mixing`.
"""

import numpy as np

from fastsurv_kernels.frailty.marginal import Groups, integrated
from fastsurv_kernels.frailty.mixing import Mixing
from fastsurv_kernels.frailty.shares import sum_groups
from fastsurv_kernels.parametric.likelihood import ParametricLikelihood
from fastsurv_kernels.runtime.arrays import Floats, Ints
from fastsurv_kernels.runtime.objective import Evaluation, add_evaluations, undefined

_TINY = 1e-300


class MarginalLikelihood:
    def __init__(
        self,
        of_events: ParametricLikelihood,
        of_survival: ParametricLikelihood,
        group: Ints,
        events: Floats,
    ) -> None:
        """The two are the sums of log h and of log S at Z = 1. `group` is (n,), `events` (G,)."""
        self._of_events, self._of_survival = of_events, of_survival
        self._group, self.events = group, events

    def groups(self, mixing: Mixing, beta: Floats) -> Groups | None:
        """None if some group's cumulative hazard is out of range."""
        survival, p = self._of_survival, len(beta)
        sums = np.zeros((len(self.events), 1 + p))
        with np.errstate(all="ignore"):
            coef, slope = survival.coefficients(beta)
            for piece, rows, sign in survival.parts:
                terms = piece.terms(coef)
                values = np.empty((len(terms.value), 1 + p))
                values[:, 0], values[:, 1:] = terms.value, piece.gradients(terms, p).T
                sum_groups(-sign * survival.weight[rows], values, self._group[rows], sums)
            if not np.abs(sums).max() < 1e150:
                return None
            hazard = np.maximum(sums[:, 0], _TINY)
            slopes = sums[:, 1:] * slope / np.where(hazard > _TINY, hazard, np.inf)[:, None]
            return integrated(mixing, self.events, hazard, slopes)

    def evaluate(self, mixing: Mixing, beta: Floats) -> Evaluation:
        """Each row's log S counts as often as its group's posterior mean frailty says, and the
        posterior variance takes away the information that the frailties would have given."""
        groups, survival = self.groups(mixing, beta), self._of_survival
        if groups is None:
            return undefined(len(beta))
        found, slopes = groups.integral, groups.slopes
        weight = survival.weight * (-found.a / groups.hazard)[self._group]
        weighted = ParametricLikelihood(survival.parts, weight, survival.logged).evaluate(beta)
        weighted = weighted._replace(loglik=float(found.value.sum()))
        loglik, score, information, magnitude = add_evaluations(
            self._of_events.evaluate(beta), weighted
        )
        information -= slopes.T @ ((found.aa - found.a)[:, None] * slopes)
        if not np.isfinite(loglik + information.sum()):
            return undefined(len(beta))
        return Evaluation(loglik, score, information, magnitude)
