"""P-values of score tests that hold for rare values and few events.

A candidate's score is about Σ g M, with M the null model's martingale residuals and g the candidate
less its regression on the covariates. Its null distribution is taken to be that of the sum when
each M is drawn from the residuals of rows at about the same risk.

That ignores dependence within strata and clusters, and censoring that goes with the candidate. The
score test's own variance allows for those, so the sum is never put further out than its z.
"""

import numpy as np

from fastsurv._many.resampling.added_columns import NullFit
from fastsurv_kernels.cox.many.saddlepoint import G_BINS, M_BINS, gather_bins, upper_tail
from fastsurv_kernels.cox.products import risk_scores
from fastsurv_kernels.rows.risk_sets import row_strata
from fastsurv_kernels.runtime.arrays import Floats

LEAST_CORRECTED_Z = 2.0

_MOST_EFFECTIVE_EVENTS = 1000
_EVENTS_PER_GROUP = 6
_ROWS_PER_GROUP = 100
_MOST_GROUPS = 8


class Saddlepoint:
    def __init__(self, null: NullFit) -> None:
        model, data = null.model, null.model.data
        self._null, beta = null, null.spread(null.beta)
        if model.has_exact_ties:
            model = model._replace(ties="efron")
            beta = model.maximize(
                model.likelihood(), free=null.spread(np.ones(len(null.kept))) > 0
            ).beta
        self._counts = counts = data.row_counts
        weight = data.row_weights
        self._case_weight = weight / counts
        self._expected = expected = model.stable_evaluator().compensators(beta, 0)[:, 0]
        self._strata = strata = row_strata(data.sets)
        self._stratum_events = np.maximum(np.bincount(strata, expected), 1e-300)

        # Groups of about equal numbers of events, by the risk that is known at the start.
        scores = risk_scores(data, beta, 1.0, 0.0)
        assert scores is not None
        risk = np.exp(np.maximum(scores.eta - scores.eta.max(), -300))
        risk *= (self._stratum_events / np.bincount(strata, weight * risk))[strata]
        order = np.argsort(risk)
        size = max(
            min(model.n_events // _EVENTS_PER_GROUP, model.n // _ROWS_PER_GROUP, _MOST_GROUPS), 1
        )
        reached = np.cumsum((counts * risk)[order])
        edges = risk[order][np.searchsorted(reached, reached[-1] * np.arange(1, size) / size)]
        self._group = group = np.unique(np.searchsorted(edges, risk), return_inverse=True)[
            1
        ].astype(np.int32)

        self._people = people = np.bincount(group, counts)
        residual = (data.sets.slot & 1) - expected / weight
        residual -= (np.bincount(group, counts * residual) / people)[group]
        self._residual = counts * residual
        self._variance = counts * (np.bincount(group, counts * residual**2) / people)[group]
        self._bins = np.zeros((len(people), 2, M_BINS))
        gather_bins(residual, counts / people[group], group, self._bins)

    def pvalue(self, column: Floats, regression: Floats, z: float) -> float:
        """Two-sided. Zero where the normal approximation needs no correction."""
        null = self._null
        g = column - np.einsum(
            "ij,j->i", null.model.data.covariates.matrix, null.spread(regression)
        )
        g -= (np.bincount(self._strata, self._expected * g) / self._stratum_events)[self._strata]
        g *= self._case_weight
        g -= (np.bincount(self._group, self._counts * g) / self._people)[self._group]
        variance = np.einsum("i,i,i", g, g, self._variance)
        if not variance > 0:
            return 0.0
        g /= np.sqrt(variance)
        square = g * g
        # One over this is the number of events that the score in effect rests on.
        if np.einsum("i,i,i", square, square, self._variance) < 1 / _MOST_EFFECTIVE_EVENTS:
            return 0.0
        bins, side = np.zeros((len(self._bins), 2, G_BINS)), float(np.sign(z))
        gather_bins(g, self._counts, self._group, bins)
        distance = np.clip(side * np.einsum("i,i", g, self._residual), 0.1, abs(z))
        near = upper_tail(distance, side, bins, self._bins, 1.0)
        # The other side adds as much again, if it can get far enough out to be corrected at all.
        return near + min(near, upper_tail(LEAST_CORRECTED_Z, -side, bins, self._bins, 1.0))
