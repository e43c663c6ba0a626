"""Fit a frailty model again: to bootstrap replicates, or without some of its terms."""

import math
from collections.abc import Callable

import numpy as np

from fastsurv._base.errors import OptionError
from fastsurv._models.frailty.fitted import FittedFrailty, search_model
from fastsurv._models.frailty.search import Estimates
from fastsurv._models.protocols.refits import OneByOne, Workers
from fastsurv._models.protocols.resamples import Resamples
from fastsurv._models.protocols.submodels import (
    Submodel,
    Submodels,
    check_same,
    joined,
    not_nested,
    partition,
    restricted,
)
from fastsurv_kernels.runtime.arrays import Array, Floats


class FrailtyRefits(OneByOne):
    """Whole groups are drawn, and the variance is estimated again unless the fit held it."""

    def __init__(self, fit: FittedFrailty) -> None:
        self._model = model = fit._needs_rows("A bootstrap")
        self._method, self._variance = fit.method, fit.variance
        self.population, self.columns = model.population, ~np.isnan(fit.coef)
        approximate = fit._mixing.laplace or getattr(model, "sparse", False)
        self.settings = f"{fit.dist}, {fit.method}" + ", approximate" * approximate
        if fit._has_clusters:
            code = model.grouping.code[self.population.sample.rows.position]
            self.population = self.population._replace(whole=("group", code))

    def run(
        self, resamples: Resamples, count: int, backend: str, fill: Callable[[Workers], Floats]
    ) -> tuple[Floats, str]:
        if resamples.bayesian:
            raise OptionError(
                "A weight on a group's rows would change what is known of its frailty, and not "
                "only its share in the fit. Use method='resample'."
            )
        return super().run(resamples, count, backend, fill)

    def refit(self, resamples: Resamples, replicate: int) -> Floats:
        drawn = resamples.drawn(self.population.sample.rows.sets, replicate, apart=True)
        if drawn is None:
            return self.failed("no events")
        model = self._model.resampled(drawn)
        found, _, loglik, failure = search_model(model, self._method, self._variance, {})
        infinite, ended = np.isinf(found.se), math.isfinite(loglik) and not failure
        return self.found(found.coef[self.columns], infinite[self.columns], ended)


class FrailtySubmodels(Submodels):
    """By maximum likelihood, even after REML, whose criteria do not compare different terms."""

    def __init__(self, fit: FittedFrailty) -> None:
        self._fit, self._model = fit, fit._needs_rows("A table of deviance")
        self._plain = self._model.plain_submodels()
        self.terms, self.size = fit._terms or (), self._plain.size
        every = joined(term.columns for term in self.terms)
        if fit.method == "reml":
            self.fitted = self.fit(every)
        else:
            self.fitted = self._submodel(every, fit, fit.loglik, fit.df)

    def fit(self, columns: Array, start: Floats | None = None) -> Submodel:
        fit, fixed = self._fit, self._fit.method == "fixed"
        dropped = np.setdiff1d(joined(term.columns for term in self.terms), columns).tolist()
        variance = fit.variance if fixed or fit.converged else 0.0
        found, _, loglik, failure = search_model(
            self._model, "fixed" if fixed else "ml", variance, dict.fromkeys(dropped, 0.0)
        )
        own = self._submodel(
            columns, found, math.nan if failure else loglik, found.df + (not fixed)
        )
        self.failures += not own.solution.converged
        return own

    def check_contains(self, smaller: "FrailtySubmodels", pair: str) -> None:
        inner, outer = smaller._fit, self._fit
        if type(self._plain) is not type(smaller._plain):
            raise not_nested(pair, "baseline")
        self._plain.check_contains(smaller._plain, pair)
        codes = (
            m.grouping.code[m.population.sample.rows.position]
            for m in (smaller._model, self._model)
        )
        check_same(pair, "groups", *map(partition, codes))
        if inner._mixing._replace(variance=0) != outer._mixing._replace(variance=0) or getattr(
            smaller._model, "sparse", False
        ) != getattr(self._model, "sparse", False):
            raise not_nested(pair, "distribution of the frailty, or its approximation")
        if outer.method == "fixed" and (
            inner.method != "fixed" or inner.variance != outer.variance
        ):
            raise not_nested(pair, "variance")
        if inner.method == "fixed" != outer.method and not inner.variance:
            raise OptionError(
                "A variance of zero lies at the end of its range. Use frailty_test()."
            )

    def _submodel(
        self, columns: Array, found: FittedFrailty | Estimates, loglik: float, df: int
    ) -> Submodel:
        """In the user's units, in which a Wald test is the same."""
        solution = self._plain.fitted.solution._replace(
            beta=np.nan_to_num(found.coef),
            covariance=np.nan_to_num(found.cov, posinf=0.0),
            estimated=~np.isnan(found.coef),
            infinite=np.isinf(found.se),
            loglik=loglik,
            converged=math.isfinite(loglik),
        )
        own = restricted(solution, columns)
        return own._replace(others=df - int(np.count_nonzero(own.solution.estimated)))
