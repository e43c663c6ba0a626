"""Fit a Cox model to a source, with the estimate that it would have in memory."""

from dataclasses import replace
from typing import Any

import numpy as np

from fastsurv._base.errors import BackendError, DataError, NoEventsError, OptionError
from fastsurv._data.formula.coding import code_factor
from fastsurv._data.formula.replay import Coding
from fastsurv._data.rows.design import Recipe
from fastsurv._data.sources.blocks import Source
from fastsurv._data.sources.learning import learn
from fastsurv._data.sources.reading import Request, new_request
from fastsurv._data.tables.values import warn_of_look_alikes
from fastsurv._models.cox.baseline.estimation import hazard_table
from fastsurv._models.cox.baseline.influence import ascending, step_slopes
from fastsurv._models.cox.baseline.predictor import METHODS, EventTimes, Linear, Predictor
from fastsurv._models.cox.blocks.by_slice import SliceLikelihood
from fastsurv._models.cox.blocks.by_time import TimeLikelihood, shared_axis
from fastsurv._models.cox.blocks.likelihood import Setting, SplitLikelihood
from fastsurv._models.cox.blocks.robust import robust_baseline
from fastsurv._models.cox.blocks.rows import Layout, Totals, find_layout, prepare, sorted_strata
from fastsurv._models.cox.fitted import FittedCox, Summary
from fastsurv._models.cox.fitting import Settings, fit_model
from fastsurv._models.cox.model import EXACT_TIES, CoxModel
from fastsurv._models.inference.problems import refuse_one_cluster
from fastsurv_kernels.cox.data import CoxData
from fastsurv_kernels.cox.likelihood import Likelihood
from fastsurv_kernels.cox.partitions import PooledTimes
from fastsurv_kernels.rows.covariates import Covariates
from fastsurv_kernels.runtime.arrays import NO_FLOATS, Floats

MOST_SUMS = 1 << 21
"""The most numbers in a table of sums by event time that still travels."""

_IN_MEMORY = "Load the rows that you need into one table, which allows it."


class StreamedModel(CoxModel):
    """Its rows are elsewhere: `data` has only the columns' scales and the failures' totals."""

    split: SplitLikelihood

    @property
    def n_strata(self) -> int:
        return len(self.split.setting.strata)

    @property
    def n_clusters(self) -> int:
        return self.split.n_clusters

    def likelihood(self, one_of_many: bool = False) -> Likelihood:
        return self.split

    def score_variance(self, likelihood: Likelihood, beta: Floats) -> Floats:
        variance = self.split.score_variance(beta, None, 0)
        refuse_one_cluster(self.n_clusters)
        return variance


def fit_source(
    source: Source, formula: Any, ties: str, settings: Settings, merge_times: bool, **columns: Any
) -> FittedCox:
    request = new_request(formula, source.names, merge_times, **columns)
    factors = list({f.label: f for term in request.formula.terms for f in term}.values())
    _refuse_what_needs_rows(ties, settings, any(factor.is_of_time for factor in factors))
    request = learn(source, request, factors, code_factor)
    for label, own in request.covariates.items():
        warn_of_look_alikes(label, own.get("levels", []))
    if (layout := find_layout(source, request)) is None:
        raise DataError("The data have no rows, or every row has a missing value or no weight.")
    blocks, layout, (tally, totals) = prepare(source, request, layout)
    assert totals is not None
    tally.warn()
    if not tally.n_events:
        event = request.formula.event.label
        raise NoEventsError(
            f"There are no events: {event!r} marks none in the {tally.n:,} rows used."
        )

    p, tolerance = len(layout.names), tally.tolerance
    strata = {labels: number for number, labels in enumerate(sorted_strata(totals))}
    clustered = "cluster" in request.options or request.formula.cluster is not None
    size = source.block_rows(totals.n_rows, p)
    setting = Setting(ties == "efron", totals.failed, strata, clustered, totals.n_rows, size)
    axis = shared_axis(blocks, strata, tolerance, min(MOST_SUMS, source.memory // 1000) // (2 + p))
    covariates = Covariates(NO_FLOATS, 0, p, layout.centre, layout.scale, totals.reach)
    failures = np.array([float(tally.n_events)]), np.array([totals.failure_weight])
    data = CoxData(None, covariates, NO_FLOATS, NO_FLOATS, NO_FLOATS, *failures)  # type: ignore[arg-type]
    model = StreamedModel(layout.names, layout.terms, None, data, ties, tally.n, tally.n_events)  # type: ignore[arg-type]
    starts = request.formula.start is not None
    model.split = (
        TimeLikelihood(setting, blocks, axis, starts)
        if axis
        else SliceLikelihood(setting, blocks, tolerance, p, starts)
    )
    robust = clustered or tally.fractional if settings.robust is None else settings.robust
    settings = settings._replace(robust=robust, backend="cpu")
    fit = fit_model(model, settings, None, formula, dict(tally.missing), dict(tally.dropped))
    predictor = _predictor(fit, model.split, request, layout, totals)
    return replace(
        fit, _source=Summary(fit._facts, layout.terms, predictor, "was made block by block")
    )


def _refuse_what_needs_rows(ties: str, settings: Settings, timed: bool) -> None:
    where = "cannot run on a file under a memory limit, or on a Dask DataFrame"
    if ties in EXACT_TIES:
        raise OptionError(f"ties={ties!r} {where}. Use ties='efron'. {_IN_MEMORY}")
    if settings.firth:
        raise OptionError(f"firth=True {where}. {_IN_MEMORY}")
    if timed:
        raise OptionError(f"A term in time() {where}. Split the follow-up into start-stop rows.")
    if settings.backend == "gpu":
        raise BackendError(f"The GPU backend {where}. Use backend='cpu'.")


def _predictor(
    fit: FittedCox, likelihood: SplitLikelihood, request: Request, layout: Layout, totals: Totals
) -> Predictor | None:
    """None where the baseline hazard is too large to bring back."""
    if not isinstance(likelihood, TimeLikelihood):
        return None
    state, axis, strata = fit._fitted, likelihood.axis, tuple(likelihood.setting.strata)
    beta, (*shift, offset) = state.solution.beta, totals.weighted / totals.weight
    mean = layout.centre + np.array(shift) * layout.scale
    reference = np.where(totals.indicator, 0.0, mean)
    offset_mean = (layout.offset_centre or 0.0) + offset
    linear = Linear(beta, state.covariance, layout.scale, mean, reference, offset_mean)
    offsets = likelihood.stratum_times
    order, steps, slopes = ascending(offsets), {}, {}
    for method in METHODS[:2]:
        terms = PooledTimes(axis.failures, axis.weight, method == "efron", likelihood.sums(beta))
        table, share = hazard_table(terms, terms.sums, np.array(shift), beta, offset)
        steps[method], slopes[method] = table[order], step_slopes(terms, terms.sums, table, share)
    last = np.array([totals.last[labels] for labels in strata])
    times = EventTimes(axis.events.time[order], offsets, last, axis.tolerance)
    listed = set(request.formula.mentioned).difference(request.options.values())
    dot = tuple(name for name in request.names if name in listed)
    recipe = Recipe(request.text, dot, True, request.outcome, request.covariates)
    coding = Coding(
        layout.names, recipe, layout.strata_names, strata, layout.offset_centre is not None
    )
    robust, origin = None, float(np.dot(shift, beta) + offset)
    if fit.robust:
        robust = robust_baseline(likelihood, beta, state.solution.covariance, origin, slopes)
    return Predictor(coding, linear, times, fit.ties, steps.get, robust)
