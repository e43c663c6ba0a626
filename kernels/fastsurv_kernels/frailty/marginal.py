"""What full likelihoods share once their frailties are integrated out.

Each group's cumulative hazard H depends on p parameters, through slopes (G, p) of log H.
"""

import math
from typing import NamedTuple

import numpy as np

from fastsurv_kernels.frailty.mixing import Integral, Mixing
from fastsurv_kernels.runtime.arrays import Floats


class Groups(NamedTuple):
    """The G groups at one value of the parameters and of the variance."""

    mixing: Mixing
    events: Floats
    hazard: Floats
    slopes: Floats
    integral: Integral

    @property
    def excess(self) -> float:
        """For `find_variance`: the score in log θ, over roughly its information."""
        met = self.mixing.variance * self.hazard
        ratio = 2 * float(np.sum(self.integral.s) / np.sum(met / (1 + met)))
        return math.log1p(ratio) if ratio > 0 else ratio

    def joint_covariance(self, covariance: Floats, estimated: bool) -> Floats:
        """(p + 1, p + 1) with log θ last, from the parameters' covariance at a known θ."""
        joint = np.pad(covariance, (0, 1))
        if estimated:
            cross = self.integral.cross @ self.slopes
            along = np.append(covariance @ cross, 1.0)
            information = -np.sum(self.integral.ss) - cross @ along[:-1]
            joint += np.outer(along, along) / (information if information > 0 else np.nan)
        return joint

    def effects(self) -> tuple[Floats, Floats, Floats]:
        """The log frailties (G,), their posterior variances, and their slopes (G, p + 1)."""
        count, p = self.slopes.shape
        if not self.mixing.variance:
            return np.zeros(count), np.zeros(count), np.zeros((count, p + 1))
        mode = self.mixing.mode(self.events, self.hazard)
        return mode.u, mode.variance, np.column_stack([mode.a[:, None] * self.slopes, mode.s])


def integrated(mixing: Mixing, events: Floats, hazard: Floats, slopes: Floats) -> Groups:
    return Groups(mixing, events, hazard, slopes, mixing.integrate(events, hazard))


def spread(slopes: Floats, covariance: Floats) -> Floats:
    """(k,) the delta method's variances, for slopes (k, p)."""
    return np.asarray(np.maximum(np.einsum("ij,ij->i", slopes @ covariance, slopes), 0))
