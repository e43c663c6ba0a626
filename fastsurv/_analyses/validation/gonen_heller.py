"""Gönen and Heller's concordance probability: the mean over pairs of 1 / (1 + exp(-|ηᵢ - ηⱼ|))."""

import numpy as np

from fastsurv._analyses.validation.concordance import Concordance
from fastsurv._base.errors import DataError
from fastsurv._models.cox.model import FitState
from fastsurv_kernels.cox.products import weighted_sums
from fastsurv_kernels.curves.pairs import logistic_pair_sum
from fastsurv_kernels.rows.grid import grid_for
from fastsurv_kernels.runtime.arrays import NO_FLOATS, Floats

_NODES_PER_WIDTH = 10
_CERTAIN = 37.0


def gonen_heller(state: FitState) -> Concordance:
    estimate, se = _estimate(state)
    return Concordance(estimate=estimate, se=se, method="gonen-heller")


def _estimate(state: FitState) -> tuple[float, float]:
    """The estimate, and the error of its smoothed form: that of the pairs and that from β."""
    model, data = state.model, state.model.data
    if model.n < 3:
        raise DataError("Gönen and Heller's measure needs three or more rows.")
    eta, weight = model.eta(state.solution.beta), data.row_weights / data.row_weights.sum()
    each, order = weight / data.row_counts, np.argsort(eta)
    pairs = 1 - np.sum(weight * each)
    within_rows = np.sum(weight * (weight - each)) / 2
    estimate = (2 * logistic_pair_sum(eta[order], weight[order]) + within_rows) / pairs
    variance = np.sum(weight * (eta - np.sum(weight * eta)) ** 2) / pairs
    if not np.ptp(eta) > 0:
        return 0.5, 0.0

    sums = np.empty((len(eta), 3))
    sums[order] = _smoothed_sums(
        eta[order], weight[order], 0.5 * np.sqrt(variance) / np.cbrt(model.n)
    )
    # Each person's sums over the others: of the kernel u, of u², and of its slope.
    u, square, slope = sums[:, 0] - each / 2, sums[:, 1] - each / 4, sums[:, 2]
    mean = np.sum(weight * u) / pairs
    first, second = u - mean * (1 - each), square - 2 * mean * u + mean**2 * (1 - each)
    of_pairs = 4 * np.sum(weight * each * (first**2 - second / model.n)) / pairs**2
    if model.sample.cluster is not None:
        by_cluster = np.bincount(model.in_order(model.sample.cluster), weight * first)
        of_pairs = 4 * np.sum(by_cluster**2) / pairs**2
    gradient = 2 * weighted_sums(data.covariates.matrix, weight * slope, NO_FLOATS).score / pairs
    return float(estimate), float(
        np.sqrt(max(of_pairs, 0) + gradient @ state.covariance @ gradient)
    )


def _smoothed_sums(eta: Floats, weight: Floats, bandwidth: float) -> Floats:
    """(n, 3) Σⱼ wⱼ [u, u², u′](ηᵢ - ηⱼ) for ascending η, by convolution on a grid.

    u(x) = Φ(x/h) σ(x) + Φ(-x/h) σ(-x), where σ is the logistic function.
    """
    from scipy.signal import fftconvolve
    from scipy.special import expit, ndtr

    # Further apart than this, a pair is in order for certain, so wider gaps can be closed.
    far, step = _CERTAIN + 9 * bandwidth, min(bandwidth, 2.0) / _NODES_PER_WIDTH
    grid = grid_for(np.cumsum(np.minimum(np.diff(eta, prepend=eta[0]), far)), step)
    mass = np.zeros(grid.number[-1] + 1)
    mass[grid.number] = grid.spread(weight[:, None])[:, 0]
    reach = int(min(far / step, len(mass)))
    x = np.arange(-reach, reach + 1) * step
    above, sigma = ndtr(x / bandwidth), expit(x)
    u = above * sigma + (1 - above) * (1 - sigma)
    density = np.exp(-0.5 * (x / bandwidth) ** 2) / (bandwidth * np.sqrt(2 * np.pi))
    slope = density * (2 * sigma - 1) + (2 * above - 1) * sigma * (1 - sigma)
    at_nodes = [
        fftconvolve(mass, kernel, "same")[grid.number] for kernel in (u - 1, u * u - 1, slope)
    ]
    return np.asarray(grid.read(np.column_stack(at_nodes)) + np.array([1.0, 1.0, 0.0]))
