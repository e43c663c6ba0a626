"""The event times that each row survives, arranged so that sums over them need no subtraction.

A row that survives event times lo to hi - 1 is given an anchor a in (lo, hi]: the end of its
stratum if it gets there, else the number in that range with the most trailing zero bits. Rows
that share an anchor only join as time moves towards it from either side, so their running sums
only grow. The cost is linear in rows, plus at most m log m for start-stop data.
"""

from typing import NamedTuple

import numpy as np

from fastsurv_kernels.rows.risk_sets import RiskSets, counting_order
from fastsurv_kernels.runtime.arrays import Ints

LEVEL_STEP = 128.0
"""A sum stands for its values times exp(level), and the rows' levels are multiples of this."""


class Spans(NamedTuple):
    low: Ints
    """(n,) the first event time that a row is at risk for and survives."""
    high: Ints
    """(n,) one past the last."""
    by_anchor: Ints
    """(n,) rows in order of anchor. Anchor 0 holds those that survive no event time."""
    offsets: Ints
    """(m + 2,) where each anchor's rows begin."""


def find_spans(sets: RiskSets) -> Spans:
    stratum_end = np.repeat(sets.stratum_times[1:], np.diff(sets.stratum_rows))
    high = np.minimum(sets.entry, stratum_end) if len(sets.entry) else stratum_end
    return spans_between((sets.slot + 1) >> 1, high, stratum_end, len(sets.end))


def spans_between(low: Ints, high: Ints, stratum_end: Ints, m: int) -> Spans:
    anchor = stratum_end
    if high is not stratum_end:
        shared_bits = np.maximum(np.frexp(low ^ high)[1] - 1, 0)
        anchor = np.where(high == stratum_end, high, high >> shared_bits << shared_bits)
    anchor = np.where(low < high, anchor, 0).astype(np.int32)
    return Spans(low, high, *counting_order(anchor, m + 1))
