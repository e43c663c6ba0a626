"""A Cox model with a frailty, fitted by its penalised partial likelihood."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import DataError, InferenceWarning, Problem
from fastsurv._data.formula.frame import ModelFrame
from fastsurv._models.cox.diagnosis import diagnose
from fastsurv._models.cox.fitting import in_user_units
from fastsurv._models.cox.model import CoxModel, build_model
from fastsurv._models.cox.submodels import CoxSubmodels
from fastsurv._models.frailty.cox_hazards import cox_conditional
from fastsurv._models.frailty.groups import Grouping, name_missing, read_grouping
from fastsurv._models.frailty.search import Estimates, Facts
from fastsurv._models.protocols.resamples import Drawn
from fastsurv._models.protocols.units import Population
from fastsurv._output.results import RowSummary
from fastsurv_kernels.frailty.group_sums import GroupSums
from fastsurv_kernels.frailty.inverse import (
    NOTICEABLE,
    Blocks,
    Inverse,
    approximation_error,
    diagonal_inverse,
    exact_blocks,
    exact_inverse,
    low_rank_inverse,
)
from fastsurv_kernels.frailty.mixing import Mixing
from fastsurv_kernels.frailty.profile import ProfileLikelihood
from fastsurv_kernels.frailty.stirling import rising_excess
from fastsurv_kernels.runtime.arrays import Bools, Floats
from fastsurv_kernels.runtime.newton import Solution

_ROUGH, _PRECISE = 1e-2, 1e-8


class CoxFrailty(NamedTuple):
    """A `FrailtyModel`."""

    model: CoxModel
    grouping: Grouping
    mixing: Mixing
    facts: Facts
    plain: Solution
    """Without the frailty."""
    sparse: bool
    options: dict[str, Any]
    """The solver's."""

    def search(self, restricted: bool, held: Mapping[int, float]) -> "CoxSearch":
        return CoxSearch(self, restricted, held)

    @property
    def population(self) -> Population:
        return self.model.population

    def resampled(self, drawn: Drawn) -> "CoxFrailty":
        model, groups = self.model.resampled(drawn), self.grouping.resampled(drawn)
        plain = model.maximize(model.likelihood(), **self.options)
        return self._replace(
            model=model, grouping=groups._replace(code=model.in_order(groups.code)), plain=plain
        )

    def plain_submodels(self) -> CoxSubmodels:
        return CoxSubmodels(self.model, self.plain)

    def group_sums(self) -> GroupSums:
        data, grouping = self.model.data, self.grouping
        return GroupSums(data, self.model.ties == "efron", grouping.code, grouping.size)


def cox_frailty(
    frame: ModelFrame,
    data: Any,
    group: Any,
    mixing: Mixing,
    ties: str,
    sparse: bool,
    **options: Any,
) -> CoxFrailty:
    grouping, sample = read_grouping(frame.sample, data, group)
    model = build_model(sample, frame.values, frame.design, ties)
    plain = model.maximize(model.likelihood(), **options)
    assert model.recipe is not None
    left_out = sample.dropped, name_missing(frame.missing, group)
    facts = Facts(
        f"Cox proportional hazards model ({ties.capitalize()} ties)",
        "hazard ratio",
        model.names,
        model.terms,
        RowSummary(model.recipe.formula, model.n, model.n_events, *left_out, 0, model.n_strata),
        plain.loglik,
    )
    result = CoxFrailty(model, grouping, mixing, facts, plain, sparse, options)
    _check_identified(model, grouping, result.group_sums(), plain.estimated)
    return result


class CoxSearch:
    """A `ModelSearch`. C is the log frailties' penalised information, and V their covariance."""

    def __init__(self, own: CoxFrailty, restricted: bool, held: Mapping[int, float]) -> None:
        self._own, self._restricted, self._sums = own, restricted, own.group_sums()
        model, self._plain = own.model, own.plain
        self.events, self.maximises = self._sums.events, own.mixing.gamma
        self._base, self._free = np.zeros(len(model.names)), own.plain.estimated | bool(held)
        for j, value in held.items():
            self._base[j], self._free[j] = value * model.data.covariates.scale[j], False
        if held:
            self._plain = model.maximize(
                model.likelihood(), base=self._base, free=self._free, **own.options
            )
            self._free &= own.plain.estimated | self._plain.estimated
        self._mixing, self._solution = own.mixing._replace(variance=0.0), self._plain
        self._profile = self._afresh()

    def move(self, variance: float) -> None:
        if variance == self._mixing.variance:
            return
        self.__dict__.pop("_inverse", None)
        self._mixing = self._mixing._replace(variance=variance)
        if not variance:
            self._solution = self._plain
            return
        # Infinite coefficients are recognised on the way out from zero.
        if self._plain.infinite.any() or not self._solution.converged:
            self._profile = self._afresh()
        elif not self._restricted:
            # The frailties take a share of the information that grows with this.
            self._profile.precision = _ROUGH / math.sqrt(1 + variance * self.events.max())
        self._profile.mixing = self._mixing
        self._maximize()

    def loglik(self) -> float:
        """Exact for the gamma, as by the EM algorithm, and Laplace's for the lognormal."""
        theta, solution = self._mixing.variance, self._solution
        if not solution.converged:
            return math.nan
        loglik = solution.loglik
        if not theta:
            return loglik
        if self._mixing.gamma:
            return loglik + float(rising_excess(1 / theta, self.events)[0].sum())
        return loglik - (len(self.events) * math.log(theta) + self._inverse.log_determinant) / 2

    def criterion(self) -> float:
        solution = self._solution
        if not (self._restricted and solution.converged):
            return self.loglik()
        kept = np.ix_(*[solution.estimated & ~self._plain.infinite] * 2)
        return self.loglik() + float(np.linalg.slogdet(solution.covariance[kept])[1]) / 2

    def excess(self) -> float:
        """The log of the penalty, over what it would be if this variance were right."""
        theta, u = self._mixing.variance, self._effects
        if self._mixing.gamma:
            seen, due = np.sum(np.expm1(u) - u), rising_excess(1 / theta, self.events)[1].sum()
        else:
            seen, due = np.sum(u * u), np.sum(theta - self._covariance(self._restricted).diagonal)
        return math.log(max(seen, 1e-300) / max(due, 1e-300))

    def estimates(self, estimated: bool) -> Estimates:
        rough = self._profile.precision > _PRECISE
        if self._mixing.variance and self._solution.converged and rough:
            self._profile.precision = _PRECISE
            self._maximize()
        own, solution, (count, p) = self._own, self._solution, (len(self.events), len(self._free))
        problems = diagnose(own.model, solution, own.options["max_iter"], False)
        u, regression, covariance = np.zeros(count), np.zeros((count, p)), solution.covariance
        inverse, variance_se = Inverse(u, regression[:, :0], 0.0), math.nan
        effects_se = u if solution.converged else u * np.nan
        if self._mixing.variance and solution.converged:
            u, inverse = self._effects, self._inverse
            regression, covariance = self._coefficients()
            effects_se = np.sqrt(self._covariance(True).diagonal)
            variance_se = self._variance_se() if estimated else math.nan
            problems += self._approximation_problems()
        if own.sparse and np.isnan(covariance).any():
            message = "The sparse approximation gives no standard errors here. Leave out sparse."
            problems.append((message, InferenceWarning))
        fitted = own.model, own.grouping, solution.beta, covariance, u, regression, inverse
        return Estimates(
            *in_user_units(own.model, solution, covariance),
            variance_se,
            u,
            effects_se,
            int(np.count_nonzero(solution.estimated)),
            solution.converged and not solution.infinite.any(),
            problems,
            cox_conditional(*fitted),
        )

    def _maximize(self) -> None:
        self._solution = self._own.model.maximize(
            self._profile, base=self._profile.beta, free=self._free, **self._own.options
        )
        # A column that has lost its information cannot have reached the maximum.
        if np.any(self._plain.estimated & ~self._solution.estimated):
            self._solution = self._solution._replace(
                converged=False, estimated=self._plain.estimated
            )

    def _afresh(self) -> ProfileLikelihood:
        beta = self._base if self._plain.infinite.any() else self._plain.beta
        return ProfileLikelihood(self._sums, self._mixing, beta)

    @property
    def _effects(self) -> Floats:
        return self._profile.effects_at(self._solution.beta)

    @cached_property
    def _inverse(self) -> Inverse:
        curvature = self._profile.curvature
        if self._own.sparse:
            return diagonal_inverse(curvature)
        return (
            exact_inverse(curvature, self._blocks) if self._blocks else low_rank_inverse(curvature)
        )

    @cached_property
    def _blocks(self) -> Blocks | None:
        return exact_blocks(self._own.group_sums())

    def _approximation_problems(self) -> list[Problem]:
        if self._own.sparse or self._blocks:
            return []
        error = approximation_error(self._profile.curvature, self._inverse)
        start = "With this many linked groups, the frailties' information is approximated, and "
        if self._mixing.gamma:
            # Only each group's own share of the error matters.
            rest = (
                "the standard errors of frailties() and of predictions may be a few per cent out. "
                "The variance, the coefficients and their errors are exact."
            )
            return [(start + rest, InferenceWarning)] * (error > 1e-4 * len(self.events))
        rest = (
            f"the log-likelihood may be out by about {float(f'{error:.1g}'):g}, which biases the "
            "variance. A gamma frailty's estimates need no approximation."
        )
        return [(start + rest, InferenceWarning)] * (error > NOTICEABLE)

    def _coefficients(self) -> tuple[Floats, Floats]:
        """-∂u/∂β (G, p) and the coefficients' covariance."""
        profile, solution = self._profile, self._solution
        if not self._own.sparse:
            return profile.regression, solution.covariance
        regression = self._inverse.own[:, None] * profile.cross
        kept = np.ix_(*[solution.estimated & ~solution.infinite] * 2)
        information = (profile.information - profile.cross.T @ regression)[kept]
        covariance = np.zeros_like(solution.covariance)
        try:
            np.linalg.cholesky(information)
            covariance[kept] = np.linalg.inv(information)
        except np.linalg.LinAlgError:
            covariance[kept] = np.nan
        return regression, covariance

    def _covariance(self, restricted: bool) -> Inverse:
        """C⁻¹; or V, which allows for the coefficients' being estimates."""
        if not restricted:
            return self._inverse
        regression, covariance = self._coefficients()
        if np.isnan(covariance).any():
            return self._inverse._replace(own=self._inverse.own * np.nan)
        size = np.sqrt(covariance.diagonal()) + (covariance.diagonal() == 0)
        roots, axes = np.linalg.eigh(covariance / size / size[:, None])
        added = (regression * size) @ (axes * np.sqrt(np.maximum(roots, 0)))
        return self._inverse.plus(added)

    def _variance_se(self) -> float:
        theta = self._mixing.variance
        if self._mixing.gamma:
            # The curvature of the profile likelihood in 1 / θ.
            slope, profile = np.expm1(self._effects), self._profile
            along = slope @ profile.regression
            own = slope @ profile.curvature.solve(slope[:, None], 1e-7)[0][:, 0]
            bend = own + along @ self._solution.covariance @ along
            information = -(bend + rising_excess(1 / theta, self.events)[2].sum()) / theta**4
        else:
            information = self._covariance(self._restricted).distance(theta) / (2 * theta**4)
        return 1 / math.sqrt(information) if information > 0 else math.nan


def _check_identified(model: CoxModel, grouping: Grouping, sums: GroupSums, kept: Bools) -> None:
    """Refuse a model whose frailties cannot be told from its other parts.

    `kept` (p,) flags the columns that can be estimated.
    """
    data, name = model.data, grouping.examples.name
    if grouping.size == model.n and not (kept.any() or len(data.offset) or len(data.sets.entry)):
        raise DataError(
            "Without a covariate, individual frailties cannot be told from a Cox model's baseline "
            "hazard. Add one, give group=, or choose a parametric baseline."
        )
    point = sums.at(np.zeros(len(kept)), np.zeros(grouping.size))
    assert point is not None
    # If there is no information along a random direction, there is none along any.
    probe = np.random.default_rng(0).standard_normal(grouping.size)
    information = probe @ sums.multiply(point, probe[:, None])[:, 0]
    if information < 1e-11 * point.expected.sum():
        raise DataError(
            f"No two groups of {name!r} are at risk together in a stratum, so their frailties "
            "cannot be told from the baseline hazard."
        )
    if 0 < np.count_nonzero(kept) >= np.count_nonzero(point.expected) - model.n_strata:
        _, own, _, cross = sums.of_coefficients(point)
        along = probe @ cross[:, kept]
        if along @ np.linalg.lstsq(own[np.ix_(kept, kept)], along)[0] > (1 - 1e-9) * information:
            raise DataError(
                f"The covariates already give each group of {name!r} an effect of its own, which "
                "leaves nothing to a frailty. Drop those terms, or use coxph."
            )
