"""Harrell's and Uno's concordance, with the infinitesimal jackknife's standard error."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._analyses.validation.outcomes import (
    Outcomes,
    fit_outcomes,
    sort_outcomes,
    stay_uncensored,
)
from fastsurv._base.errors import DataError, InferenceWarning, OptionError, warn
from fastsurv._base.options import check_choice, check_flag, check_time
from fastsurv._data.rows.arrays import read_arrays
from fastsurv._data.tables.conversion import as_column
from fastsurv._data.tables.table import check_index
from fastsurv._data.tables.values import as_finite, refuse_missing
from fastsurv._models.cox.fitted import FittedCox
from fastsurv._output.coefficients import critical_value
from fastsurv_kernels.curves.pairs import Pairing, count_pairs
from fastsurv_kernels.rows.risk_sets import sorted_rows
from fastsurv_kernels.rows.time_codes import code_times, snap
from fastsurv_kernels.runtime.arrays import Floats, Ints

_TITLES = {
    "harrell": "Harrell's",
    "uno": "Uno's",
    "collett": "Harrell's (Collett's rule for ties)",
    "gonen-heller": "Gönen and Heller's",
}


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
    check_choice("method", method, list(_TITLES)[:3])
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
    eta = as_finite(column, None)
    return pair_concordance(
        sort_outcomes(sample, values, eta, np.zeros(len(eta), np.int32)), method, tau
    )


def concordance_of_fit(
    fit: FittedCox, data: Any, method: Any, tau: Any, weights: Any
) -> Concordance:
    if check_choice("method", method, _TITLES) != "gonen-heller":
        outcomes = fit_outcomes(fit, data, weights, "Concordance", clustered=True)
        if outcomes.sample.cluster is None and _has_clusters(fit):
            warn(
                "The fit has clusters, but this error takes the new rows as independent. Put "
                "cluster() in the formula and its column in the new data, or use fs.concordance.",
                InferenceWarning,
            )
        return pair_concordance(outcomes, method, tau)
    if not (data is tau is weights is None):
        raise OptionError("Gönen and Heller's measure uses no outcomes, so no new_data or tau.")
    from fastsurv._analyses.validation.gonen_heller import gonen_heller

    estimate, se = gonen_heller(fit._proportional("Concordance"))
    return Concordance(estimate=estimate, se=se, method=method)


def _has_clusters(fit: FittedCox) -> bool:
    if fit._summary is None:
        return fit._fitted.model.n_clusters > 0
    # A fit without rows keeps their counts only as the lines of its report.
    return any(", clusters = " in line for line in fit._facts.rows)


def pair_concordance(outcomes: Outcomes, method: str, tau: Any = None) -> Concordance:
    sample, sets, weight = outcomes.sample, outcomes.sample.rows.sets, outcomes.weight
    time_weight, compared_end = np.ones(len(sets.end)), sets.first_failure
    if method == "uno":
        if len(sets.entry):
            raise OptionError("Uno's weights need Surv(time, event). Use method='harrell'.")
        time_weight = stay_uncensored(outcomes, pooled=False)[0][sets.first_failure] ** -2.0
    elif method == "collett":
        compared_end = _first_rows_at_event_times(outcomes)
    if tau is not None:
        limit = snap(np.array([check_time("tau", tau)]), sample.times, sample.tolerance)
        time_weight = time_weight * (sample.event_times <= limit)
    rank, distinct = code_times(outcomes.eta, 0.0)
    first, later = count_pairs(
        Pairing(sets, compared_end, rank, len(distinct), weight, time_weight)
    )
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
