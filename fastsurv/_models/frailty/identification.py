"""Refuse a Cox model whose frailties cannot be told from its other parts."""

import numpy as np

from fastsurv._base.errors import DataError
from fastsurv._models.cox.model import CoxModel
from fastsurv._models.frailty.groups import Grouping
from fastsurv_kernels.frailty.group_sums import GroupSums
from fastsurv_kernels.runtime.arrays import Bools


def check_identified(model: CoxModel, grouping: Grouping, sums: GroupSums, kept: Bools) -> None:
    """`kept` (p,) flags the columns that can be estimated."""
    data, name = model.data, grouping.examples.name
    if grouping.size == model.n and not (kept.any() or len(data.offset) or len(data.sets.entry)):
        raise DataError(
            "Without a covariate, individual frailties cannot be told from a Cox model's baseline "
            "hazard. Add one, give group=, or choose a parametric baseline."
        )
    point = sums.at(np.zeros(len(kept)), np.zeros(grouping.size))
    assert point is not None
    # If there is no information along a random direction, there is none along any.
    probe = np.random.default_rng(0).standard_normal(grouping.size)
    information = probe @ sums.multiply(point, probe[:, None])[:, 0]
    if information < 1e-11 * point.expected.sum():
        raise DataError(
            f"No two groups of {name!r} are at risk together in a stratum, so their frailties "
            "cannot be told from the baseline hazard."
        )
    if 0 < np.count_nonzero(kept) >= np.count_nonzero(point.expected) - model.n_strata:
        _, own, _, cross = sums.of_coefficients(point)
        along = probe @ cross[:, kept]
        if along @ np.linalg.lstsq(own[np.ix_(kept, kept)], along)[0] > (1 - 1e-9) * information:
            raise DataError(
                f"The covariates already give each group of {name!r} an effect of its own, which "
                "leaves nothing to a frailty. Drop those terms, or use coxph."
            )
