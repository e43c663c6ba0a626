"""The cumulative incidence of each cause, for each group of some checked rows."""

from collections.abc import Callable

import numpy as np

from fastsurv._base.errors import InferenceWarning, warn
from fastsurv._models.curves.estimates import origins
from fastsurv._models.curves.occupancy import Estimates, estimate_occupancy, events_by_outcome
from fastsurv._models.curves.rows import SurvivalRows
from fastsurv._models.inference.hypotheses import TestResult, chi_squared_test, quadratic_form
from fastsurv_kernels.competing.incidence import incidence_curves
from fastsurv_kernels.runtime.arrays import Array, Floats, Ints


def estimate_incidence(
    rows: SurvivalRows, curve: Ints | None, n_curves: int, cause: Ints, count: int,
    start_time: float | None, aalen: bool,
) -> Estimates:  # fmt: skip
    """Each row's `cause` is one of `count`, or -1. The variance is Aalen's, or else Greenwood's."""
    counts, cells = rows.tally_and_locate(curve, n_curves)
    events = events_by_outcome(counts, cells, cause, count, rows.total_weight)
    value, spread, left = incidence_curves(counts, events, aalen)
    until = np.where(left == 0, np.inf, counts.time[counts.offsets[1:] - 1])
    ends = origins(rows, counts, start_time), until, rows.tolerance
    initial = np.zeros((2, count, n_curves))
    return Estimates(counts, counts.n_risk[None], events, value, spread, initial, *ends)


def robust_incidence(
    rows: SurvivalRows, curve: Ints | None, n_curves: int, cause: Ints, count: int,
    start_time: float | None,
) -> Estimates:  # fmt: skip
    """Two causes at a time, as states beside a third for the others and a last for the living.

    With all the causes as states, time would go as the cube of their number.
    """
    parts = []
    for first in range(0, count, 2):
        own, others = min(count - first, 2), count > 2
        target = np.where((cause >= first) & (cause < first + own), cause - first, own)
        alive = own + others
        moves = np.full(len(cause), alive), np.where(cause < 0, -1, target), alive + 1
        found = estimate_occupancy(rows, curve, n_curves, *moves, np.eye(alive + 1)[-1], start_time)
        parts.append((found.n_event[:own], found.value[:own], found.variance[:own]))
    n_event, value, variance = map(np.concatenate, zip(*parts, strict=True))
    return found._replace(
        n_risk=found.counts.n_risk[None],
        n_event=n_event,
        value=value,
        variance=variance,
        initial=np.zeros((2, count, n_curves)),
    )


def compare_incidence(
    rows: SurvivalRows, kind: Array, group: Ints, g: int, stratum: Ints | None, n_strata: int,
    scores: Callable[[Floats, Floats], tuple[Floats, Floats]],
) -> tuple[TestResult, Floats, Floats]:  # fmt: skip
    """The test, and the g groups' scores and their covariance, summed over the strata.

    A row's `kind` is 0 if it is censored, 1 if it fails from the cause, and 2 from another.
    """
    counts, cells = rows.tally_and_locate(stratum, n_strata)
    m = len(counts.time)
    table = np.bincount((kind * g + group) * np.int64(m) + cells.stop, rows.frequency, 3 * g * m)
    by_kind = table.reshape(3, g, m).astype(np.float64)
    score, covariance = np.zeros(g), np.zeros((g, g))
    for part in map(counts.cells, range(n_strata)):
        own = scores(by_kind[:, :, part], counts.time[part])
        score, covariance = score + own[0], covariance + own[1]

    # A group with nobody at risk at any event says nothing.
    tested = np.flatnonzero(covariance.diagonal() > 1e-12 * covariance.diagonal().max())[:-1]
    statistic = np.nan
    if len(tested):
        statistic = quadratic_form(score[tested], covariance[np.ix_(tested, tested)])
    if np.isnan(statistic):
        warn("The test is not defined, as the groups are not at risk together.", InferenceWarning)
    return chi_squared_test(statistic, len(tested), "score"), score, covariance
