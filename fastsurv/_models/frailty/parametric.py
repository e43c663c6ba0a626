"""A parametric model with a frailty, fitted by its marginal likelihood."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import DataError
from fastsurv._models.frailty.groups import Grouping, name_missing, read_grouping
from fastsurv._models.frailty.parametric_hazards import ParametricConditional
from fastsurv._models.frailty.search import Estimates, Facts
from fastsurv._models.parametric.baselines import Family
from fastsurv._models.parametric.diagnosis import diagnose, unbounded
from fastsurv._models.parametric.families import hazard_family, names_in
from fastsurv._models.parametric.fitted import FitState, FittedParametric
from fastsurv._models.parametric.fitting import fit_quietly, in_user_units
from fastsurv._models.parametric.model import Model, Observed, build_model, in_pieces
from fastsurv._models.parametric.search import Settings
from fastsurv._models.parametric.submodels import ParametricSubmodels
from fastsurv._models.protocols.resamples import Drawn
from fastsurv._models.protocols.units import Population
from fastsurv_kernels.frailty.marginal import spread
from fastsurv_kernels.frailty.mixing import Mixing
from fastsurv_kernels.frailty.parametric import MarginalLikelihood
from fastsurv_kernels.parametric.likelihood import ParametricLikelihood, Part
from fastsurv_kernels.parametric.standard import HAZARD
from fastsurv_kernels.runtime.arrays import read_only


def baselines() -> list[str]:
    return list(dict.fromkeys([*names_in("hazard"), "piecewise", *names_in("time")]))


def form_of(baseline: str) -> str:
    """A baseline is in its proportional hazards form if it has one."""
    return "hazard" if baseline in ("piecewise", *names_in("hazard")) else "time"


class ParametricFrailty(NamedTuple):
    """A `FrailtyModel`."""

    plain: FittedParametric
    """Without the frailty."""
    grouping: Grouping
    mixing: Mixing
    facts: Facts

    @property
    def state(self) -> FitState:
        return self.plain._needs_rows("A frailty")

    def search(self, restricted: bool, held: Mapping[int, float]) -> "ParametricSearch":
        return ParametricSearch(self, held)

    @property
    def population(self) -> Population:
        return self.state.model.data.population

    def resampled(self, drawn: Drawn) -> "ParametricFrailty":
        plain = fit_quietly(self.state.model.take(drawn.rows), self.state.settings)[0]
        return self._replace(plain=plain, grouping=self.grouping.resampled(drawn))

    def plain_submodels(self) -> ParametricSubmodels:
        return ParametricSubmodels(self.state, False)


def parametric_frailty(
    observed: Observed, data: Any, group: Any, mixing: Mixing, baseline: str, cuts: Any,
    settings: Settings,
) -> ParametricFrailty:  # fmt: skip
    if observed.outcomes.lower is not None:
        raise DataError("A frailty model takes exact or right-censored times, not intervals.")
    grouping, sample = read_grouping(observed.sample, data, group)
    observed = observed._replace(sample=sample, missing=name_missing(observed.missing, group))
    family = Family(baseline, "time")
    if form_of(baseline) == "hazard":
        family = hazard_family(baseline, cuts, observed)
    plain = fit_quietly(build_model(family, observed), settings)[0]
    structure = plain._predictor.structure
    first = int(structure.has_intercept)
    title = structure.baseline.title
    facts = Facts(
        f"{title[0].upper()}{title[1:]} {family.title}",
        family.ratio,
        tuple(plain.names),
        tuple(t._replace(columns=tuple(j + first for j in t.columns)) for t in observed.terms),
        observed.summary,
        plain.loglik,
    )
    return ParametricFrailty(plain, grouping, mixing, facts)


def _marginal_likelihood(model: Model, grouping: Grouping) -> MarginalLikelihood:
    structure, data = model
    time, event = data.outcomes[:2]
    parts = []
    for rows in in_pieces(event):
        kinds = np.full(len(time[rows]), HAZARD, np.int8)
        parts.append(Part(structure.piece(data.subjects.take(rows), kinds, time[rows]), rows, 1.0))
    censored = data._replace(outcomes=data.outcomes._replace(event=np.zeros_like(event)))
    return MarginalLikelihood(
        ParametricLikelihood(parts, data.weight, structure.logged),
        Model(structure, censored).likelihood(),
        grouping.code,
        np.asarray(np.bincount(grouping.code, data.weight * event, grouping.size), np.float64),
    )


class ParametricSearch:
    """A `ModelSearch`."""

    maximises = True

    def __init__(self, own: ParametricFrailty, held: Mapping[int, float]) -> None:
        self._own, model, plain = own, own.state.model, own.state.solution
        self._likelihood = _marginal_likelihood(model, own.grouping)
        self._search, self.events = own.state.settings.search(model), self._likelihood.events
        self._mixing, self._free = own.mixing._replace(variance=0.0), plain.estimated.copy()
        # Infinite parameters are recognised on the way out, so searches start short of them.
        structure, self._start = model.structure, plain.beta.copy()
        self._endless = bool(plain.infinite.any())
        if self._endless:
            self._start[plain.infinite] = 0.0
        self._free[structure.covariates] |= bool(held)
        for column, value in held.items():
            j = structure.coef.start + column
            self._start[j], self._free[j] = value / structure.to_user[0][j, j], False
        if held:
            plain = self._search.run(model.likelihood().evaluate, [self._start], self._free, False)
            self._free &= own.state.solution.estimated | plain.estimated
        self._plain = self._solution = plain

    def move(self, variance: float) -> None:
        if variance == self._mixing.variance:
            return
        self._mixing = self._mixing._replace(variance=variance)
        if not variance:
            self._solution = self._plain
            return
        starts = [self._solution.beta] * (self._solution.converged and not self._endless)
        evaluate = partial(self._likelihood.evaluate, self._mixing)
        self._solution = self._search.run(evaluate, [*starts, self._start], self._free, False)

    def loglik(self) -> float:
        solution = self._solution
        # A parameter that has lost its information cannot have reached the maximum.
        if not solution.converged or np.any(self._plain.estimated & ~solution.estimated):
            return math.nan
        return solution.loglik - self._own.state.model.log_unit

    criterion = loglik

    def excess(self) -> float:
        groups = self._likelihood.groups(self._mixing, self._solution.beta)
        return math.nan if groups is None else groups.excess

    def estimates(self, estimated: bool) -> Estimates:
        plain, solution = self._own.plain, self._solution
        model, settings = self._own.state.model, self._own.state.settings
        count, size = len(self.events), len(solution.beta)
        groups = self._likelihood.groups(self._mixing, solution.beta)
        if groups is None:
            joint, slopes = np.full((size + 1, size + 1), np.nan), np.zeros((count, size + 1))
            effects = posterior = np.full(count, np.nan)
        else:
            joint = groups.joint_covariance(solution.covariance, estimated)
            effects, posterior, slopes = groups.effects()
        infinite, (matrix, shift) = unbounded(model, solution), model.structure.to_user
        se, cov = in_user_units(matrix, joint[:-1, :-1], solution, infinite)
        given = replace(
            plain,
            all_coef=read_only(
                np.where(solution.estimated, matrix @ solution.beta + shift, np.nan)
            ),
            all_se=se,
            all_cov=cov,
            _predictor=plain._predictor._replace(beta=solution.beta, covariance=joint[:-1, :-1]),
        )
        return Estimates(
            given.coef,
            given.se,
            given.cov,
            self._mixing.variance * math.sqrt(joint[-1, -1]) if estimated else math.nan,
            effects,
            np.sqrt(posterior + spread(slopes, joint)),
            int(np.count_nonzero(solution.estimated)),
            math.isfinite(self.loglik()) and not np.any(infinite & ~model.structure.logged),
            diagnose(model, solution, infinite, settings.max_iter, False),
            ParametricConditional(given, joint, effects, posterior, slopes),
        )
