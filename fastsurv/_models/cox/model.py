"""A Cox model with its data, ready to be evaluated or maximised."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import DataError, OptionError, shown
from fastsurv._base.options import as_floats
from fastsurv._data.rows.arrays import read_arrays
from fastsurv._data.rows.design import Design, Recipe, Term, load_design
from fastsurv._data.rows.sample import RowValues, Sample
from fastsurv._data.tables.conversion import on_host
from fastsurv._data.tables.labels import by_label
from fastsurv._models.protocols.resamples import Drawn
from fastsurv._models.protocols.units import Population
from fastsurv_kernels.competing.subdistribution import Subdistribution, subdistribution_weights
from fastsurv_kernels.cox.column_subsets import take_columns
from fastsurv_kernels.cox.data import CoxData, cox_data
from fastsurv_kernels.cox.derived_data import take_rows
from fastsurv_kernels.cox.likelihood import Likelihood, cox_likelihood
from fastsurv_kernels.cox.products import risk_scores
from fastsurv_kernels.cox.stable.evaluator import StableEvaluator
from fastsurv_kernels.cox.time_effects import TimeEffects
from fastsurv_kernels.rows.risk_sets import RowIndex, sorted_rows
from fastsurv_kernels.runtime.arrays import NO_FLOATS, Array, Bools, Floats
from fastsurv_kernels.runtime.newton import Solution, maximize, negligible_gain
from fastsurv_kernels.runtime.objective import Objective

TIES = ("efron", "breslow", "exact", "discrete")
EXACT_TIES = TIES[2:]

_MOST_EFRON_EVENTS = 1e10


class CoxModel(NamedTuple):
    """Holds only its own copies of the data. Coefficients here are those of the scaled columns."""

    names: tuple[str, ...]
    terms: tuple[Term, ...] | None
    sample: Sample
    data: CoxData
    ties: str
    n: int
    n_events: int
    matched: bool = False
    """Whether this is conditional logistic regression, with the strata as matched sets."""
    recipe: Recipe | None = None
    time_effects: TimeEffects | None = None
    """For effects that are functions of time. `data` holds the columns that those multiply."""
    firth: Bools | None = None
    """With Firth's penalty, the columns that can be estimated."""
    subdistribution: Subdistribution | None = None
    """For Fine and Gray's model, whose risk sets keep those who fail from another cause."""

    @property
    def has_exact_ties(self) -> bool:
        """Whether tied events share one term. Without ties, the four methods are one."""
        return self.ties in EXACT_TIES and self.data.has_ties

    @property
    def n_strata(self) -> int:
        return len(self.data.sets.stratum_rows) - 1

    @property
    def n_clusters(self) -> int:
        """Zero if there are none."""
        return self.sample.n_clusters

    @property
    def in_memory(self) -> bool:
        return self.data.covariates.n > 0

    @property
    def reach(self) -> Floats:
        """(p,) the most that a unit of each coefficient changes a linear predictor."""
        if self.time_effects is None:
            return self.data.covariates.reach
        largest = np.abs(self.time_effects.functions).max(axis=0)[self.time_effects.of_column]
        return np.asarray(self.data.covariates.reach * largest)

    @property
    def is_plain(self) -> bool:
        """Whether every backend has its likelihood."""
        extras = self.time_effects, self.firth, self.subdistribution
        return all(extra is None for extra in extras) and self.in_memory

    @property
    def population(self) -> Population:
        frequency = self.data.frequency if len(self.data.frequency) else None
        return Population(self.sample, self.data.row_weights, frequency, self.matched)

    def likelihood(self, one_of_many: bool = False) -> Likelihood:
        """On the CPU, with any penalty."""
        if self.time_effects is None and self.subdistribution is None:
            plain = cox_likelihood(self.data, self.ties, one_of_many)
        else:
            plain = self.stable_evaluator()
        if self.firth is None:
            return plain
        from fastsurv_kernels.cox import firth

        slopes: firth.Slopes = partial(firth.slopes_by_differences, plain, self.reach)
        if not (self.time_effects or self.has_exact_ties):
            slopes = partial(firth.slopes_by_sums, self.stable_evaluator())
        return firth.FirthLikelihood(plain, slopes, self.firth, self.data.covariates.scale)

    def maximize(self, likelihood: Objective, **options: Any) -> Solution:
        noise = negligible_gain(
            float(self.data.failure_weight.sum()), float(self.data.failures.sum())
        )
        return maximize(likelihood, self.reach, noise, **options)

    def score_variance(self, likelihood: Likelihood, beta: Floats) -> Floats:
        cluster = None if self.sample.cluster is None else self.in_order(self.sample.cluster)
        return likelihood.score_variance(beta, cluster, self.sample.n_clusters)

    def sandwich(self, likelihood: Likelihood, solution: Solution) -> Floats:
        """The robust covariance."""
        bread = solution.covariance
        covariance = bread @ self.score_variance(likelihood, solution.beta) @ bread
        return (covariance + covariance.T) / 2

    def stable_evaluator(self, efron: bool | None = None) -> StableEvaluator:
        """For residuals: by default Efron's after an exact fit, and Breslow's after a discrete."""
        efron = self.ties in ("efron", "exact") if efron is None else efron
        tied = self.data.failures if efron else NO_FLOATS
        if self.subdistribution is not None:
            from fastsurv_kernels.competing.fine_gray import fine_gray_evaluator

            return fine_gray_evaluator(self.data, tied, self.subdistribution, self.time_effects)
        if self.time_effects is None:
            return StableEvaluator(self.data, tied)
        from fastsurv_kernels.cox.varying import VaryingEvaluator

        return VaryingEvaluator(self.data, tied, self.time_effects, self.sample.rows.time_code)

    def with_columns(self, columns: Array, buffer: Floats = NO_FLOATS) -> "CoxModel":
        """For its likelihood alone, with a copy of some columns. See `take_columns`."""
        effects = self.time_effects
        return self._replace(
            data=take_columns(self.data, columns, buffer),
            time_effects=effects and effects._replace(of_column=effects.of_column[columns]),
            firth=None if self.firth is None else self.firth[columns],
        )

    def with_offset(self, more: Floats) -> "CoxModel":
        offset = more + self.data.offset if len(self.data.offset) else more
        return self._replace(data=self.data._replace(offset=offset))

    def with_firth(self) -> "CoxModel":
        plain = self._replace(firth=None)
        return self._replace(firth=plain.maximize(plain.likelihood(), max_iter=0).estimated)

    def resampled(self, drawn: Drawn) -> "CoxModel":
        """The model of a replicate, whose input rows are those drawn."""
        old, sample = self.data, self.sample
        data, position = take_rows(old, *drawn[:4])
        scale = data.covariates.scale * old.covariates.scale
        data = data._replace(covariates=data.covariates._replace(scale=scale))
        source = sorted_rows(drawn.rows.astype(np.int32), position)
        times = old.sets.slot[source[data.sets.first_failure]] >> 1
        index = RowIndex(data.sets, position, sample.rows.time_code[times])
        stop, effects, kept = self.in_order(sample.stop), self.time_effects, self.subdistribution
        if kept is not None:
            # The censoring curve is estimated afresh.
            rows = stop[source], index.time_code, kept.censored[source], kept.group[source]
            kept = subdistribution_weights(data, *rows, len(kept.uncensored))
        model = self._replace(
            sample=Sample(index, None, {}, sample.times, stop[drawn.rows], None, 0, None, (), 0.0),
            data=data,
            time_effects=effects and effects._replace(functions=effects.functions[times]),
            subdistribution=kept,
        )
        return model if self.firth is None else model.with_firth()

    def eta(self, beta: Floats) -> Floats:
        """(n,) the sorted rows' linear predictors. Equal rows get equal bits."""
        scores = risk_scores(self.data, beta, 1.0, 0.0)
        assert scores is not None
        return scores.eta

    def in_order(self, values: Array) -> Array:
        """One value for each row of `sample`, sorted as the index is."""
        return sorted_rows(values, self.sample.rows.position)

    def by_input_row(self, values: Floats) -> Floats:
        """The sorted rows' values in the order of the input, with NaN for a dropped row."""
        result = values[self.sample.input_position]
        if self.sample.used is not None:
            result[~self.sample.used] = np.nan
        return result

    def scaled(self, option: str, coef: Any, ignored: Any = False) -> Floats:
        """The user's coefficients, checked. NaN counts as zero where `ignored` is true."""
        p = len(self.names)
        absent = 0.0 if option == "init" else None
        values = as_floats(on_host(by_label(option, coef, self.names, absent)))
        if values.shape != (p,) or not np.all(np.isfinite(values) | (np.isnan(values) & ignored)):
            raise OptionError(
                f"{option} must hold {p} finite numbers, one per coefficient, not {shown(coef)}."
            )
        return np.asarray(np.nan_to_num(values) * self.data.covariates.scale)


def refuse_time_effects(varies: bool, what: str) -> None:
    if varies:
        raise OptionError(f"{what} is not available for a model with terms in time().")


def build_model(sample: Sample, values: RowValues, design: Design, ties: str) -> CoxModel:
    data = cox_data(sample.rows, load_design(design, sample), *values)
    n = len(sample.stop) if values.frequency is None else int(values.frequency.sum())
    n_events = int(np.add.reduce(data.failures))
    if ties == "efron" and n_events > _MOST_EFRON_EVENTS:
        raise DataError(
            f"The frequencies add up to {n_events:,} events, and Efron's method takes time for "
            "each. Use ties='breslow', or weights."
        )
    if design.time_effects and ties in EXACT_TIES and data.has_ties:
        raise OptionError("With tied events, terms in time() need ties='efron' or 'breslow'.")
    extras = design.recipe, design.time_effects
    return CoxModel(design.names, design.terms, sample, data, ties, n, n_events, False, *extras)


class FitState(NamedTuple):
    """What later analyses need, in the model's scaled units."""

    model: CoxModel
    solution: Solution
    covariance: Floats
    """Robust where that is on."""
    missing: dict[str, int]
    warnings: tuple[str, ...]
    dropped: dict[str, int]


def model_from_arrays(
    time: Any,
    event: Any,
    X: Any,
    optional: dict[str, Any],
    names: Any,
    ties: str,
    merge_times: bool,
) -> tuple[CoxModel, Floats | None]:
    """The model and its case weights. `optional` holds `coxph_arrays`' other arrays, or None."""
    counted = ties in EXACT_TIES
    sample, values, design = read_arrays(time, event, X, optional, names, counted, merge_times)
    return build_model(sample, values, design, ties), values.weights
