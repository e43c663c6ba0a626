"""A Cox model from arrays."""

from typing import Any

from fastsurv._data.rows.arrays import read_arrays
from fastsurv._models.cox.model import EXACT_TIES, CoxModel, build_model
from fastsurv_kernels.runtime.arrays import Floats


def model_from_arrays(
    time: Any,
    event: Any,
    X: Any,
    optional: dict[str, Any],
    names: Any,
    ties: str,
    merge_times: bool,
) -> tuple[CoxModel, Floats | None]:
    """The model and its case weights. `optional` holds `coxph_arrays`' other arrays, or None."""
    counted = ties in EXACT_TIES
    sample, values, design = read_arrays(time, event, X, optional, names, counted, merge_times)
    return build_model(sample, values, design, ties), values.weights
