"""Check the options of a penalised fit."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import OptionError, shown
from fastsurv._base.options import (
    as_floats,
    check_choice,
    check_count,
    check_flag,
    check_fraction,
    check_number,
)
from fastsurv._models.cox.model import CoxModel
from fastsurv._models.inference.hypotheses import select_columns
from fastsurv_kernels.runtime.arrays import Floats

MAX_COLUMNS = 2**24


class Settings(NamedTuple):
    l1_ratio: float
    standardize: bool
    max_iter: int
    tol: float


class Grid(NamedTuple):
    """The user's penalties, largest first; or how to choose them."""

    penalties: Floats | None
    length: int
    min_ratio: float | None


def check_settings(ties: Any, l1_ratio: Any, standardize: Any, max_iter: Any, tol: Any) -> Settings:
    check_choice("ties", ties, ("efron", "breslow"))
    if check_number("l1_ratio", l1_ratio, least=0) > 1:
        raise OptionError(
            f"l1_ratio must lie from 0 (ridge) to 1 (lasso), not at {shown(l1_ratio)}."
        )
    return Settings(
        float(l1_ratio),
        check_flag("standardize", standardize),
        check_count("max_iter", max_iter, 1),
        check_fraction("tol", tol),
    )


def check_grid(penalties: Any, n_penalties: Any, min_ratio: Any) -> Grid:
    return Grid(
        None if penalties is None else _check_penalties(penalties),
        check_count("n_penalties", n_penalties, 1),
        None if min_ratio is None else check_fraction("min_ratio", min_ratio),
    )


def _check_penalties(penalties: Any) -> Floats:
    """The distinct values, largest first."""
    values = _as_vector(penalties)
    if not (len(values) and np.all((values > 0) & (values < np.inf))):
        raise OptionError(
            f"penalties must be finite and above 0, not {shown(penalties)}. For no penalty, use "
            "coxph."
        )
    return np.unique(values)[::-1].copy()


def penalty_factors(given: Any, model: CoxModel) -> Floats:
    """One for each column, scaled to a mean of 1 as in glmnet."""
    p = len(model.names)
    if not p:
        raise OptionError("The model has no covariates to penalise.")
    factors = np.ones(p)
    if isinstance(given, Mapping) or hasattr(given, "to_dict"):
        for name, factor in given.items():
            columns = select_columns([name], model.names, model.terms)
            factors[columns] = check_number(f"The penalty_factor of {name!r}", factor, least=0)
    elif given is not None:
        factors = _as_vector(given)
        if len(factors) != p or not np.all((factors >= 0) & (factors < np.inf)):
            raise OptionError(
                f"penalty_factor must be a dict by term, or {p} finite numbers of 0 or more, one "
                f"per coefficient, not {shown(given)}."
            )
    if not factors.any():
        raise OptionError("Every penalty_factor is 0. For no penalty, use coxph.")
    return np.asarray(factors / factors.mean())


def _as_vector(values: Any) -> Floats:
    """Empty or NaN unless these are numbers."""
    vector = as_floats(values)
    return vector if vector.ndim == 1 else np.empty(0)
