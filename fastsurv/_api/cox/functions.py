"""Fit a Cox model, or a conditional logistic regression, to a table."""

from typing import Any

from numpy.typing import ArrayLike

from fastsurv._api.cox.result import CoxFit
from fastsurv._base.options import check_choice, check_flag
from fastsurv._data.formula.frame import read_frame
from fastsurv._data.sources.opening import open_data
from fastsurv._data.tables.table import Table
from fastsurv._models.cox.fitting import check_settings, fit_model
from fastsurv._models.cox.model import EXACT_TIES, TIES, build_model


def coxph(
    formula: str,
    data: Any,
    *,
    ties: str = "efron",
    weights: str | ArrayLike | None = None,
    frequency: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    robust: bool | None = None,
    firth: bool = False,
    init: ArrayLike | None = None,
    max_iter: int = 100,
    tol: float = 1e-8,
    merge_times: bool = True,
    backend: str = "auto",
    memory_limit: int | str | None = None,
    progress: bool | None = None,
) -> CoxFit:
    """Fit a Cox proportional hazards model to a table.

    Rows with a missing value in a column that the model uses are dropped and counted.

    Args:
        formula: Such as ``"Surv(time, status) ~ age + C(stage) * arm + strata(site)"``, or with
            ``Surv(start, stop, status)`` for rows at risk on (start, stop].
        data: A pandas, Polars or Arrow table or a dict of columns; the name of a file, or of a
            folder of Parquet files; or a Dask DataFrame.
        ties: ``"efron"``, ``"breslow"``, ``"exact"`` (the sum over orderings, as in SAS) or
            ``"discrete"`` (the sum over subsets, which R calls "exact").
        weights: Case weights, as in R: a column's name, or one value per row. With exact or
            discrete ties they must be whole numbers, and act as frequencies.
        frequency: Counts. The result is the same as if each row were repeated.
        cluster: Groups of rows that are not independent, for the robust variance.
        robust: Whether to use the sandwich variance. By default it is on with a cluster or with
            weights that are not whole numbers.
        firth: Whether to add Firth's penalty, which keeps every estimate finite.
        init: Starting coefficients. Zero by default.
        max_iter: The most Newton steps. With 0, the model is evaluated at `init`.
        tol: Stop when no coefficient's next step would change a linear predictor by more.
        merge_times: Whether times that differ only by rounding count as tied.
        backend: ``"cpu"``, ``"gpu"``, or ``"auto"``: the GPU if one works and the job is large.
        memory_limit: Read Parquet in blocks within this budget, such as ``"2GB"``. Without it,
            that is done only for files too large to load.
        progress: Whether to show the passes over such blocks. By default, on a terminal.
    """
    settings = check_settings(robust, init, max_iter, tol, backend, firth)
    check_choice("ties", ties, TIES)
    merge_times = check_flag("merge_times", merge_times)
    columns: dict[str, Any] = {"weights": weights, "frequency": frequency, "cluster": cluster}
    with open_data(data, formula, columns.values(), memory_limit, progress) as opened:
        if not isinstance(opened, Table):
            from fastsurv._models.cox.blocks.fitting import fit_source

            return CoxFit._of(fit_source(opened, formula, ties, settings, merge_times, **columns))
    frame = read_frame(
        formula,
        opened,
        **columns,
        merge_times=merge_times,
        weights_are_counts=ties in EXACT_TIES,
        time_effects=True,
    )
    del opened  # The fit may need the memory that a file's columns take.
    model = build_model(frame.sample, frame.values, frame.design, ties)
    return CoxFit._of(fit_model(model, settings, frame.values.weights, formula, frame.missing))


def clogit(
    formula: str,
    data: Any,
    *,
    frequency: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    robust: bool | None = None,
    firth: bool = False,
    init: ArrayLike | None = None,
    max_iter: int = 100,
    tol: float = 1e-8,
    backend: str = "auto",
) -> CoxFit:
    """Fit a conditional logistic regression to matched sets with any numbers of cases and controls.

    This is the Cox model with discrete ties in which each set is a stratum with one event time, so
    the result's `hazard_ratio` is an odds ratio and its `n_events` counts the cases.

    Args:
        formula: Such as ``"case ~ exposure + age + strata(set)"``.
        data: A pandas, Polars or Arrow table, or a dict of columns.

    The options are those of `coxph`. A robust variance needs sets with at most one case.
    """
    settings = check_settings(robust, init, max_iter, tol, backend, firth)
    columns: dict[str, Any] = {"frequency": frequency, "cluster": cluster}
    frame = read_frame(
        formula, data, **columns, merge_times=False, weights_are_counts=True, timed=False
    )
    model = build_model(frame.sample, frame.values, frame.design, "discrete")
    return CoxFit._of(
        fit_model(model._replace(matched=True), settings, None, formula, frame.missing)
    )
