"""Proportional hazards with a baseline in steps, for events that are known only between visits."""

from typing import Any

from numpy.typing import ArrayLike

from fastsurv._api.parametric.result import ParametricFit
from fastsurv._base.options import check_choice
from fastsurv._models.interval.regression import fit_periods, fit_steps
from fastsurv._models.parametric.model import read_observed
from fastsurv._models.parametric.search import check_settings


def interval_ph(
    formula: str,
    data: Any,
    *,
    steps: ArrayLike | None = None,
    weights: str | ArrayLike | None = None,
    frequency: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    robust: bool | None = None,
    max_iter: int = 100,
    tol: float = 1e-8,
    merge_times: bool = True,
) -> ParametricFit:
    """Fit Farrington's proportional hazards model, whose cumulative hazard jumps at a few times.

    Args:
        formula: Such as ``"Surv(left, right, type='interval2') ~ arm"``, for events in
            (left, right]. A missing right limit means no event.
        steps: The times of the jumps. Every event's interval must hold one. By default they are
            the fewest that leave none of the rows' intervals without one; but if those are too
            coarse for the data, as with one inspection a person, the likelihood chooses.

    Each stratum has jumps of its own. The other options are those of `aft`.
    """
    settings = check_settings(robust, max_iter, tol)
    observed = read_observed(formula, data, None, weights, frequency, cluster, merge_times)
    return ParametricFit._of(fit_steps(observed, steps, settings))


def grouped_ph(
    formula: str,
    data: Any,
    *,
    cuts: ArrayLike | None = None,
    censored_at: str = "end",
    information: str = "expected",
    weights: str | ArrayLike | None = None,
    frequency: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    robust: bool | None = None,
    max_iter: int = 100,
    tol: float = 1e-8,
    merge_times: bool = True,
) -> ParametricFit:
    """Fit Prentice and Gloeckler's model for times grouped into periods that all rows share.

    It is the complementary log-log regression of person-period rows, with an intercept for each
    period, but it takes one row a person.

    Args:
        formula: Such as ``"Surv(time, status) ~ arm"``.
        cuts: The ends of the periods. Follow-up past the last is censored there. By default each
            distinct time is a period.
        censored_at: Whether a row censored inside a period survives to its ``"end"``, or is
            known to survive only to its ``"start"``.
        information: ``"expected"``, as in R's glm, or ``"observed"``, for the standard errors.

    The other options are those of `aft`.
    """
    settings = check_settings(robust, max_iter, tol)
    to_end = check_choice("censored_at", censored_at, ("end", "start")) == "end"
    expected = check_choice("information", information, ("expected", "observed")) == "expected"
    observed = read_observed(formula, data, None, weights, frequency, cluster, merge_times)
    return ParametricFit._of(fit_periods(observed, cuts, to_end, expected, settings))
