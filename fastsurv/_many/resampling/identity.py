"""How a checkpoint knows its fit again."""

from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np

from fastsurv._data.rows.sample import Sample
from fastsurv._many.replicates.checkpoint import Identity, checksum
from fastsurv._models.protocols.units import Units
from fastsurv_kernels.runtime.arrays import Array


def identify(
    fit: Any, sample: Sample, units: Units | None, more: Iterable[Array] = (), **options: Any
) -> Identity:
    """The draws go by the rows' order, so that counts as well as the estimates."""
    sets, position, _ = sample.rows
    exact = [sample.times[sample.stop], sets.slot[position] & 1]
    if units is not None:
        exact += [units.of_row[position], units.offsets]
    with np.errstate(invalid="ignore", divide="ignore"):
        figures = np.hstack([fit.coef / fit.se, np.log(fit.se), fit.loglik])
    model = {"names": list(fit.names), "ties": getattr(fit, "ties", None)}
    return Identity(model | options, checksum(chain(exact, more)), figures)
