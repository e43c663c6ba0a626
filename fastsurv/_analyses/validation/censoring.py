"""The chance of not having been censored, by which outcomes are weighted."""

import numpy as np

from fastsurv._models.curves.steps import ratio
from fastsurv._models.protocols.risks import Outcomes
from fastsurv_kernels.curves.counts import running_sums
from fastsurv_kernels.runtime.arrays import Floats


def stay_uncensored(outcomes: Outcomes, pooled: bool) -> tuple[Floats, Floats]:
    """Kaplan and Meier's chance of no censoring before each row's time (n,), and through it.

    Those who fail at a time are no longer at risk of being censored at it.
    """
    stop, size = outcomes.stop, len(outcomes.sample.times)
    if pooled:
        cell, offsets = size - 1 - stop, np.array([0, size], np.int32)
    else:
        first_rows = outcomes.sample.rows.sets.stratum_rows
        opens = np.diff(stop, prepend=-1) != 0
        opens[first_rows[:-1]] = True
        cell = np.cumsum(opens, dtype=np.int32) - 1
        offsets = np.append(cell[first_rows[:-1]], cell[-1] + 1).astype(np.int32)
    failed = outcomes.weight * outcomes.ended
    failing, censored = (
        np.bincount(cell, w, offsets[-1]).astype(np.float64, copy=False)
        for w in (failed, outcomes.weight - failed)
    )
    later = np.roll(running_sums(offsets, failing + censored), 1)
    later[offsets[:-1]] = 0.0
    with np.errstate(divide="ignore"):
        logs = np.log1p(-ratio(censored, later + censored))
    through = running_sums(offsets, logs, backward=True)
    before = np.roll(through, -1)
    before[offsets[1:] - 1] = 0.0
    return np.exp(before)[cell], np.exp(through)[cell]
