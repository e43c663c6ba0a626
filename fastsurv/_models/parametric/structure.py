"""A parametric model without its data: its parameters, and the columns that they multiply.

The search runs on centred covariates and on times divided by a typical one, so nothing depends on
units or origins. An affine map then gives the parameters that are reported.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastsurv._models.parametric.baselines import Family, Spline, make_baseline
from fastsurv._output.coefficients import INTERCEPT
from fastsurv_kernels.parametric.pieces import Piece, make_piece
from fastsurv_kernels.runtime.arrays import Array, Bools, Floats

# Below this relative width, a density that depends on time's columns is all but constant.
_NARROW = 1e-4


class Scaling(NamedTuple):
    """z = (x − centre) / scale, for the p covariates and then for those of the cure."""

    unit: float
    offset: float
    centre: Floats
    scale: Floats


class Subjects(NamedTuple):
    """Scaled as the model's own rows are."""

    x: Floats
    """(n, p)"""
    cure_x: Floats
    """(n, c)"""
    stratum: Array
    offset: Floats | None

    def take(self, rows: Array | slice) -> "Subjects":
        offset = None if self.offset is None else self.offset[rows]
        return Subjects(self.x[rows], self.cure_x[rows], self.stratum[rows], offset)


class Structure:
    """The parameters are the baseline's front, the covariates', its back, and the cure's."""

    def __init__(self, family: Family, scaling: Scaling, n_strata: int, p: int, cure: bool) -> None:
        self.family, self.scaling = family, scaling
        self.n_strata, self.p, self.cure = n_strata, p, cure
        self.baseline = own = make_baseline(family, scaling.unit, n_strata, p)
        self.sign = -1.0 if family.form == "survival-odds" else 1.0
        """Of the covariates' effects, as reported."""
        self.covariates = own.n_front + np.arange(p)
        first = own.n_front + p + own.n_back
        self.has_intercept = family.form == "time" and family.intercept
        self.cure_intercept = first + np.arange(int(cure and family.cure_intercept))
        first += len(self.cure_intercept)
        self.cure_effects = first + np.arange(len(scaling.centre) - p)
        self.size = first + len(self.cure_effects)
        self.varying = own.varying if isinstance(own, Spline) else np.empty((0, 0), int)
        self.effects = np.concatenate([self.covariates, self.varying.ravel(), self.cure_effects])
        """Every parameter that belongs to a covariate."""
        self.others = np.delete(np.arange(self.size), self.effects)
        self.coef = slice(0 if family.form == "time" else own.n_front, own.n_front + p)
        self.logged = (np.arange(self.size) < own.n_front) & own.logged

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        # A pickled kernel would be compiled again, without its cache.
        return Structure, (self.family, self.scaling, self.n_strata, self.p, self.cure)

    def without_covariates(self) -> "Structure":
        scaling = self.scaling._replace(centre=np.empty(0), scale=np.empty(0))
        return Structure(self.family._replace(varying=()), scaling, self.n_strata, 0, self.cure)

    def without_cure(self) -> "Structure":
        """The model of those who are not cured. Its parameters come first."""
        centre, scale = (values[: self.p] for values in self.scaling[2:])
        scaling = self.scaling._replace(centre=centre, scale=scale)
        return Structure(self.family, scaling, self.n_strata, self.p, False)

    def known(self, estimated: Bools) -> Bools:
        """A collinear column's effect counts as zero. A missing baseline parameter is unknown."""
        known = estimated.copy()
        known[self.effects] = True
        return known

    def names(
        self, main: Sequence[str], cure: Sequence[str], strata: Sequence[str]
    ) -> tuple[str, ...]:
        own = self.baseline

        def copies(names: Sequence[str]) -> list[str]:
            return [f"{n}[{s}]" if len(strata) > 1 else n for n in names for s in strata]

        front = [INTERCEPT] * own.n_front if self.family.form == "time" else copies(own.front)
        varying = [f"{main[j]}:{name}" for j in self.family.varying for name in own.front[1:]]
        cure = [INTERCEPT] * len(self.cure_intercept) + list(cure)
        rest = [*copies(own.back), *varying, *(f"cure:{name}" for name in cure)]
        # A covariate may be called gamma or Q.
        front, rest = ([name + "_" * (name in main) for name in part] for part in (front, rest))
        return (*front, *main, *rest)

    @cached_property
    def to_user(self) -> tuple[Floats, Floats]:
        """The reported parameters are matrix · β + shift."""
        own, (_, offset, centre, scale), p = self.baseline, self.scaling, self.p
        matrix, shift = np.eye(self.size), np.zeros(self.size)
        own.restore_unit(matrix, shift)
        shift[own.levels] -= self.sign * offset
        varying = list(self.family.varying)
        matrix[np.append(self.covariates, self.cure_effects)] /= scale[:, None]
        matrix[self.varying] /= scale[varying, None, None]
        matrix[own.levels] -= centre[:p] @ matrix[self.covariates]
        for shapes, effects in zip(own.shapes, self.varying.T, strict=False):
            matrix[shapes] -= centre[varying] @ matrix[effects]
        matrix[self.cure_intercept] -= centre[p:] @ matrix[self.cure_effects]
        matrix[np.append(self.covariates, self.varying)] *= self.sign
        return matrix, shift

    def piece(self, who: Subjects, kinds: Array | None, *times: Floats) -> Piece:
        """At one time for each row; or with two and no `kinds`, for an event between them."""
        own, time = self.baseline, np.array(times) / self.scaling.unit
        ends = time if own.timed else time[:1]
        predictors = [each for end in ends for each in own.predictors(who.x.T, who.stratum, end)]
        cure = [
            (self.cure_intercept, np.ones((len(self.cure_intercept), len(who.x)))),
            (self.cure_effects, who.cure_x.T),
        ]
        offset = None if who.offset is None else self.sign * who.offset
        piece = make_piece(
            own.kernel, own.k, predictors, cure if self.cure else None, offset, kinds, time
        )
        if kinds is None and own.timed:
            narrow = (time[1] - time[0] < _NARROW * time[1]) & own.is_smooth(time[0], time[1])
            return piece._replace(narrow=narrow if narrow.any() else None)
        return piece
