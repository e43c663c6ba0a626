"""Refit a Cox model, or Fine and Gray's, to bootstrap replicates."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fastsurv._base.errors import OptionError, ResamplingWarning, warn
from fastsurv._models.cox.backends.choice import run_on_backend
from fastsurv._models.cox.backends.threshold import Job
from fastsurv._models.cox.model import EXACT_TIES, CoxModel, FitState
from fastsurv._models.protocols.refits import OneByOne, Worker, Workers
from fastsurv._models.protocols.resamples import Resamples
from fastsurv._models.protocols.units import Population, Units
from fastsurv_kernels.cox.backend import Backend
from fastsurv_kernels.cox.cpu import CPU
from fastsurv_kernels.rows.risk_sets import row_strata
from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.simd import LANES

_SMALL_STRATUM = 15


class CoxRefits(OneByOne):
    def __init__(self, state: FitState, population: Population | None = None) -> None:
        self._whole, self._solution = self._model, solution = state[:2]
        self.population, self.columns = population or state.model.population, solution.estimated
        self._backend: Backend = CPU
        if not self.columns.all():
            self._model = state.model.with_columns(np.flatnonzero(self.columns))

    def run(
        self, resamples: Resamples, count: int, backend: str, fill: Callable[[Workers], Floats]
    ) -> tuple[Floats, str]:
        model, n = self._model, len(self.population.weight)
        if not resamples.whole_strata:
            _warn_of_small_strata(model, resamples.units)
        exact = model.ties in EXACT_TIES and (model.data.has_ties or resamples.how.repeats)
        if exact and resamples.bayesian:
            raise OptionError(
                f"The {model.ties} likelihood counts whole people, so it has no meaning under "
                "random weights. Use method='resample', or ties='efron'."
            )
        if exact and model.time_effects:
            raise OptionError("A row drawn twice is a tie, so terms in time() need ties='efron'.")
        if model.ties in EXACT_TIES and not exact:
            self._model = model = model._replace(ties="breslow")
        if not model.is_plain:
            return super().run(resamples, count, backend, fill)

        def work(on: Backend) -> tuple[Floats, str]:
            self._backend = on
            if exact:
                workers = Workers(partial(self.new_worker, resamples), 20 * n, on.threaded)
            else:
                room = on.most_at_once(model.data, model.data.covariates.p)
                workers = Workers(partial(self._lanes, resamples), 2 * n, on.threaded, LANES, room)
            try:
                return fill(workers), on.name
            finally:
                self._backend = CPU

        job = Job(model.data, model.ties, "fits" if exact else "bootstrap", count)
        return run_on_backend(backend, job, work)

    def refit(self, resamples: Resamples, replicate: int) -> Floats:
        """By the general route, which serves every model and says what went wrong."""
        if (drawn := resamples.drawn(self._model.data.sets, replicate)) is None:
            return self.failed("no events")
        model = self._model.resampled(drawn)
        found = model.maximize(
            self._backend.likelihood(model.data, model.ties, one_of_many=True)
            if model.is_plain
            else model.likelihood(one_of_many=True)
        )
        coef = np.where(found.estimated, found.beta / model.data.covariates.scale, np.nan)
        return self.found(coef, found.infinite, found.converged)

    def influence(self, units: Units) -> Floats:
        model, solution = self._whole, self._solution
        scores = model.stable_evaluator().negated_scores(solution.beta, units.of_row, units.size)
        return np.asarray(-scores[:, 1:] @ solution.covariance / model.data.covariates.scale)

    def _lanes(self, resamples: Resamples) -> Worker:
        """Fits many at once from the fit's own estimate, and the awkward ones in turn."""
        data, start = self._model.data, self._solution.beta[self.columns]
        fitter = self._backend.fitter(data, resamples, self._model.ties == "efron", start)

        def work(part: slice) -> Floats:
            rows = np.zeros((part.stop - part.start, 1 + len(start)))
            rows[:, 1:] = fitter.fit(part) / data.covariates.scale
            for k in np.flatnonzero(np.isnan(rows[:, 1])).tolist():
                rows[k] = self.refit(resamples, part.start + k)
            return rows

        return work


def _warn_of_small_strata(model: CoxModel, units: Units) -> None:
    """Within a small stratum, a row drawn twice is compared mostly with itself."""
    strata = row_strata(model.data.sets)
    people = np.bincount(strata, model.data.frequency if len(model.data.frequency) else None)
    share = np.mean(people[strata] < _SMALL_STRATUM)
    if len(people) > 1 and share > 0.1:
        warn(
            f"Resampling {units.describe()} breaks up small strata or matched sets, which hold "
            f"{share:.0%} of the rows, and that biases the replicates. Pass clusters such that "
            "every stratum lies within one.",
            ResamplingWarning,
        )
