"""The sums of a weighted log-rank test, from counts by stratum and group."""

from typing import NamedTuple

import numpy as np

from fastsurv_kernels.curves.counts import Counts
from fastsurv_kernels.runtime.arrays import Floats, Ints, read_only
from fastsurv_kernels.runtime.jit import inlined, keep_rolled, keep_small, kernel
from fastsurv_kernels.runtime.simd import add_to, clear, get, put


class Layout(NamedTuple):
    """The c curves of some `Counts` that a test compares, in s strata."""

    strata: Ints
    """(s + 1,) the first curve of each stratum."""
    group: Ints
    """(c,) different within a stratum."""
    first: Ints
    """(c,) each curve's first cell."""
    end: Ints
    """(c,)"""
    n_groups: int


class Pooled(NamedTuple):
    """The r moments: the times at which any curve of a stratum has a cell."""

    offsets: Ints
    """(s + 1,) the first moment of each stratum."""
    n_risk: Floats
    """(r,)"""
    n_event: Floats
    """(r,)"""
    moment: Ints
    """(m,) of each cell in the layout."""


class Sums(NamedTuple):
    observed: Floats
    """(g,) Σ weight · d_k."""
    expected: Floats
    """(g,) Σ weight · d · n_k / n."""
    variance: Floats
    """(g, g) of their difference. Exactly zero for two groups that are never compared."""


def pool(counts: Counts, layout: Layout) -> Pooled:
    moment, offsets = np.empty(len(counts.time), np.int32), np.empty_like(layout.strata)
    totals = np.empty((2, int((layout.end - layout.first).sum())))
    time, n_risk, n_event = map(read_only, (counts.time, counts.n_risk, counts.n_event))
    cursor = layout.first.copy()
    _merge(layout.strata, cursor, layout.end, time, n_risk, n_event, offsets, totals, moment)
    return Pooled(offsets, totals[0, : offsets[-1]], totals[1, : offsets[-1]], moment)


def logrank_sums(
    counts: Counts, layout: Layout, pooled: Pooled, weight: Floats, rate: Floats, spread: Floats
) -> Sums:
    """Each moment has a weight, a rate = weight · d / n and a spread, all (r,).

    The covariance of groups k and l is −Σ spread · n_k · n_l.
    """
    g, most = layout.n_groups, int(np.diff(layout.strata).max())
    sums = Sums(np.zeros(g), np.zeros(g), np.zeros((g, g)))
    _sum_over_times(
        layout._replace(first=layout.first.copy()),
        pooled.offsets,
        pooled.moment,
        read_only(counts.n_risk),
        read_only(counts.n_event),
        weight,
        rate,
        spread,
        np.empty((most + 3, most)),
        sums,
    )
    return sums._replace(variance=laplacian(sums.variance))


def laplacian(products: Floats) -> Floats:
    """Variances (..., g, g) from Σ spread · n_k · n_l, which need only be right on average.

    Each row sums to zero, so the diagonal comes from the rest without any subtraction.
    """
    variance = -(products + products.swapaxes(-1, -2)) / 2
    diagonal = np.arange(products.shape[-1])
    variance[..., diagonal, diagonal] = 0
    variance[..., diagonal, diagonal] = -variance.sum(axis=-1)
    return variance + 0.0


@kernel
def _merge(
    strata: Ints,
    cursor: Ints,
    end: Ints,
    time: Floats,
    n_risk: Floats,
    n_event: Floats,
    offsets: Ints,
    totals: Floats,
    moment: Ints,
) -> None:
    """totals (2, r or more) = n and d of each stratum's curves together. cursor (c,) is used up."""
    keep_small()
    r = 0
    for stratum in range(len(strata) - 1):
        offsets[stratum] = r
        while True:
            now = np.inf
            for k in range(get(strata, stratum), get(strata, stratum + 1)):
                if get(cursor, k) < get(end, k):
                    now = min(now, get(time, get(cursor, k)))
            if now == np.inf:
                break
            n = d = 0.0
            for k in range(get(strata, stratum), get(strata, stratum + 1)):
                j = get(cursor, k)
                if j < get(end, k):
                    here = get(time, j) == now
                    n += get(n_risk, j)
                    d += get(n_event, j) * here
                    put(moment, j, r)
                    put(cursor, k, j + here)
            put(totals, r, n)
            put(totals, totals.shape[1] + r, d)
            r += 1
    offsets[len(strata) - 1] = r


@kernel
def _sum_over_times(
    layout: Layout,
    offsets: Ints,
    moment: Ints,
    n_risk: Floats,
    n_event: Floats,
    weight: Floats,
    rate: Floats,
    spread: Floats,
    work: Floats,
    sums: Sums,
) -> None:
    """Add to the sums, with Σ spread · n_k · n_l as the variance. `layout.first` is used up.

    A curve's n_k is constant over a cell, so its row of products is added once per cell, from the
    growth of B_l = Σ spread · n_l since its last one. That makes the cost linear in the groups.
    work (most + 3, most) holds B, the observed, the expected, and each curve's last sight of B.
    """
    keep_small()
    cursor, width = layout.first, work.shape[1]
    for stratum in range(len(offsets) - 1):
        base = get(layout.strata, stratum)
        size = get(layout.strata, stratum + 1) - base
        for row in range(size + 3):
            clear(work, row * width, size)
        for r in range(get(offsets, stratum), get(offsets, stratum + 1)):
            for k in range(size):
                j = get(cursor, base + k)
                n = get(n_risk, j) if j < get(layout.end, base + k) else 0.0
                add_to(work, k, get(spread, r) * n)
                add_to(work, 2 * width + k, get(rate, r) * n)
            for k in range(size):
                j = get(cursor, base + k)
                if j < get(layout.end, base + k) and get(moment, j) == r:
                    add_to(work, width + k, get(weight, r) * get(n_event, j))
                    _add_products(layout, base, size, k, get(n_risk, j), work, sums.variance)
                    put(cursor, base + k, j + 1)
        for k in range(size):
            sums.observed[get(layout.group, base + k)] += get(work, width + k)
            sums.expected[get(layout.group, base + k)] += get(work, 2 * width + k)


@inlined
def _add_products(
    layout: Layout, base: int, size: int, k: int, n: float, work: Floats, variance: Floats
) -> None:
    """Curve k's row of variance (g, g) gains n_k times the growth of B since it last saw B."""
    keep_rolled()
    row, seen = get(layout.group, base + k) * layout.n_groups, (k + 3) * work.shape[1]
    for other in range(size):
        growth = get(work, other) - get(work, seen + other)
        add_to(variance, row + get(layout.group, base + other), n * growth)
        put(work, seen + other, get(work, other))


@kernel
def relabelled_sums(
    labels: Ints,
    score: Floats,
    mover: Ints,
    change: Floats,
    stops: Ints,
    spread: Floats,
    n_risk: Floats,
    difference: Floats,
    products: Floats,
) -> None:
    """For each arrangement in labels (b, n), add to difference (b, g) and products (b, g, g).

    A group's O − E is the sum of its rows' scores (n,). Going back in time, move i adds change[i]
    to the group of row mover[i]. After stops[e] moves, n_risk (g,) is that of the event time with
    spread[e]. The products spread · n_k · n_l are doubled and kept below the diagonal.
    """
    keep_small()
    n, g = labels.shape[1], len(n_risk)
    for b in range(len(labels)):
        for i in range(n):
            add_to(difference, b * g + get(labels, b * n + i), get(score, i))
        clear(n_risk, 0, g)
        done = 0
        for e in range(len(stops)):
            for i in range(done, get(stops, e)):
                add_to(n_risk, get(labels, b * n + get(mover, i)), get(change, i))
            done = get(stops, e)
            for k in range(1, g):
                term, row = 2 * get(spread, e) * get(n_risk, k), (b * g + k) * g
                for other in range(k):
                    add_to(products, row + other, term * get(n_risk, other))
