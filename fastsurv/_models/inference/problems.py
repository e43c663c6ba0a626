"""What can be wrong with a regression of any family, worded once."""

import math
from collections.abc import Sequence

from fastsurv._base.errors import CollinearityWarning, DataError, InferenceWarning, Problem
from fastsurv_kernels.runtime.newton import IMPRECISE, Solution


def refuse_one_cluster(n_clusters: int) -> None:
    """For a robust variance."""
    if n_clusters == 1:
        raise DataError("All rows are in one cluster, so there is no robust variance.")


def few_clusters(n_clusters: int, n_estimated: int) -> list[Problem]:
    """For a robust variance. No clusters means that each row is one."""
    if not 0 < n_clusters <= n_estimated:
        return []
    message = (
        f"With {n_clusters} clusters for {n_estimated} coefficients, the robust standard errors "
        "are too small to trust."
    )
    return [(message, InferenceWarning)]


def imprecise(names: Sequence[str], solution: Solution) -> list[Problem]:
    if not (solution.converged and solution.precision < IMPRECISE):
        return []
    message = (
        f"{names[solution.least_precise]!r} is very nearly determined by other columns or the "
        "strata, or has an extreme outlier, so the results may have only "
        f"{int(math.log10(solution.precision)) + 14} correct digits. Centre a variable before "
        "taking its powers or products."
    )
    return [(message, CollinearityWarning)]


def no_finite_estimate(what: str) -> str:
    return (
        f"There is no finite estimate for {what}. The value shown is only where the search "
        "stopped: its Wald standard error, interval and p-value are not usable."
    )
