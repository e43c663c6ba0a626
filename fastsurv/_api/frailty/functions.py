"""The function that fits a frailty model."""

from typing import Any

from numpy.typing import ArrayLike

from fastsurv._api.frailty.result import FrailtyFit
from fastsurv._base.errors import InferenceWarning, OptionError, Problem
from fastsurv._base.options import check_choice, check_flag, check_number
from fastsurv._data.formula.frame import read_frame
from fastsurv._data.formula.opening import open_table
from fastsurv._data.formula.syntax.parse import parse_formula
from fastsurv._data.rows.sample import are_fractional
from fastsurv._data.tables.table import Table
from fastsurv._models.frailty.cox import cox_frailty
from fastsurv._models.frailty.fitted import fit_frailty
from fastsurv._models.frailty.groups import as_cluster
from fastsurv._models.frailty.parametric import baselines, form_of, parametric_frailty
from fastsurv._models.frailty.search import FrailtyModel
from fastsurv._models.parametric.model import read_observed
from fastsurv._models.parametric.search import check_settings
from fastsurv_kernels.frailty.mixing import INTEGRATIONS, Mixing
from fastsurv_kernels.frailty.variance import LARGEST
from fastsurv_kernels.runtime.arrays import Floats

_SMALLEST_HELD = 1e-12


def frailty(
    formula: str,
    data: Any,
    *,
    group: str | ArrayLike | None = None,
    dist: str = "gamma",
    baseline: str = "cox",
    method: str | None = None,
    variance: float | None = None,
    ties: str = "efron",
    sparse: bool = False,
    cuts: ArrayLike | None = None,
    integration: str = "quadrature",
    weights: str | ArrayLike | None = None,
    frequency: str | ArrayLike | None = None,
    max_iter: int = 100,
    tol: float = 1e-8,
    merge_times: bool = True,
) -> FrailtyFit:
    """Fit a model in which a random effect Z multiplies the hazard: h(t) = Z h(t | x).

    Rows with a missing value in a column that the model uses are dropped and counted.

    Args:
        formula: As for `coxph`, without ``cluster()`` or ``time()``.
        data: A pandas, Polars or Arrow table, or a dict of columns.
        group: The rows that share a frailty: a column's name, or one value per row. By default
            each row has its own.
        dist: ``"gamma"``, with mean 1, or ``"lognormal"``, with median 1.
        baseline: ``"cox"``, which leaves it free; a `dist` of `parametric_ph`, such as
            ``"weibull"``; or else one of `aft`, whose coefficients are then log time ratios.
        method: ``"ml"``, or for a Cox model with a lognormal frailty ``"reml"``, its default.
        variance: Hold the variance at this value.
        ties: For a Cox model, ``"efron"`` or ``"breslow"``.
        sparse: For a Cox model, whether to keep only the diagonal of the frailties' information,
            as R does with more than five groups.
        cuts: For ``baseline="piecewise"``, the times at which the hazard changes.
        integration: For a parametric model with a lognormal frailty, ``"quadrature"`` or
            ``"laplace"``, which is Laplace's approximation.
        weights: Case weights, as in R: powers of the rows' likelihoods at a known frailty. There
            is no robust variance, so they cannot be sampling weights.
        frequency: Counts. The result is the same as if each row were repeated in its group.
        max_iter: The most Newton steps at each value of the variance.
        tol: Stop when no coefficient's next step would change a linear predictor by more.
        merge_times: Whether times that differ only by rounding count as tied.
    """
    gamma = check_choice("dist", dist, ("gamma", "lognormal")) == "gamma"
    check_choice("ties", ties, ("efron", "breslow"))
    sparse, merge_times = check_flag("sparse", sparse), check_flag("merge_times", merge_times)
    _check_baseline(baseline, cuts, sparse, ties)
    laplace = check_choice("integration", integration, INTEGRATIONS) == "laplace"
    if laplace and (gamma or baseline == "cox"):
        raise OptionError("integration is for a parametric baseline with dist='lognormal'.")
    method = _check_method(method, variance, baseline == "cox" and not gamma)
    if variance is not None:
        variance = check_number("variance", variance, least=0)
        if variance and not _SMALLEST_HELD <= variance <= LARGEST:
            raise OptionError(
                f"variance must be 0 or lie between {_SMALLEST_HELD} and {LARGEST:g}."
            )
    settings = check_settings(False, max_iter, tol)
    data = open_table(data, formula, group, weights, frequency)
    cluster, mixing = as_cluster(formula, data, group), Mixing(gamma, 0.0, laplace)
    if group is None:
        _check_individuals(formula, data, weights is not None or frequency is not None)
    model: FrailtyModel
    if baseline == "cox":
        columns: dict[str, Any] = {"weights": weights, "frequency": frequency, "cluster": cluster}
        frame = read_frame(formula, data, **columns, merge_times=merge_times)
        options = {"max_iter": settings.max_iter, "tolerance": settings.tol}
        model = cox_frailty(frame, data, group, mixing, ties, sparse, **options)
        problems = _weight_problems(frame.values.weights)
    else:
        given = weights, frequency, cluster, merge_times
        observed = read_observed(formula, data, None, *given, form=form_of(baseline))
        model = parametric_frailty(observed, data, group, mixing, baseline, cuts, settings)
        problems = _weight_problems(observed.weight / observed.counts)
    fit = fit_frailty(model, variance, problems, dist=dist, baseline_model=baseline, method=method)
    return FrailtyFit._of(fit)


def _check_baseline(baseline: Any, cuts: Any, sparse: bool, ties: str) -> None:
    if check_choice("baseline", baseline, ["cox", *baselines()]) != "cox" and (
        sparse or ties != "efron"
    ):
        raise OptionError("ties and sparse are for baseline='cox'.")
    if (cuts is None) == (baseline == "piecewise"):
        raise OptionError("baseline='piecewise' and cuts go together: give both or neither.")


def _check_method(method: Any, variance: Any, has_reml: bool) -> str:
    if variance is not None:
        if method is not None:
            raise OptionError("Give a method to estimate the variance, or its value, but not both.")
        return "fixed"
    if method is None:
        return "reml" if has_reml else "ml"
    if check_choice("method", method, ("ml", "reml")) == "reml" and not has_reml:
        raise OptionError("method='reml' is for a Cox model with dist='lognormal'.")
    return str(method)


def _check_individuals(formula: str, table: Table, weighted: bool) -> None:
    if weighted:
        raise OptionError(
            "With individual frailties, a row must be one person. Repeat the rows, or give group=."
        )
    if parse_formula(formula, table.names, [], any_censoring=True).start is not None:
        raise OptionError("Start-stop rows need group=, to say which rows are one subject's.")


def _weight_problems(weights: Floats | None) -> list[Problem]:
    """Where `coxph` would turn to the robust variance."""
    message = (
        "The weights are fractional, and a frailty model has no robust variance. Its errors and "
        "tests treat them as counts, which is wrong for sampling weights."
    )
    return [(message, InferenceWarning)] * are_fractional(weights)
