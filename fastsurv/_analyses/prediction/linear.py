"""Linear predictors with their standard errors, whole or term by term."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._base.options import check_flag
from fastsurv._data.formula.causes import label_array
from fastsurv._models.protocols.linear import LinearRows
from fastsurv._output.coefficients import critical_value
from fastsurv_kernels.runtime.arrays import Bools, Floats

if TYPE_CHECKING:
    import pandas as pd


def linear_table(
    fits: Iterable[tuple[LinearRows, Bools]], by_term: Any, level: Any, key: str = "",
    labels: Sequence[Any] = (),
) -> "pd.DataFrame":  # fmt: skip
    """`fits` give the same rows, each with the flags of its infinite coefficients.

    Where there are several, they are the `labels` of the column `key`.
    """
    import pandas as pd

    by_term, z = check_flag("by_term", by_term), critical_value(level)
    found, terms = [], []
    for rows, infinite in fits:
        terms = [term.label for term in rows.terms]
        found.append(
            np.hstack([_estimate(rows, infinite, by_term, *block) for block in rows.blocks])
        )
    value, se = values = np.stack(found, axis=2)
    row, part, term = np.indices(value.shape).reshape(3, -1)
    front: dict[str, Any] = {"row": row} if key or by_term else {}
    front |= {key: label_array(labels)[part]} if key else {}
    front |= {"term": np.array(terms, object)[term]} if by_term else {}
    value, se = values.reshape(2, -1)
    return pd.DataFrame(
        front | {"linear": value, "se": se, "lower": value - z * se, "upper": value + z * se}
    )


def _estimate(
    rows: LinearRows, infinite: Bools, by_term: bool, total: Floats, slope: Floats
) -> Floats:
    """(2, k, terms or 1) the values and their errors."""
    groups = (
        [list(term.columns) for term in rows.terms] if by_term else [list(range(len(rows.beta)))]
    )
    slope, result = slope - rows.origin * by_term, np.full((2, len(total), len(groups)), np.nan)
    for k, own in enumerate(groups):
        z = slope[:, own]
        result[0, :, k] = z @ rows.beta[own] if by_term else total
        if rows.covariance is not None:
            variance = np.einsum("ij,ij->i", z @ rows.covariance[np.ix_(own, own)], z)
            unbounded = (np.abs(z[:, infinite[own]]) > 1e-12).any(axis=1)
            result[1, :, k] = np.where(unbounded, np.inf, np.sqrt(np.abs(variance)))
    result[:, np.isnan(total)] = np.nan
    return result
