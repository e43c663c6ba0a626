"""Refit a model to resamples of its data."""

from functools import partial
from typing import Any

import numpy as np

from fastsurv._base.batches import batch_size, largest_batch
from fastsurv._base.errors import DataError, OptionError, ResamplingWarning, warn
from fastsurv._base.options import check_choice, check_count
from fastsurv._many.replicates.run import Run
from fastsurv._many.replicates.task import Task
from fastsurv._many.resampling.bootstrap_result import Bootstrap, summarise
from fastsurv._many.resampling.identity import identify
from fastsurv._models.protocols.refits import STATUSES, Refittable, Workers
from fastsurv._models.protocols.resamples import plan_resamples
from fastsurv._models.protocols.units import find_units
from fastsurv_kernels.rows.risk_sets import sorted_rows
from fastsurv_kernels.runtime.arrays import Floats


def resample(
    fit: Refittable, n_resamples: Any, method: Any, scheme: tuple[Any, Any, Any, Any], rng: Any,
    backend: str, batch: Any, run: Run,
) -> Bootstrap:  # fmt: skip
    """`scheme` holds the options by, cluster, strata and data."""
    if np.isnan(fit.coef).all():
        raise OptionError("The fit has no coefficients.")
    if not fit.converged:
        raise DataError("The fit did not converge to finite estimates. See its report.")
    count = check_count("n_resamples", n_resamples, 2)
    bayesian = check_choice("method", method, ("resample", "bayesian")) == "bayesian"
    first = fit.parts[0].population
    units, seed = find_units(first, *scheme, whole_sets=True), run.seed(rng)
    # The parts sort the same rows each in its own way, but draw the same units.
    of_input = units.of_row[first.sample.rows.position]
    draws = [plan_resamples(first, units, bayesian, seed)]
    for rows in (part.population for part in fit.parts[1:]):
        own = units._replace(of_row=sorted_rows(of_input, rows.sample.rows.position))
        draws.append(plan_resamples(rows, own, bayesian, seed))
    if units.size == len(units.offsets) - 1 and draws[0].people is None:
        raise DataError(f"There is nothing to resample {units.describe()}: each has only one.")
    asked: dict[str, Any] = {"n_resamples": count, "method": method}
    asked |= {"settings": fit.settings} if fit.settings else {}
    run.begin(lambda: identify(fit, first.sample, units, **asked))

    def fill(section: int, width: int, workers: Workers) -> Floats:
        size = batch_size(batch, count, workers.cost, workers.lanes)
        size = min(workers.room, largest_batch(batch, count)) if workers.room else size
        return run.fill(Task(workers.new, count, 1 + width, size, workers.threaded), section)

    status, values, ran_on = np.zeros(count, np.int8), [], "cpu"
    for section, (part, resamples) in enumerate(zip(fit.parts, draws, strict=True)):
        width = int(np.count_nonzero(part.columns))
        if width:
            found, ran_on = part.run(resamples, count, backend, partial(fill, section, width))
            status = np.maximum(status, found[:, 0].astype(np.int8))
            values.append(found[:, 1:])
    replicates = np.full((count, len(fit.names)), np.nan)
    replicates[:, np.concatenate([part.columns for part in fit.parts])] = np.hstack(values)
    replicates[status > STATUSES.index("infinite")] = np.nan
    result = summarise(fit, draws, replicates, status, ran_on)
    if result.n_failed:
        warn(result._describe_failures(), ResamplingWarning)
    return result
