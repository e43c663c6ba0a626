"""The censoring weights of Fine and Gray's subdistribution risk sets.

A row with a competing event at T has the weight G(t−) / G(T−) at each later event time t, where G
is the Kaplan-Meier curve of the censoring times in its stratum and censoring group.
"""

from typing import NamedTuple

import numpy as np

from fastsurv_kernels.cox.data import CoxData, sum_over_failures
from fastsurv_kernels.curves.counts import count_rows
from fastsurv_kernels.curves.product_limit import product_limit
from fastsurv_kernels.rows.risk_sets import row_strata
from fastsurv_kernels.runtime.arrays import Bools, Floats, Ints


class Subdistribution(NamedTuple):
    """n sorted rows, m event times, k censoring groups, and the c cells of the curves G."""

    factor: Floats
    """(n,) 1 / G(T−) for a row that fails from another cause, else 0."""
    later: Ints
    """(n,) the first event time after the row's own time, or -1."""
    group: Ints
    """(n,)"""
    uncensored: Floats
    """(k, m) G(t−). As in cmprsk, it is zero after a group's last time."""
    share: Floats
    """(k, m) each group's share of the failures."""
    time: Ints
    """(n,) time codes."""
    censored: Bools
    """(n,)"""
    cell: Ints
    """(n,)"""
    n_risk: Floats
    """(c,)"""
    n_censored: Floats
    """(c,)"""


def subdistribution_weights(
    data: CoxData, time: Ints, event_time: Ints, censored: Bools, group: Ints, n_groups: int
) -> Subdistribution:
    """`time`, `censored` and `group` are (n,), in sorted order. `event_time` is (m,)."""
    sets, n_strata = data.sets, len(data.sets.stratum_rows) - 1
    n_times, sizes = int(time.max()) + 1, np.diff(sets.stratum_rows)
    curve = row_strata(sets) * np.int32(n_groups) + group
    weight = data.weight if len(data.weight) else None
    codes = np.arange(n_times, dtype=np.float64)
    counts, cells = count_rows(
        codes, time, censored, None, curve, n_strata * n_groups, weight, locate=True
    )
    assert cells is not None
    before = np.append(1.0, product_limit(counts.offsets, counts.n_risk, counts.n_event).survival)
    before[counts.offsets] = 1.0
    own = before[cells.stop]

    later = np.minimum(sets.slot >> 1, np.repeat(sets.stratum_times[1:], sizes)) - 1
    later[later < np.repeat(sets.stratum_times[:-1], sizes)] = -1
    competing = ~censored & (sets.slot & 1 == 0) & (later >= 0)
    factor = np.divide(1.0, own, out=np.zeros(len(own)), where=competing)
    if n_groups == 1:
        uncensored = own[sets.first_failure][None]
        share = np.ones_like(uncensored)
    else:
        stratum = np.repeat(np.arange(n_strata), np.diff(sets.stratum_times))
        wanted = stratum * n_groups + np.arange(n_groups)[:, None]
        keys = counts.curve * n_times + counts.time.astype(np.int64)
        following = np.searchsorted(keys, wanted * n_times + event_time)
        uncensored = np.where(following < counts.offsets[wanted + 1], before[following], 0.0)
        failing = [
            sum_over_failures(sets, data.row_weights * (group == k)) for k in range(n_groups)
        ]
        share = np.array(failing) / data.failure_weight
    of_cells = cells.stop, counts.n_risk, counts.n_event
    return Subdistribution(factor, later, group, uncensored, share, time, censored, *of_cells)
