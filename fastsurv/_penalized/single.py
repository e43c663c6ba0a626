"""A penalised fit at one penalty."""

from typing import Any, NamedTuple

import numpy as np

from fastsurv._cox.arrays import read_arrays
from fastsurv._cox.model import CoxModel, build_model
from fastsurv._errors import warn
from fastsurv._options import check_flag, check_number
from fastsurv._penalized.fitting import describe_columns, describe_failures, in_user_units, pose
from fastsurv._penalized.settings import MAX_COLUMNS, check_settings, penalty_factors
from fastsurv_kernels.arrays import Floats
from fastsurv_kernels.penalized.path import solve_path


class PenalizedFit(NamedTuple):
    coef: Floats
    """(p,) in the user's units. NaN for a collinear column that has no penalty."""
    beta: Floats
    """(p,) in the model's scaled units, with zero for NaN."""
    loglik: float
    """Without the penalty."""
    converged: bool
    model: CoxModel


def fit_penalized(
    time: Any,
    event: Any,
    X: Any,
    penalty: float,
    *,
    l1_ratio: float = 1.0,
    penalty_factor: Any = None,
    standardize: bool = True,
    ties: str = "efron",
    names: Any = None,
    max_iter: int = 100,
    tol: float = 1e-6,
    merge_times: bool = True,
    **optional: Any,
) -> PenalizedFit:
    """As `coxnet_arrays`, warnings included. `optional` holds its start, strata, weights, etc."""
    settings = check_settings(ties, l1_ratio, standardize, max_iter, tol)
    penalties = np.array([check_number("penalty", penalty, least=0, above=True)])
    merge_times = check_flag("merge_times", merge_times)
    rows = read_arrays(time, event, X, optional, names, ties, merge_times, MAX_COLUMNS)
    model = build_model(*rows, ties)
    posed = pose(model, penalty_factors(penalty_factor, model), settings)
    ((beta, loglik, converged),) = solve_path(
        posed.problem, penalties, settings.tol, settings.max_iter
    )
    for note in describe_columns(model, posed) + describe_failures(
        penalties, np.array([converged])
    ):
        warn(*note)
    converged = converged and not posed.infinite.any()
    return PenalizedFit(in_user_units(model, posed, beta), beta, loglik, converged, model)
