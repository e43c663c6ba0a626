"""Harrell's bootstrap correction: how much better a refit does on its resample than on the data."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._analyses.validation.brier import check_horizons, squared_errors
from fastsurv._analyses.validation.concordance import pair_concordance
from fastsurv._analyses.validation.explained import slope_of
from fastsurv._base.batches import batch_size, run_batches
from fastsurv._base.errors import DataError
from fastsurv._many.replicates.run import Run
from fastsurv._many.resampling.bootstrap import resample
from fastsurv._models.cox.baseline.influence import ascending
from fastsurv._models.cox.fitted import FittedCox
from fastsurv._models.cox.model import CoxModel
from fastsurv._models.cox.refits import CoxRefits
from fastsurv._models.cox.risks import proportional_hazards
from fastsurv._models.protocols.refits import refittable
from fastsurv._models.protocols.risks import Outcomes, Risks, own_outcomes
from fastsurv._output.coefficients import as_frame
from fastsurv_kernels.cox.data import sum_over_failures
from fastsurv_kernels.rows.risk_sets import row_strata
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd


_NEXT_TO_NOTHING = 1e-100


def validate(
    fit: FittedCox, times: Any, n_resamples: Any, by: Any, rng: Any, progress: Any
) -> "pd.DataFrame":
    model = fit._state.model
    own = own_outcomes(model.population)
    times = np.empty(0) if times is None else check_horizons(own, times)
    run, scheme = Run("bootstrap", None, None, progress), (by, None, False, None)
    backend = run.backend("auto")
    refits = resample(
        refittable(fit, CoxRefits(fit._state)),
        n_resamples,
        "resample",
        scheme,
        rng,
        backend,
        None,
        run,
    )
    resamples, converged = refits._resamples, np.flatnonzero(refits.converged)
    if not len(converged):
        raise DataError("No resample has finite estimates, so there is nothing to correct with.")
    names = ["concordance", "calibration slope", *(f"brier at {time:g}" for time in times)]
    optimism = np.empty((len(converged), len(names)))

    def measures(beta: Floats, drawn: Floats, people: Floats) -> tuple[Floats, Floats]:
        """Of the coefficients fitted with these weights: on those rows, and on the data."""
        eta, weight = model.eta(beta), drawn
        if resamples.whole_strata:
            # The copies of a stratum are not compared, so its pairs grow only as its weight does.
            weight = np.sqrt(drawn * own.weight)
        trained = [_harrell(own._replace(weight=weight), eta), 1.0]
        tested = [_harrell(own, eta), slope_of(model, eta)]
        if len(times):
            steps, stratum = _baseline(model, beta, drawn, people), row_strata(model.data.sets)
            test = Risks(
                own, eta, partial(proportional_hazards, fit._predictor, steps, eta, stratum)
            )
            train = test._replace(outcomes=own._replace(weight=drawn))
            trained += squared_errors(train, times)[0].tolist()
            tested += squared_errors(test, times)[0].tolist()
        return np.array(trained), np.array(tested)

    def work(_: None, part: slice) -> None:
        how = resamples.how
        for place, k in enumerate(converged[part].tolist(), part.start):
            drawn = resamples.multipliers(slice(k, k + 1))[0, how.unit]
            people = how.people * (drawn if how.repeats else drawn > 0)
            beta = np.nan_to_num(refits.replicates[k]) * model.data.covariates.scale
            optimism[place] = np.subtract(*measures(beta, drawn * how.weight, people))

    size = batch_size(None, len(converged), 40 * len(own.weight))
    run_batches(lambda: None, work, len(converged), size, progress, "validation")
    apparent = measures(fit._state.solution.beta, own.weight, own.counts)[0]
    mean = np.ma.masked_invalid(optimism).mean(axis=0).filled(np.nan)
    return as_frame(names, {"apparent": apparent, "optimism": mean, "corrected": apparent - mean})


def _harrell(outcomes: Outcomes, eta: Floats) -> float:
    return pair_concordance(outcomes, eta, "harrell").estimate


def _baseline(model: CoxModel, beta: Floats, weight: Floats, people: Floats) -> Floats:
    """(m, 1) a resample's hazard steps at `CoxModel.eta` = 0, on the index of the whole data."""
    sets = model.data.sets
    # A row that was not drawn keeps a trace of weight, so that no risk set is empty.
    reweighted = model.data._replace(
        weight=np.maximum(weight, _NEXT_TO_NOTHING),
        failures=np.maximum(sum_over_failures(sets, people), 1),
        failure_weight=sum_over_failures(sets, weight),
    )
    evaluator = model._replace(data=reweighted).stable_evaluator()
    level, step = evaluator.steps(evaluator.valid_sums(beta, 0), 0)[0].T
    return np.asarray((step * np.exp(level))[ascending(sets.stratum_times), None])
