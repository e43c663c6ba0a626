"""Fit Fine and Gray's model for the subdistribution hazard of one cause."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._api.competing.fine_gray_result import FineGrayFit
from fastsurv._api.cox.result import CoxFit
from fastsurv._api.cox.wrapped import wrapping
from fastsurv._base.errors import DataError, FormulaError, OptionError, shown, warn_of
from fastsurv._base.options import check_choice
from fastsurv._data.formula.causes import read_causes
from fastsurv._data.formula.frame import read_frame
from fastsurv._data.formula.opening import open_table
from fastsurv._data.formula.syntax.expressions import Expression
from fastsurv._data.rows.sample import Sample
from fastsurv._data.tables.table import Table
from fastsurv._data.tables.values import as_groups
from fastsurv._models.cox.fitting import check_settings, fit_model
from fastsurv._models.cox.model import TIES, build_model
from fastsurv_kernels.competing.subdistribution import subdistribution_weights
from fastsurv_kernels.runtime.arrays import Ints

_MOST_CENSORING_GROUPS = 100


def fine_gray(
    formula: str,
    data: Any,
    *,
    cause: Any = 1,
    censored: Any = None,
    censoring_by: str | None = None,
    ties: str = "breslow",
    weights: str | ArrayLike | None = None,
    frequency: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    init: ArrayLike | None = None,
    max_iter: int = 100,
    tol: float = 1e-8,
    merge_times: bool = True,
) -> FineGrayFit:
    """Fit Fine and Gray's proportional subhazards model, with its sandwich variance.

    Args:
        formula: Such as ``"Surv(time, cause) ~ age + arm"``. The cause may be a number or text.
            Each stratum has its own baseline and its own censoring curve.
        data: A pandas, Polars or Arrow table, or a dict of columns.
        cause: The one whose incidence is modelled. The others compete with it.
        censored: The value that means no failure, or a list of them. By default 0 or "censored".
        censoring_by: A column for each of whose values the censoring curve is estimated apart.
        ties: ``"breslow"``, as in R's cmprsk, or ``"efron"``.

    The other options are those of `coxph`.
    """
    settings = check_settings(True, init, max_iter, tol, "cpu")
    check_choice("ties", ties, TIES[:2])
    if not isinstance(censoring_by, str | None):
        raise OptionError(f"censoring_by must be a column's name, not {shown(censoring_by)}.")
    options: dict[str, Any] = {"weights": weights, "frequency": frequency, "cluster": cluster}
    data = open_table(data, formula, options, censoring_by)
    causes = read_causes(formula, data, censored, options.values())
    if causes.formula.start is not None:
        raise FormulaError(
            "Fine and Gray's model needs Surv(time, cause). For delayed entry or covariates that "
            "change, use cause_specific."
        )
    chosen = causes.find(cause)
    frame = read_frame(
        causes.formula_for(chosen),
        data,
        merge_times=merge_times,
        time_effects=True,
        complete_in=[] if censoring_by is None else [Expression.column(censoring_by)],
        **options,
    )
    warn_of(causes.lost)
    sample = frame.sample
    model = build_model(sample, frame.values, frame.design, ties)
    lost = model.in_order(causes.of_rows(sample.used) < 0)
    group, n_groups = _censoring_groups(data, censoring_by, sample)
    times = model.in_order(sample.stop), sample.rows.time_code
    group = model.in_order(group) if n_groups > 1 else group
    model = model._replace(
        subdistribution=subdistribution_weights(model.data, *times, lost, group, n_groups)
    )
    fit = CoxFit._of(fit_model(model, settings, frame.values.weights, formula, frame.missing))
    frequencies = model.data.frequency
    n_censored = frequencies[lost].sum() if len(frequencies) else np.count_nonzero(lost)
    return FineGrayFit(
        cause=causes.labels[chosen],
        _causes=causes.known,
        n_competing=fit.n - fit.n_events - int(n_censored),
        **wrapping(fit, fit._rows._replace(formula=formula)),
    )


def _censoring_groups(data: Table, name: str | None, sample: Sample) -> tuple[Ints, int]:
    if name is None:
        return np.zeros(len(sample.stop), np.int32), 1
    group, count = as_groups([data.read([name])[name]], sample.used)
    if count > _MOST_CENSORING_GROUPS:
        raise DataError(
            f"censoring_by makes {count:,} groups from {name!r}; the most is "
            f"{_MOST_CENSORING_GROUPS}."
        )
    return group if sample.used is None else group[sample.used], count
