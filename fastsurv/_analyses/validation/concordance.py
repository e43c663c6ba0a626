"""Harrell's and Uno's concordance, with the infinitesimal jackknife's standard error."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._analyses.validation.censoring import stay_uncensored
from fastsurv._base.errors import DataError, InferenceWarning, OptionError, warn
from fastsurv._base.options import check_choice, check_flag, check_time
from fastsurv._data.rows.arrays import read_arrays
from fastsurv._data.tables.conversion import as_column
from fastsurv._data.tables.table import check_index
from fastsurv._data.tables.values import as_finite, refuse_missing
from fastsurv._models.curves.steps import ratio
from fastsurv._models.protocols.risks import Outcomes, Risks, sorted_outcomes
from fastsurv._output.coefficients import critical_value
from fastsurv_kernels.curves.pairs import Pairing, count_pairs
from fastsurv_kernels.rows.risk_sets import index_risk_sets, row_strata, sorted_rows
from fastsurv_kernels.rows.time_codes import code_times, snap
from fastsurv_kernels.runtime.arrays import Floats, Ints

_TITLES = {
    "harrell": "Harrell's",
    "uno": "Uno's",
    "collett": "Harrell's (Collett's rule for ties)",
    "gonen-heller": "Gönen and Heller's",
}
CONCORDANCES = tuple(_TITLES)


@dataclass(frozen=True, kw_only=True)
class Concordance:
    """The pairs are counted with their weights. For Gönen and Heller's measure they are NaN."""

    estimate: float
    se: float
    method: str
    concordant: float = np.nan
    discordant: float = np.nan
    tied: float = np.nan
    """Pairs with equal risk scores, which count as half."""

    def confint(self, *, confidence_level: float = 0.95) -> Floats:
        """The lower and upper Wald limit, within 0 and 1."""
        margin = critical_value(confidence_level) * self.se
        return np.clip([self.estimate - margin, self.estimate + margin], 0, 1)

    def __str__(self) -> str:
        return f"{_TITLES[self.method]} concordance: {self.estimate:.4f} (se {self.se:.4f})"


def concordance(
    time: ArrayLike,
    event: ArrayLike,
    risk: ArrayLike,
    *,
    start: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    frequency: ArrayLike | None = None,
    cluster: ArrayLike | None = None,
    method: str = "harrell",
    tau: float | None = None,
    merge_times: bool = True,
) -> Concordance:
    """The concordance of any risk score, where a higher score should mean an earlier event.

    The arrays are those of `coxph_arrays`, and `method` and `tau` those of `CoxFit.concordance`.
    """
    check_choice("method", method, CONCORDANCES[:3])
    optional = {"start": start, "strata": strata, "weights": weights, "frequency": frequency}
    optional["cluster"], merge_times = cluster, check_flag("merge_times", merge_times)
    sample, values, _ = read_arrays(time, event, None, optional, None, False, merge_times)
    column = as_column("risk", risk)
    if len(column.values) != len(sample.input_position):
        raise DataError(
            f"risk has {len(column.values)} rows, but 'time' has {len(sample.input_position)}."
        )
    check_index("risk", column.row_labels, sample.row_labels)
    refuse_missing(column)
    outcomes = sorted_outcomes(sample, values)
    return pair_concordance(outcomes, outcomes.sort(as_finite(column, None)), method, tau)


def concordance_of(risks: Risks, method: Any, tau: Any, has_clusters: bool) -> Concordance:
    """With no score that ranks the rows at every time, their risks by `tau` do."""
    outcomes, score = risks.outcomes, risks.score
    check_choice("method", method, CONCORDANCES[: 3 if outcomes.competing is None else 2])
    if has_clusters and outcomes.sample.cluster is None:
        warn(
            "The fit has clusters, but this error takes the new rows as independent. Give them the "
            "column of the formula's cluster() or of a frailty's group, or use fs.concordance.",
            InferenceWarning,
        )
    if outcomes.competing is not None and outcomes.sample.start is not None:
        raise OptionError("With competing risks, concordance needs Surv(time, cause).")
    if score is None:
        horizon = outcomes.sample.event_times.max() if tau is None else check_time("tau", tau)
        (score,) = risks.hazards(np.array([horizon]))
    if np.isnan(score).any():
        raise DataError("The model has no prediction for some of the rows. See its report.")
    return pair_concordance(outcomes, np.minimum(score, np.finfo(float).max), method, tau)


def pair_concordance(
    outcomes: Outcomes, score: Floats, method: str, tau: Any = None
) -> Concordance:
    sample, sets, weight = outcomes.sample, outcomes.sample.rows.sets, outcomes.weight
    uncensored, compared_end = np.broadcast_to(1.0, len(weight)), sets.first_failure
    if method == "uno":
        if len(sets.entry):
            raise OptionError("Uno's weights need Surv(time, event). Use method='harrell'.")
        uncensored = stay_uncensored(outcomes, pooled=False)[0]
    elif method == "collett":
        compared_end = _first_rows_at_event_times(outcomes)
    time_weight = uncensored[sets.first_failure] ** -2.0
    if tau is not None:
        limit = snap(np.array([check_time("tau", tau)]), sample.times, sample.tolerance)
        time_weight = time_weight * (sample.event_times <= limit)
    rank, distinct = code_times(score, 0.0)
    pairing = Pairing(sets, compared_end, rank, len(distinct), weight, time_weight)
    first, later = count_pairs(pairing)
    if outcomes.competing is not None:
        first, later = np.add((first, later), _competing_pairs(outcomes, pairing, uncensored))
    concordant, discordant, tied = np.maximum(np.einsum("i,ij->j", weight, first), 0)
    first += later
    partners = first[:, 0] + first[:, 1] + first[:, 2]
    if method == "collett":
        together = np.bincount(sets.slot, weight, 2 * len(sets.end) + 1)[sets.slot]
        own_time = np.append(time_weight, 0.0)[sets.slot >> 1]
        partners += outcomes.event * own_time * (together - weight / outcomes.counts)
    pairs = float(np.sum(weight * partners)) / 2
    if not pairs > 0:
        raise DataError("No two rows can be compared: nobody is known to outlive an event.")
    estimate = (concordant + tied / 2) / pairs
    influence = weight * (first[:, 0] + first[:, 2] / 2 - estimate * partners) / pairs
    counts = {"concordant": float(concordant), "discordant": float(discordant), "tied": float(tied)}
    se = jackknife_error(outcomes, influence)
    return Concordance(estimate=float(estimate), se=se, method=method, **counts)


def _competing_pairs(outcomes: Outcomes, own: Pairing, uncensored: Floats) -> tuple[Floats, Floats]:
    """As `count_pairs`, for Wolbers's pairs of an event with an earlier competing one.

    They are the pairs of a second index, in which a row enters when it fails from another cause.
    """
    sets, competing, time = own.sets, np.asarray(outcomes.competing), 2 * outcomes.stop
    end = 2 * len(outcomes.sample.times)
    stop, start = np.where(competing, end, time + 1), time + competing
    strata = row_strata(sets), len(sets.stratum_rows) - 1
    late, position, _ = index_risk_sets(stop, outcomes.event == 1, end + 1, start, *strata)
    factor = np.where(competing, ratio(1.0, uncensored), outcomes.event)
    rank, weight = (sorted_rows(v, position) for v in (own.rank, own.weight * factor))
    pairing = Pairing(late, late.first_failure, rank, own.n_ranks, weight, np.sqrt(own.time_weight))
    first, later = count_pairs(pairing)
    return first[position], later[position] * factor[:, None]


def jackknife_error(outcomes: Outcomes, influence: Floats) -> float:
    """From each row's influence on an estimate, by cluster or else by person."""
    sample = outcomes.sample
    if sample.cluster is None:
        return float(np.sqrt(np.sum(influence**2 / outcomes.counts)))
    if sample.n_clusters == 1:
        warn("All rows are in one cluster, so the error is NaN.", InferenceWarning)
        return np.nan
    by_cluster = np.bincount(sorted_rows(sample.cluster, sample.rows.position), influence)
    return float(np.sqrt(np.sum(by_cluster**2)))


def _first_rows_at_event_times(outcomes: Outcomes) -> Ints:
    sets, stop = outcomes.sample.rows.sets, outcomes.stop
    opens = np.diff(stop, prepend=-1) != 0
    opens[sets.stratum_rows[:-1]] = True
    return np.asarray(np.flatnonzero(opens)[np.cumsum(opens)[sets.first_failure] - 1], np.int32)
