"""A Cox model with its data, ready to be evaluated or maximised."""

from typing import Any, NamedTuple

import numpy as np

from fastsurv._errors import DataError, OptionError, shown
from fastsurv._input.columns import on_host
from fastsurv._input.design import Design, Term, load_design
from fastsurv._input.sample import RowValues, Sample
from fastsurv_kernels.arrays import NO_FLOATS, Floats, Ints
from fastsurv_kernels.backend import Likelihood
from fastsurv_kernels.cox_data import CoxData, cox_data
from fastsurv_kernels.cpu.guarded import GuardedEvaluator
from fastsurv_kernels.cpu.likelihood import cox_likelihood
from fastsurv_kernels.newton import Solution, maximize, negligible_gain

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

    @property
    def has_exact_ties(self) -> bool:
        """Whether tied events share one term. Without ties, the four methods are one."""
        return self.ties in EXACT_TIES and self.data.has_ties

    @property
    def ratio_name(self) -> str:
        return "odds ratio" if self.ties == "discrete" else "hazard ratio"

    def likelihood(self, one_of_many: bool = False) -> Likelihood:
        return cox_likelihood(self.data, self.ties, one_of_many)

    def maximize(self, likelihood: Likelihood, **options: Any) -> Solution:
        noise = negligible_gain(
            float(self.data.failure_weight.sum()), float(self.data.failures.sum())
        )
        return maximize(likelihood, self.data.covariates.reach, noise, **options)

    def score_variance(self, likelihood: Likelihood, beta: Floats) -> Floats:
        cluster: Ints | None = None
        if self.sample.cluster is not None:
            cluster = np.empty_like(self.sample.cluster)
            cluster[self.sample.rows.position] = self.sample.cluster
        return likelihood.score_variance(beta, cluster, self.sample.n_clusters)

    def sandwich(self, likelihood: Likelihood, solution: Solution) -> Floats:
        """The robust covariance."""
        bread = solution.covariance
        covariance = bread @ self.score_variance(likelihood, solution.beta) @ bread
        return (covariance + covariance.T) / 2

    def guarded(self) -> GuardedEvaluator:
        """For residuals: Efron's after an exact fit, and Breslow's after a discrete one."""
        efron = self.ties in ("efron", "exact")
        return GuardedEvaluator(self.data, self.data.failures if efron else NO_FLOATS)

    def scaled(self, option: str, coef: Any, ignored: Any = False) -> Floats:
        """The user's coefficients, checked. NaN counts as zero where `ignored` is true."""
        p = len(self.names)
        try:
            values = np.atleast_1d(np.asarray(on_host(coef), np.float64))
        except (TypeError, ValueError):
            values = np.empty(p + 1)
        if values.shape != (p,) or not np.all(np.isfinite(values) | (np.isnan(values) & ignored)):
            raise OptionError(
                f"{option} must hold {p} finite numbers, one per coefficient, not {shown(coef)}."
            )
        return np.asarray(np.nan_to_num(values) * self.data.covariates.scale)


def build_model(sample: Sample, values: RowValues, design: Design, ties: str) -> CoxModel:
    data = cox_data(sample.rows, load_design(design, sample), *values)
    n = len(sample.stop) if values.frequency is None else int(values.frequency.sum())
    n_events = int(np.add.reduce(data.failures))
    if ties == "efron" and n_events > _MOST_EFRON_EVENTS:
        raise DataError(
            f"The frequencies add up to {n_events:,} events, and Efron's method takes time for "
            "each. Use ties='breslow', or weights."
        )
    return CoxModel(design.names, design.terms, sample, data, ties, n, n_events)
