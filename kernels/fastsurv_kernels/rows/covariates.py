"""The private copy of the covariates: centred, and sorted as the risk-set index says."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastsurv_kernels.runtime.arrays import NO_FLOATS, Array, Bools, Floats, Ints, read_only
from fastsurv_kernels.runtime.jit import keep_small, kernel, shared
from fastsurv_kernels.runtime.simd import LANES, get, larger_magnitude, load, prefetch, put, store
from fastsurv_kernels.runtime.threads import run_tasks
from fastsurv_kernels.runtime.vector_math import padded

ReadRows = Callable[[slice | Array], Floats]
"""Returns the chosen input rows as a (rows, p) array of doubles with any strides."""

_BLOCK_VALUES = 1 << 18
SAMPLE_ROWS = 15
SAFE_RANGE = (2.0**-60, 2.0**60)


class Covariates(NamedTuple):
    """z = (x - centre) / scale. Coefficients of z are those of x times `scale`."""

    flat: Floats
    """(n · p + spare,) rows of z. Vector loads may run past a row's end, hence the spare zeros."""
    n: int
    p: int
    centre: Floats
    """(p,) a typical value of each column: the median of a sample."""
    scale: Floats
    """(p,) 1, or a power of two for a column in units whose squares could overflow."""
    reach: Floats
    """(p,) the largest |z|. Not finite if the column is not."""

    @property
    def rescaled(self) -> bool:
        return any(scale != 1 for scale in self.scale.tolist())

    @property
    def matrix(self) -> Floats:
        return self.flat[: self.n * self.p].reshape(self.n, self.p)


def flat_size(n: int, p: int) -> int:
    """Of `Covariates.flat`. Unchecked vector loads rely on this much to spare."""
    return (n + LANES) * p + LANES


def zero_covariates(n: int, p: int) -> Covariates:
    return Covariates(np.zeros(flat_size(n, p)), n, p, np.zeros(p), np.ones(p), np.zeros(p))


def load_covariates(
    read: ReadRows, p: int, position: Ints, n: int, units: tuple[Floats, Floats] | None = None
) -> Covariates:
    """Copy input row i to row `position[i]` of n, in one pass. A position of -1 skips the row.

    `units` are a centre and a scale to use, in place of ones chosen from these rows.
    """
    flat = np.empty(flat_size(n, p))
    flat[n * p :] = 0.0
    if p == 0:
        return Covariates(flat, n, p, NO_FLOATS, NO_FLOATS, NO_FLOATS)
    block_rows = max(_BLOCK_VALUES // p, 256)
    n_blocks = -(-len(position) // block_rows)
    centre = np.zeros(padded(p))
    # The gap keeps the blocks of different threads out of each other's cache lines.
    reaches = np.zeros((n_blocks, padded(p) + 32))
    whole = read(slice(None)) if n_blocks == 1 else None

    rows = np.flatnonzero(position >= 0) if n < len(position) else None
    every = slice(None, None, sample_step(n))
    sampled = every if rows is None else rows[every]
    sample = read(sampled) if whole is None else whole[sampled]
    find_centre(*_flattened(sample), len(sample), p, np.empty(SAMPLE_ROWS), centre)
    if units:
        centre[:p] = units[0]

    def copy_block(block: int) -> None:
        rows = slice(block * block_rows, (block + 1) * block_rows)
        source = read(rows) if whole is None else whole
        values, row_step, column_step = _flattened(source)
        scatter_rows(
            values, row_step, column_step, p, position[rows], centre, flat, p, reaches[block]
        )

    run_tasks(copy_block, n_blocks)
    reach = (reaches[0] if n_blocks == 1 else reaches.max(axis=0))[:p]
    covariates = Covariates(flat, n, p, centre[:p], np.ones(p), reach)
    if units is None:
        rescale_extremes(covariates)
    elif np.any(units[1] != 1):
        covariates.matrix[:] /= units[1]
        covariates.scale[:], covariates.reach[:] = units[1], reach / units[1]
    return covariates


def indicator_columns(covariates: Covariates) -> Bools:
    """(p,) whether all of a column's own values are -1, 0 or 1."""
    centre, small = covariates.centre, (covariates.reach <= 2) & (covariates.scale == 1)
    found: Bools = np.isin(centre, (-1, 0, 1)) & small
    columns = np.flatnonzero(found).astype(np.int32)
    if len(columns):
        _strike_fractions(covariates.flat, covariates.n, covariates.p, columns, centre, found)
    return found


@kernel
def _strike_fractions(
    z: Floats, n: int, p: int, columns: Ints, centre: Floats, found: Bools
) -> None:
    """Clear found (p,) for those of `columns` where some x = z + centre has x³ ≠ x."""
    keep_small()
    for i in range(n):
        for k in range(len(columns)):
            j = get(columns, k)
            x = get(z, i * p + j) + get(centre, j)
            if x * x * x != x:
                found[j] = False


def rescale_extremes(covariates: Covariates) -> None:
    for column, size in enumerate(covariates.reach.tolist()):
        if 0 < size < SAFE_RANGE[0] or SAFE_RANGE[1] < size < np.inf:
            scale = covariates.scale[column] = 2.0 ** np.floor(np.log2(size))
            covariates.matrix[:, column] /= scale
            covariates.reach[column] /= scale


def copy_rows(block: Floats, position: Ints, z: Floats, step: int) -> Floats:
    """Centre block (rows, q) and write row i from z[position[i] · step] on. Returns its reach."""
    q = block.shape[1]
    centre, reach = np.zeros((2, padded(q)))
    sampled = np.arange(0, len(block), sample_step(len(block)))
    if (position[sampled] < 0).any():
        used = np.flatnonzero(position >= 0)
        sampled = used[:: sample_step(len(used))]
    find_centre(*_flattened(block[sampled]), len(sampled), q, np.empty(SAMPLE_ROWS), centre)
    scatter_rows(*_flattened(block), q, position, centre, z, step, reach)
    return reach[:q]


def _flattened(block: Floats) -> tuple[Floats, int, int]:
    """The block as a flat array, with the steps between its rows and between its columns."""
    if block.flags.c_contiguous:
        return read_only(block.reshape(-1)), block.shape[1], 1
    if abs(block.strides[0]) < abs(block.strides[1]):
        return read_only(block.ravel("F")), 1, len(block)
    return read_only(block.ravel()), block.shape[1], 1


@shared
def sample_step(n: int) -> int:
    return (n + SAMPLE_ROWS - 1) // SAMPLE_ROWS


@kernel
def find_centre(
    x: Floats, row_step: int, column_step: int, n: int, p: int, work: Floats, centre: Floats
) -> None:
    """centre (p,) = the median of a few evenly spaced rows of x.

    It is one of the column's values, so a constant column becomes exactly zero.
    """
    keep_small()
    for j in range(p):
        count = 0
        for i in range(0, n, sample_step(n)):
            value, place = get(x, i * row_step + j * column_step), count
            while place > 0 and get(work, place - 1) > value:
                put(work, place, get(work, place - 1))
                place -= 1
            put(work, place, value)
            count += 1
        put(centre, j, get(work, count // 2))


@kernel
def scatter_rows(
    x: Floats,
    row_step: int,
    column_step: int,
    p: int,
    position: Ints,
    centre: Floats,
    z: Floats,
    step: int,
    reach: Floats,
) -> None:
    """z[position[i]] = x[i] - centre, and reach (p,) = max |z|, for a block of rows x.

    The rows of z are `step` apart.
    """
    keep_small()
    n = len(position)
    whole = p & -LANES if column_step == 1 else 0
    for i in range(n):
        ahead = get(position, min(i + 12, n - 1)) * step
        for j in range(0, p + 7, 8):
            prefetch(z, ahead + j)
            # Amid so many streams of writes, the processor stops reading ahead by itself.
            prefetch(x, i * row_step + j + 256)
        to = get(position, i) * step
        if to < 0:
            continue
        for j in range(0, whole, LANES):
            value = load(x, i * row_step + j) - load(centre, j)
            store(z, to + j, value)
            store(reach, j, larger_magnitude(load(reach, j), value))
        for j in range(whole, p):
            single = get(x, i * row_step + j * column_step) - get(centre, j)
            put(z, to + j, single)
            if not abs(single) <= get(reach, j) and get(reach, j) == get(reach, j):
                put(reach, j, abs(single))
