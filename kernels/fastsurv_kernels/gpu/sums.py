"""Launch the segmented sums, scans and Gram matrices. See cuda/sums.cu."""

from typing import NamedTuple

import numpy as np

from fastsurv_kernels.gpu.device import Device, DeviceArray
from fastsurv_kernels.gpu.source import BLOCK, STRIP
from fastsurv_kernels.runtime.arrays import NO_INTS, Floats, Ints

GRAM_VALUES = 1 << 24
"""The most values in a weighted copy of some rows."""


class Records(NamedTuple):
    """Sums that stand for values · exp(level)."""

    level: DeviceArray
    """(k, R)"""
    values: DeviceArray
    """(k, R, C)"""


def new_records(device: Device, count: int, R: int, C: int) -> Records:
    return Records(device.empty(count, R), device.empty(count, R, C))


class Segments:
    """Adds up members[begin[s]:end[s]] for each s, a long segment in several tiers."""

    def __init__(self, device: Device, begin: Ints, end: Ints, members: Ints = NO_INTS) -> None:
        self._device, self._members = device, device.optional(members)
        self._tiers: list[tuple[DeviceArray, DeviceArray]] = []
        while (end - begin).max(initial=0) > STRIP:
            pieces = (end - begin + STRIP - 1) // STRIP
            after = np.cumsum(pieces)
            starts = np.repeat(begin - STRIP * (after - pieces), pieces)
            starts += STRIP * np.arange(len(starts))
            self._add_tier(starts, np.minimum(starts + STRIP, np.repeat(end, pieces)))
            begin, end = after - pieces, after
        self._add_tier(begin, end)

    def _add_tier(self, begin: Ints, end: Ints) -> None:
        self._tiers.append((self._device.upload(begin), self._device.upload(end)))

    def sum(self, records: Records, z: DeviceArray | None = None) -> Records:
        """With z (k, p), each record of a single column is multiplied by [1, z]."""
        _, R, C = records.values.shape
        members, C = self._members, C if z is None else 1 + z.shape[1]
        for begin, end in self._tiers:
            count = len(begin)
            out = new_records(self._device, count, R, C)
            self._device.launch(
                "gather_sums", count * R * C, *records, z, members, begin, end, count, R, C, *out
            )
            records, z, members = out, None, None
        return records


def running_sums(
    device: Device, records: Records, run: DeviceArray, reverse: bool, stride: int = 1
) -> Records:
    """Cumulative sums within each stretch of equal values in run (cells,)."""
    count, R, C = records.values.shape
    strips = -(-count // STRIP)

    def scan(totals: bool, carry: Records | tuple[None, None]) -> Records:
        out = new_records(device, strips if totals else count, R, C)
        device.launch(
            "scan_strips", strips * R * C,
            *records, run, len(run), stride, count, reverse, totals, R, C, *carry, *out,
        )  # fmt: skip
        return out

    if strips <= 1:
        return scan(False, (None, None))
    totals = scan(True, (None, None))
    return scan(False, running_sums(device, totals, run, reverse, stride * STRIP))


def column_sums(
    device: Device, x: DeviceArray, weight: DeviceArray | None = None, squared: bool = False
) -> Floats:
    """(C,) on the host: Σ weight · x, or Σ weight · x², over the rows of x (n, C)."""
    C = x.shape[1]
    across = min(1 << (C - 1).bit_length(), 32)
    while True:
        tiles = -(-len(x) // (STRIP * BLOCK // across))
        out = device.empty(tiles, C)
        threads = tiles * -(-C // across) * BLOCK
        device.launch("sum_tiles", threads, x, weight, squared, len(x), C, across, out)
        if tiles == 1:
            return np.asarray(out.get()[0])
        x, weight, squared = out, None, False


def weighted_gram(device: Device, z: DeviceArray, weight: DeviceArray) -> Floats:
    """(R, p, p) on the host: Σ weight · z zᵀ for z (n, p) and each column of weight (n, R)."""
    (n, p), R = z.shape, weight.shape[1]
    total, step = device.full(0.0, p, R * p), max(GRAM_VALUES // (R * p), 1)
    for first in range(0, n, step):
        rows, count = slice(first, first + step), min(step, n - first)
        weighted = device.empty(count, R * p)
        device.launch("weigh_rows", count * R * p, z[rows], weight[rows], count, R, p, weighted)
        total += device.matmul(z[rows].T, weighted)
    return _symmetric(total.get().reshape(p, R, p).swapaxes(0, 1))


def gram(device: Device, rows: DeviceArray) -> Floats:
    """(R, p, p) on the host: Σ u uᵀ for each matrix of rows (R, k, p)."""
    if len(rows) == 1:
        # The batched routine would give one long product to a single block.
        return _symmetric(device.matmul(rows[0].T, rows[0]).get()[None])
    return _symmetric(device.matmul(rows.transpose(0, 2, 1), rows).get())


def _symmetric(matrices: Floats) -> Floats:
    return np.ascontiguousarray(np.tril(matrices) + np.tril(matrices, -1).swapaxes(1, 2))
