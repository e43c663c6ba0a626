"""Symmetric rank-k updates, G ± Σ x xᵀ, from rows packed for the registers.

A packed block holds up to BLOCK rows, cut into panels of four columns: element (k, j) is at
(j // 4) · PANEL + 4k + j % 4. G is (w, w), with w = p rounded up to a multiple of four, and only
its lower triangle of 4 × 4 tiles is written.
"""

import numpy as np

from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.jit import helper, inlined, keep_apart, shared
from fastsurv_kernels.runtime.simd import (
    LANES,
    Vector,
    broadcast,
    fma,
    load,
    prefetch,
    splat,
    store,
)
from fastsurv_kernels.runtime.vector_math import padded

BLOCK = 128
# The spare rows take a block's odd row's partner, and keep panels out of each other's cache sets.
PANEL = LANES * (BLOCK + 6)

Tile = tuple[Vector, Vector, Vector, Vector]


@shared
def packed_size(p: int) -> int:
    return padded(p) // LANES * PANEL


def aligned(buffer: Floats) -> Floats:
    """All but eight of its elements, from a cache line on, so that no vector straddles two."""
    first = -buffer.__array_interface__["data"][0] // 8 % 8
    return buffer[first : first + len(buffer) - 8]


def aligned_zeros(size: int) -> Floats:
    return aligned(np.zeros(size + 8))


@inlined
def _add_outer(tile: Tile, packed: Floats, at: int, right: Vector) -> Tile:
    return (
        fma(broadcast(packed, at), right, tile[0]),
        fma(broadcast(packed, at + 1), right, tile[1]),
        fma(broadcast(packed, at + 2), right, tile[2]),
        fma(broadcast(packed, at + 3), right, tile[3]),
    )


@inlined
def _flush(tile: Tile, sign: float, gram: Floats, at: int, width: int) -> None:
    for k in range(LANES):
        store(gram, at + k * width, fma(splat(sign), tile[k], load(gram, at + k * width)))


@helper
def add_gram(
    packed: Floats,
    count: int,
    sign: float,
    gram: Floats,
    at: int,
    width: int,
    later: Floats,
    later_at: int,
) -> None:
    """The (width, width) matrix at gram[at] gains sign · Σ x xᵀ over the first `count` rows.

    Meanwhile it asks for the next block of rows, at later[later_at], a little with each step.
    """
    keep_apart()
    zero = splat(0.0)
    # In 1/256 of an element: `width` elements a row, over the steps that a row takes.
    ahead, pace = later_at << 8, 256 * 64 // (width + LANES) + 1
    for i in range(width // LANES):
        left = i * PANEL
        out = at + i * LANES * width
        store(packed, left + LANES * count, zero)
        # Eight running sums keep both multipliers busy: two tiles, or one tile on two rows.
        for j in range(0, i, 2):
            first = second = (zero, zero, zero, zero)
            for k in range(0, LANES * count, LANES):
                prefetch(later, ahead >> 8)
                ahead += pace
                first = _add_outer(first, packed, left + k, load(packed, j * PANEL + k))
                second = _add_outer(second, packed, left + k, load(packed, (j + 1) * PANEL + k))
            _flush(first, sign, gram, out + j * LANES, width)
            _flush(second, sign, gram, out + (j + 1) * LANES, width)
        if i % 2 == 0:
            first = second = (zero, zero, zero, zero)
            for k in range(left, left + LANES * count, 2 * LANES):
                prefetch(later, ahead >> 8)
                ahead += pace
                first = _add_outer(first, packed, k, load(packed, k))
                second = _add_outer(second, packed, k + LANES, load(packed, k + LANES))
            _flush(first, sign, gram, out + i * LANES, width)
            _flush(second, sign, gram, out + i * LANES, width)
