"""A fit that has a linear predictor."""

from collections.abc import Iterable
from typing import NamedTuple

from fastsurv._data.rows.design import Term
from fastsurv_kernels.runtime.arrays import Floats


class LinearRows(NamedTuple):
    """Some rows, in the fit's own scaled columns z."""

    blocks: Iterable[tuple[Floats, Floats]]
    """For k rows at a time: the predictor (k,), and its slope in `beta` (k, p)."""
    beta: Floats
    covariance: Floats | None
    terms: tuple[Term, ...]
    origin: Floats | float = 0.0
    """The slope at which a term adds nothing."""
