"""P-values of score tests that hold for rare values and few events.

A candidate's score is Σ g M, with M the null model's martingale residuals and g the candidate less
its regression on the covariates. Its null distribution is taken to be that of the sum when each M
is drawn from the residuals of rows at about the same risk.
"""

import numpy as np

from fastsurv._resampling.added_columns import NullFit
from fastsurv_kernels.arrays import Floats
from fastsurv_kernels.cpu.products import risk_scores
from fastsurv_kernels.cpu.saddlepoint import G_BINS, M_BINS, gather_bins, upper_tail
from fastsurv_kernels.derived_data import row_strata

LEAST_CORRECTED_Z = 2.0

_EVENTS_PER_GROUP = 6
_ROWS_PER_GROUP = 100
_MOST_GROUPS = 8


class Saddlepoint:
    def __init__(self, null: NullFit) -> None:
        data, n = null.model.data, null.model.data.covariates.n
        self._null, beta = null, null.spread(null.beta)
        self._counts = counts = data.weight if len(data.weight) else np.ones(n)
        self._expected = expected = null.model.guarded().compensators(beta, 0)[:, 0]
        self._strata = strata = row_strata(data.sets)
        self._stratum_events = np.maximum(np.bincount(strata, expected), 1e-300)

        # Groups of about equal numbers of events, by the risk that is known at the start.
        scores = risk_scores(data, beta, 1.0, 0.0)
        assert scores is not None
        risk = np.exp(np.maximum(scores.eta - scores.eta.max(), -300))
        risk *= (self._stratum_events / np.bincount(strata, counts * risk))[strata]
        order = np.argsort(risk)
        size = min(null.model.n_events // _EVENTS_PER_GROUP, null.model.n // _ROWS_PER_GROUP)
        size = min(max(size, 1), _MOST_GROUPS)
        reached = np.cumsum((counts * risk)[order])
        edges = risk[order][np.searchsorted(reached, reached[-1] * np.arange(1, size) / size)]
        self._group = group = np.unique(np.searchsorted(edges, risk), return_inverse=True)[
            1
        ].astype(np.int32)

        self._people = people = np.bincount(group, counts)
        residual = (data.sets.slot & 1) - expected / counts
        self._group_residual = np.bincount(group, counts * residual)
        residual -= (self._group_residual / people)[group]
        self._variance = counts * (np.bincount(group, counts * residual**2) / people)[group]
        each = expected / counts - (np.bincount(group, expected) / people)[group]
        self._noise = counts * (np.bincount(group, counts * each**2) / people)[group]
        self._bins = np.zeros((len(people), 2, M_BINS))
        gather_bins(residual, counts / people[group], group, self._bins)

    def pvalue(
        self, column: Floats, regression: Floats, score: float, information: float
    ) -> float | None:
        """Two-sided. None where the normal approximation is as good."""
        null = self._null
        g = column - np.einsum(
            "ij,j->i", null.model.data.covariates.matrix, null.spread(regression)
        )
        g -= (np.bincount(self._strata, self._expected * g) / self._stratum_events)[self._strata]
        g /= np.sqrt(information)
        square = g * g
        # One over this is the number of events that the score in effect rests on.
        if np.einsum("i,i,i", square, square, self._variance) < 1e-3:
            return None
        means = np.bincount(self._group, self._counts * g) / self._people
        u = score / np.sqrt(information) - means @ self._group_residual
        g -= means[self._group]
        square = g * g
        variance = np.einsum("i,i", square, self._variance)
        if not variance > 1e-8:
            return None
        # If the information is larger by more than chance, as when carriers are followed for
        # longer than others, the distribution is widened to match.
        surely = 1 - 3 * np.sqrt(np.einsum("i,i,i", square, square, self._noise))
        u /= np.sqrt(max(1.0, surely / variance))
        bins, side, spread = (
            np.zeros((len(self._bins), 2, G_BINS)),
            np.sign(score),
            np.sqrt(variance),
        )
        gather_bins(g, self._counts, self._group, bins)
        near = upper_tail(max(side * u, 0.1 * spread), side, bins, self._bins, variance)
        # The other side adds as much again, if it can get far enough out to be corrected at all.
        far = upper_tail(LEAST_CORRECTED_Z * spread, -side, bins, self._bins, variance)
        return near + min(near, far)
