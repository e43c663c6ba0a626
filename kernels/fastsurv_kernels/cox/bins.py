"""A short way to a part's sums, for rows with no late entry and risk scores of ordinary size.

Each row goes into the one bin of its slot. Bins add up over parts, and are scanned once for all.
"""

import numpy as np

from fastsurv_kernels.runtime.arrays import Floats, Ints
from fastsurv_kernels.runtime.jit import kernel
from fastsurv_kernels.runtime.simd import LANES, fma, get, load, put, splat, store
from fastsurv_kernels.runtime.vector_math import padded


def bin_rows(slot: Ints, high: Ints, risk: Floats, z: Floats, p: int, m: int) -> Floats:
    """(m, 2, 1 + p) Σ r [1, z] over the rows that join each time as survivors or failures."""
    bins = np.zeros((m, 2, 1 + padded(p)))
    _bin_rows(slot, high, risk, z, p, bins)
    return bins[:, :, : 1 + p]


def scan_bins(bins: Floats, stratum_times: Ints) -> Floats:
    """(2, m, 2 + p) the sums over risk sets and over survivors, each with a level of zero."""
    sums = np.zeros((2, len(bins), 1 + bins.shape[2]))
    sums[0, :, 1:] = bins.sum(axis=1)
    _run_sums(sums[0], stratum_times)
    sums[1, 1:] = sums[0, :-1]
    sums[1, stratum_times[stratum_times < len(bins)]] = 0.0
    sums[1, :, 1:] += bins[:, 0]
    return sums


def hazard_by_slot(survived: Floats, failed: Floats, stratum_times: Ints) -> Floats:
    """(2m + 1,) the hazard that each slot meets, from the steps (m,) at a level of zero."""
    m = len(survived)
    met, later = np.zeros(2 * m + 1), survived[::-1, None].copy()
    _run_sums(later, (m - stratum_times[::-1]).astype(np.int32))
    met[: 2 * m : 2] = later[::-1, 0]
    earlier = met[2::2].copy()
    earlier[stratum_times[stratum_times > 0] - 1] = 0.0
    met[1::2] = failed + earlier
    return met


@kernel
def _bin_rows(slot: Ints, high: Ints, risk: Floats, z: Floats, p: int, bins: Floats) -> None:
    """bins[slot] gains r [1, z], for the rows (n,) that are ever at risk. z is (n · p,)."""
    size = bins.shape[2]
    for i in range(len(slot)):
        if get(slot, i) >> 1 < get(high, i):
            at, weight = get(slot, i) * size, splat(get(risk, i))
            put(bins, at, get(bins, at) + get(risk, i))
            for j in range(0, p, LANES):
                store(bins, at + 1 + j, fma(weight, load(z, i * p + j), load(bins, at + 1 + j)))


@kernel
def _run_sums(values: Floats, starts: Ints) -> None:
    """Turn the rows of values (m, k) into their running sums within each stretch."""
    size = values.shape[1]
    for stretch in range(len(starts) - 1):
        for at in range((get(starts, stretch) + 1) * size, get(starts, stretch + 1) * size):
            put(values, at, get(values, at) + get(values, at - size))
