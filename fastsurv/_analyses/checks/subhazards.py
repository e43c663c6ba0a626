"""Test proportional subhazards: the score test of each z · g(t), with a sandwich variance."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._analyses.checks.proportionality import (
    NO_INFORMATION,
    centred_times,
    finite_columns,
    test_table,
)
from fastsurv._base.options import check_flag
from fastsurv._models.cox.baseline.influence import independent_units
from fastsurv._models.cox.fitted import FittedCox
from fastsurv_kernels.competing.fine_gray import FineGrayEvaluator
from fastsurv_kernels.cox.products import weighted_sums
from fastsurv_kernels.runtime.arrays import NO_FLOATS

if TYPE_CHECKING:
    import pandas as pd


def subhazard_test(fit: FittedCox, transform: Any, terms: Any) -> "pd.DataFrame":
    state = fit._proportional("A test of proportional subhazards")
    by_term = check_flag("terms", terms)
    model, beta, usable = state.model, state.solution.beta, finite_columns(state)
    g, evaluator = centred_times(model, transform), model.stable_evaluator()
    assert isinstance(evaluator, FineGrayEvaluator)
    sums, (unit, share) = evaluator.valid_sums(beta, len(beta)), independent_units(model)
    plain, timed = (evaluator.timed_scores(sums, w, unit, len(share)) for w in (None, g))
    whole = weighted_sums(timed, NO_FLOATS, share, first=1).information.diagonal()[usable]
    # The efficient score: what is left after regression on the model's own.
    timed[:, 1:] -= plain[:, 1:] @ (state.solution.covariance @ evaluator.information(sums, g))
    totals = weighted_sums(timed, np.ones(len(share)), share, first=1)
    variance = totals.information[np.ix_(usable, usable)]
    variance[:, variance.diagonal() <= NO_INFORMATION * whole] = np.nan
    return test_table(fit, totals.score[usable], variance, usable, by_term)
