"""A fitted parametric model as a function of covariates and time. It holds no rows."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._base.memory import allocate_curves
from fastsurv._data.formula.replay import Coding, NewRows
from fastsurv._models.parametric.baselines import STEPPED
from fastsurv._models.parametric.structure import Structure, Subjects
from fastsurv_kernels.parametric.standard import DENSITY, HAZARD, SURVIVAL
from fastsurv_kernels.runtime.arrays import Bools, Floats

_BLOCK_VALUES = 1 << 18
_MOST_STEPS = 200
_WIDEST = 600.0


class Estimate(NamedTuple):
    value: Floats
    """(m,)"""
    gradient: Floats
    """(parameters, m)"""


class Predictor(NamedTuple):
    structure: Structure
    coding: Coding
    cure_coding: Coding | None
    beta: Floats
    """In the search's coordinates, like `covariance`."""
    covariance: Floats
    known: Bools
    """False for a baseline parameter that the data say nothing about."""
    last: float
    """The end of follow-up."""

    @property
    def stepped(self) -> bool:
        return self.structure.family.dist in STEPPED

    def read(self, data: Any) -> Subjects:
        """A row with a missing value gets an offset of NaN. None stands for each stratum."""
        structure, (_, origin, centre, scale) = self.structure, self.structure.scaling
        if data is None:
            if len(centre) or self.coding.has_offset:
                raise OptionError("The model has covariates, so new_data must give their values.")
            offset = None if structure.family.intercept else np.full(structure.n_strata, -origin)
            none = np.empty((structure.n_strata, 0))
            return Subjects(none, none, np.arange(structure.n_strata), offset)
        table = self.coding.open(data, self.cure_coding)
        parts = [NewRows(coding, table) for coding in (self.coding, self.cure_coding) if coding]
        z = (np.hstack([rows.matrix(slice(None)) for rows in parts]) - centre) / scale
        offset = parts[0].offset - origin
        for rows in parts:
            if rows.complete is not None:
                offset[~rows.complete] = np.nan
        return Subjects(z[:, : structure.p], z[:, structure.p :], parts[0].stratum, offset)

    def blocks(self, n: int, points_each: int) -> Iterator[slice]:
        step = max(_BLOCK_VALUES // (max(points_each, 1) * (self.structure.size + 8)), 1)
        return (slice(at, min(at + step, n)) for at in range(0, n, step))

    def repeated(self, who: Subjects, count: int) -> Iterator[tuple[slice, Subjects]]:
        """Blocks of rows, each repeated `count` times."""
        for rows in self.blocks(len(who.x) if count else 0, count):
            yield rows, who.take(np.arange(rows.start, rows.stop).repeat(count))

    def log_hazards(self, who: Subjects, times: Floats, reference: Any) -> tuple[Floats, Floats]:
        """(rows, times) and their errors, less those of the one row of any `reference`."""
        if np.any(times < 0 if self.structure.baseline.allows_zero else times <= 0):
            raise OptionError("times must be positive, for this model to have a hazard there.")
        count = len(times)
        base = Estimate(np.zeros(count), np.zeros((1, count)))
        if reference is not None:
            if len((other := self.read(reference)).x) != 1:
                raise OptionError(f"reference must be one row, not {len(other.x)}.")
            base = self.log(HAZARD, other.take(np.zeros(count, np.intp)), times)
        values, se = allocate_curves(2, len(who.x), count)
        for rows, each in self.repeated(who, count):
            size = rows.stop - rows.start
            found = self.log(HAZARD, each, np.tile(times, size))
            own = Estimate(*(a - np.tile(b, size) for a, b in zip(found, base, strict=True)))
            values[rows].flat, se[rows].flat = own.value, self.error(own)
        return values, se

    def log(self, kind: int, who: Subjects, time: Floats, gradient: bool = True) -> Estimate:
        """The log of the survival function, or of the density or hazard, at each row's own time."""
        structure = self.structure
        if kind == HAZARD and structure.cure:
            top, bottom = (self.log(each, who, time, gradient) for each in (DENSITY, SURVIVAL))
            return Estimate(top.value - bottom.value, top.gradient - bottom.gradient)
        started = (time > 0) | (kind != SURVIVAL)
        kinds = np.full(len(time), kind, np.int8)
        with np.errstate(all="ignore"):
            slope = np.exp(self.beta, out=np.ones(structure.size), where=structure.logged)
            piece = structure.piece(who, kinds, np.where(started, time, structure.scaling.unit))
            terms = piece.terms(np.where(structure.logged, slope, self.beta))
            value = np.where(
                started, terms.value - (kind & 1) * np.log(structure.scaling.unit), 0.0
            )
            slopes = np.empty((0, len(time)))
            if gradient or not self.known.all():
                slopes = np.where(
                    started, piece.gradients(terms, structure.size) * slope[:, None], 0
                )
                value[slopes[~self.known].any(axis=0)] = np.nan
        if who.offset is not None:
            value[np.isnan(who.offset)] = np.nan
        return Estimate(value, slopes)

    def met(self, who: Subjects, time: Floats) -> Floats:
        """Each row's cumulative hazard at its own time."""
        parts = self.blocks(len(time), 1)
        return -np.concatenate(
            [self.log(SURVIVAL, who.take(r), time[r], False).value for r in parts]
        )

    def error(self, estimate: Estimate) -> Floats:
        """By the delta method."""
        with np.errstate(all="ignore"):
            size = np.maximum(np.abs(estimate.gradient).max(axis=0), 1e-300)
            slopes = estimate.gradient / size
            se = size * np.sqrt(np.abs(np.sum(self.covariance @ slopes * slopes, axis=0)))
        return np.where(np.isnan(estimate.value), np.nan, se)

    def linear(self, who: Subjects) -> Floats:
        """xβ + offset, with the intercept of an accelerated failure time model."""
        structure, (unit, origin, centre, scale) = self.structure, self.structure.scaling
        eta = structure.sign * (who.x @ self.beta[structure.covariates])
        eta += origin + (0.0 if who.offset is None else who.offset)
        if structure.has_intercept:
            return np.asarray(eta + (self.beta[0] + np.log(unit) - origin))
        at_centre = (centre / scale)[: structure.p] @ self.beta[structure.covariates]
        return np.asarray(eta + structure.sign * at_centre)

    def invert(self, who: Subjects, hazard: Floats) -> Floats:
        """When each row's cumulative hazard reaches its `hazard`. NaN if it never does.

        Newton's method on log H against log t, which is nearly straight, inside a bracket.
        """
        n, unit = len(hazard), self.structure.scaling.unit
        y, low, high = np.zeros(n), np.full(n, -_WIDEST), np.full(n, _WIDEST)
        result, rows = np.full(n, np.nan), np.flatnonzero(hazard > 0)
        for count in range(_MOST_STEPS):
            if not len(rows):
                break
            own, here = who.take(rows), y[rows]
            with np.errstate(all="ignore"):
                time = unit * np.exp(here)
                met = -self.log(SURVIVAL, own, time, False).value
                gap = np.log(met / hazard[rows])
                step = -gap * met / (np.exp(self.log(HAZARD, own, time, False).value) * time)
            low[rows], high[rows] = np.where(gap < 0, [here, high[rows]], [low[rows], here])
            arrived = (np.abs(step) < 1e-11) & (np.abs(gap) < 1e-4)
            closed = high[rows] - low[rows] < 1e-12
            found = arrived | (closed & (np.abs(gap) < 1e-9))
            result[rows[found]] = (time * np.exp(np.where(arrived, step, 0)))[found]
            target = here + np.clip(step, -(2.0 ** (count + 1)), 2.0 ** (count + 1))
            inside = (low[rows] < target) & (target < high[rows]) & (count < 16 or count % 2 == 0)
            y[rows] = np.where(inside, target, (low[rows] + high[rows]) / 2)
            rows = rows[~(arrived | closed)]
        return result
