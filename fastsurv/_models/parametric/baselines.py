"""The three ways in which a model depends on time: a distribution, a spline, or pieces.

Each lays out its parameters as those in `front`, the p covariates' coefficients, and those at the
`back`. A baseline parameter has a copy for each stratum, and the strata change fastest. Times here
are in multiples of `unit`, a typical time.
"""

import math
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fastsurv._output.coefficients import INTERCEPT
from fastsurv_kernels.parametric.baselines import LINKS, piecewise_terms, spline_terms
from fastsurv_kernels.parametric.distributions import distributions
from fastsurv_kernels.parametric.pieces import Predictor
from fastsurv_kernels.parametric.terms import Kernel
from fastsurv_kernels.runtime.arrays import Array, Bools, Floats

_FORMS = {
    "time": ("accelerated failure time model", "time ratio"),
    "hazard": ("proportional hazards model", "hazard ratio"),
    "odds": ("proportional odds model, for the odds of the event", "odds ratio"),
    "survival-odds": ("proportional odds model, for the odds of surviving", "odds ratio"),
    "normal": ("probit model", "exp coef"),
}
FORMS = tuple(_FORMS)
STEPPED = ("steps", "grouped")


class Family(NamedTuple):
    dist: str
    """A distribution's name, "spline", "piecewise", or one of `STEPPED`."""
    form: str
    """What the covariates act on: one of `FORMS`."""
    knots: tuple[float, ...] = ()
    """As times: a spline's knots with its two boundaries, the cuts, or the steps."""
    varying: tuple[int, ...] = ()
    """The columns whose effects are splines too."""
    intercept: bool = True
    """False if the formula of an accelerated failure time model removes it."""
    cure_intercept: bool = True

    @property
    def title(self) -> str:
        return _FORMS[self.form][0]

    @property
    def ratio(self) -> str:
        return _FORMS[self.form][1]

    @property
    def link(self) -> str | None:
        """The standard distribution of the linear predictor's error, if there is one."""
        if self.form == "time":
            return distributions()[self.dist].link
        return self.form.removeprefix("survival-")


class Baseline:
    title: str
    kernel: Kernel
    k: int
    """The kernel's number of predictors."""
    front: tuple[str, ...]
    back: tuple[str, ...] = ()
    timed = True
    """Whether the columns depend on time."""
    allows_zero = False
    logged = False
    """Whether the parameters in front are the logs of their columns' coefficients."""
    limit = ""
    """Why the likelihood may have no maximum."""
    levels: Array
    """The parameters that take up a shift in the covariates' origin."""
    shapes: Array
    """(shapes, strata) those that a common shape would tie."""
    n_front: int
    n_back = 0

    def __init__(self, family: Family, unit: float, n_strata: int, p: int) -> None:
        self.family, self.unit, self.n_strata, self.p = family, unit, n_strata, p

    def predictors(self, x: Floats, stratum: Array, time: Floats) -> list[Predictor]:
        """For x (p, m)."""
        raise NotImplementedError

    def restore_unit(self, matrix: Floats, shift: Floats) -> None:
        """Turn the identity into the affine map to the parameters for the user's unit of time."""
        raise NotImplementedError

    def starts(self, centre: float, spread: float, rate: float) -> list[Floats]:
        """The parameters in front, then those at the back that belong to no covariate.

        From the centre and spread of log time, and the events per unit of time. An intercept is
        among them even if the model has none.
        """
        raise NotImplementedError

    def is_smooth(self, lower: Floats, upper: Floats) -> Bools:
        """Whether the density is continuous from each lower time to its upper one."""
        return np.ones(len(lower), np.bool_)

    def _covariates(self, x: Floats) -> tuple[Array, Floats]:
        return self.n_front + np.arange(self.p), x

    def _by_stratum(self, first: int, columns: Array, stratum: Array) -> tuple[Array, Array]:
        if self.n_strata > 1:
            within = stratum == np.arange(self.n_strata)[:, None]
            columns = (columns[:, None] * within).reshape(-1, len(stratum))
        return first + np.arange(len(columns)), columns

    def _copies(self, first: int, count: int) -> Array:
        return first + np.arange(count * self.n_strata).reshape(count, self.n_strata)


class Distributed(Baseline):
    """Strata share the intercept of an accelerated failure time model, as in R."""

    timed = False

    def __init__(self, family: Family, unit: float, n_strata: int, p: int) -> None:
        super().__init__(family, unit, n_strata, p)
        self._own = own = distributions()[family.dist]
        self.title, self.kernel, self.allows_zero = own.title, own.terms, own.allows_zero
        self.limit = own.limit
        self._shared = family.form == "time"
        self.front, self.back = (INTERCEPT if self._shared else "log(lambda)",), own.shapes
        self.k = 1 + len(own.shapes)
        self.n_front = int(family.intercept) if self._shared else n_strata
        self.levels = np.arange(self.n_front)
        self.shapes = self._copies(self.n_front + p, self.k - 1)
        self.n_back = self.shapes.size

    def predictors(self, x: Floats, stratum: Array, time: Floats) -> list[Predictor]:
        ones = np.ones((1, len(time)))
        within = self._by_stratum(0, ones, stratum)[1]
        first = [
            (self.levels, ones[: self.n_front] if self._shared else within),
            self._covariates(x),
        ]
        return [first, *([(numbers, within)] for numbers in self.shapes)]

    def restore_unit(self, matrix: Floats, shift: Floats) -> None:
        shift[self.levels] = math.log(self.unit) * (1 if self._shared else -1)
        for name, numbers in zip(self.back, self.shapes, strict=True):
            if name in self._own.rates:
                matrix[numbers] /= self.unit

    def starts(self, centre: float, spread: float, rate: float) -> list[Floats]:
        copies = [self.n_front or 1] + [self.n_strata] * (self.k - 1)
        return [np.repeat(start, copies) for start in self._own.start(centre, spread)]


class Spline(Baseline):
    """A natural cubic spline in log time. With no knots, it is a Weibull or log-logistic model."""

    k = 2

    def __init__(self, family: Family, unit: float, n_strata: int, p: int) -> None:
        super().__init__(family, unit, n_strata, p)
        self.kernel = partial(spline_terms, LINKS.index(str(family.link)))
        self._knots = np.log(np.array(family.knots) / unit)
        self.size = size = max(len(family.knots), 2)
        if family.dist == "spline":
            self.title, self.front = "Royston-Parmar", tuple(f"gamma{j}" for j in range(size))
        else:
            self.title = distributions()[family.dist].title
            self.front = ("log(lambda)", "gamma") if family.link == "hazard" else ("theta", "kappa")
        self.n_front, self.n_back = size * n_strata, (size - 1) * len(family.varying)
        self.levels, self.shapes = np.arange(n_strata), self._copies(n_strata, size - 1)
        self.varying = self.n_front + p + np.arange(self.n_back).reshape(-1, size - 1)
        """(varying columns, size − 1)"""
        # The truncated powers are nearly collinear, so the search uses an orthogonal mix of them.
        self._mix = np.eye(size)
        if size > 2:
            grid = np.interp(np.linspace(0, size - 1, 8 * size), np.arange(size), self._knots)
            factor = np.asarray(np.linalg.qr(self._powers(grid)[0].T, mode="r"))
            # Saved fits hold coefficients of this mix, so it must not depend on LAPACK's signs.
            factor *= np.sign(factor.diagonal())[:, None]
            self._mix = np.triu(np.linalg.inv(factor)) * factor[0, 0]

    def _powers(self, y: Floats) -> tuple[Floats, Floats]:
        """(size, m) Royston and Parmar's basis, and its derivative."""
        basis, slope = np.zeros((2, self.size, len(y)))
        basis[0], basis[1], slope[1] = 1.0, y, 1.0
        if self.size > 2:
            low, inner, high = self._knots[0], self._knots[1:-1, None], self._knots[-1]
            # Past the last knot the cubes cancel, and a straight line carries on.
            inside, share = np.minimum(y, high), (high - inner) / (high - low)
            past, begun = np.maximum(inside - inner, 0), np.maximum(inside - low, 0)
            slope[2:] = 3 * (past * past - share * begun**2)
            basis[2:] = past * past * past - share * (begun**2 * begun) + slope[2:] * (y - inside)
        return basis, slope

    def predictors(self, x: Floats, stratum: Array, time: Floats) -> list[Predictor]:
        basis, slope = self._powers(np.log(time))
        if self.size > 2:
            basis, slope = (np.einsum("jk,jm->km", self._mix, b) for b in (basis, slope))
        value = [self._by_stratum(0, basis, stratum), self._covariates(x)]
        derivative = [self._by_stratum(self.n_strata, slope[1:], stratum)]
        for column, numbers in zip(self.family.varying, self.varying, strict=True):
            value.append((numbers, basis[1:] * x[column]))
            derivative.append((numbers, slope[1:] * x[column]))
        return [value, derivative]

    def restore_unit(self, matrix: Floats, shift: Floats) -> None:
        block = self._mix.copy()
        block[0] -= math.log(self.unit) * block[1]
        effects = np.column_stack([self.n_front + np.array(self.family.varying, int), self.varying])
        for numbers in (*self._copies(0, self.size).T, *effects):
            matrix[np.ix_(numbers, numbers)] = block

    def starts(self, centre: float, spread: float, rate: float) -> list[Floats]:
        line = np.zeros(self.size)
        line[:2] = -centre / spread, 1 / spread
        return [np.repeat(np.linalg.solve(self._mix, line), self.n_strata)]


class Pieces(Baseline):
    """A hazard that is constant between cuts, or a cumulative hazard that jumps at the steps."""

    logged = True

    def __init__(self, family: Family, unit: float, n_strata: int, p: int) -> None:
        super().__init__(family, unit, n_strata, p)
        self.kernel, self._stepped = piecewise_terms, family.dist in STEPPED
        self._knots = np.array(family.knots)[:, None] / unit
        edges = [f"{time:.10g}" for time in (0, *family.knots, math.inf)]
        spans = [f"log(rate {a} to {b})" for a, b in pairwise(edges)]
        if self._stepped:
            self.title = "Grouped-time" if family.dist == "grouped" else "Interval-censored"
            self.front = tuple(f"log(jump at {time})" for time in edges[1:-1])
        elif family.knots:
            self.title, self.front = "piecewise exponential", tuple(spans)
        else:
            self.title, self.front = "exponential", ("log(lambda)",)
        self.k, self.allows_zero = 3 - self._stepped, not self._stepped
        self.n_front = len(self.front) * n_strata
        self.levels, self.shapes = np.arange(self.n_front), self._copies(0, 0)

    def predictors(self, x: Floats, stratum: Array, time: Floats) -> list[Predictor]:
        if self._stepped:
            return [[self._covariates(x)], [self._by_stratum(0, time >= self._knots, stratum)]]
        edges = np.vstack([[0.0], self._knots, [np.inf]])
        exposure = np.clip(time, edges[:-1], edges[1:]) - edges[:-1]
        current = np.searchsorted(self._knots[:, 0], time) == np.arange(len(exposure))[:, None]
        parts = (self._by_stratum(0, columns, stratum) for columns in (exposure, current))
        return [[self._covariates(x)], *([part] for part in parts)]

    def is_smooth(self, lower: Floats, upper: Floats) -> Bools:
        first, last = np.searchsorted(self._knots[:, 0], [lower, upper])
        return np.asarray((first == last) & (not self._stepped))

    def restore_unit(self, matrix: Floats, shift: Floats) -> None:
        shift[self.levels] = 0.0 if self._stepped else -math.log(self.unit)

    def starts(self, centre: float, spread: float, rate: float) -> list[Floats]:
        return [np.full(self.n_front, math.log(1 / len(self.front) if self._stepped else rate))]


def make_baseline(family: Family, unit: float, n_strata: int, p: int) -> Baseline:
    kind: type[Baseline] = Spline
    if family.dist in distributions() and distributions()[family.dist].form == family.form:
        kind = Distributed
    elif family.dist in ("exponential", "piecewise", *STEPPED):
        kind = Pieces
    return kind(family, unit, n_strata, p)
