"""`fastsurv cox`, `fastsurv clogit` and `fastsurv ties`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import fastsurv as fs
from fastsurv._cli import options
from fastsurv._cli.output import deliver_result
from fastsurv._cli.records import regression_record, result_record

if TYPE_CHECKING:
    from fastsurv._api.cox.result import CoxFit

_Firth = Annotated[bool, Option(help="Firth's correction, which keeps estimates finite.")]

_FIELDS = ("aic", "bic", "ties", "firth", "backend")


def cox(
    file: options.File,
    formula: options.Formula,
    ties: options.Ties = "efron",
    weights: options.Weights = None,
    frequency: options.Frequency = None,
    cluster: options.Cluster = None,
    robust: options.Robust = None,
    firth: _Firth = False,
    max_iter: options.MaxIter = 100,
    merge_times: options.MergeTimes = True,
    confidence_level: options.ConfidenceLevel = 0.95,
    backend: options.Backend = "auto",
    as_json: options.Json = False,
    output: options.Output = None,
    save: options.Save = None,
    memory_limit: options.MemoryLimit = None,
) -> None:
    """Fit a Cox proportional hazards model."""
    options.check_level(confidence_level)
    options.check_save(save, file, output)
    fit = fs.coxph(
        formula,
        options.source(file, output),
        memory_limit=memory_limit,
        ties=ties,
        weights=weights,
        frequency=frequency,
        cluster=cluster,
        robust=robust,
        firth=firth,
        max_iter=max_iter,
        merge_times=merge_times,
        backend=backend,
    )
    _deliver_fit(fit, confidence_level, as_json, output)
    if save:
        fit.save(save)


def clogit(
    file: options.File,
    formula: Annotated[str, Argument(help="Such as 'case ~ exposure + strata(set)'.")],
    frequency: options.Frequency = None,
    cluster: options.Cluster = None,
    robust: options.Robust = None,
    firth: _Firth = False,
    max_iter: options.MaxIter = 100,
    confidence_level: options.ConfidenceLevel = 0.95,
    backend: options.Backend = "auto",
    as_json: options.Json = False,
    output: options.Output = None,
) -> None:
    """Fit a conditional logistic regression to matched sets."""
    options.check_level(confidence_level)
    table = options.read_data(file, formula, [frequency, cluster], output, timed=False)
    fit = fs.clogit(
        formula,
        table,
        frequency=frequency,
        cluster=cluster,
        robust=robust,
        firth=firth,
        max_iter=max_iter,
        backend=backend,
    )
    _deliver_fit(fit, confidence_level, as_json, output)


def ties(
    file: options.File,
    formula: options.Formula,
    frequency: options.Frequency = None,
    max_iter: options.MaxIter = 100,
    merge_times: options.MergeTimes = True,
    backend: options.Backend = "auto",
    as_json: options.Json = False,
    output: options.Output = None,
) -> None:
    """Fit one Cox model under all four treatments of ties."""
    table = options.read_data(file, formula, [frequency], output)
    result = fs.compare_ties(
        formula,
        table,
        frequency=frequency,
        max_iter=max_iter,
        merge_times=merge_times,
        backend=backend,
    )
    counts = ("n_events", "n_event_times", "largest_tie", "share_tied", "share_failing")
    deliver_result(
        output,
        as_json,
        report=result._report,
        record=lambda: (
            result_record(result.fits["efron"])
            | {name: getattr(result, name) for name in counts}
            | {"warnings": result._report().warnings}
            | {"fits": {method: _record(fit, 0.95) for method, fit in result.fits.items()}}
        ),
        table=(result.fits["efron"].names, result._columns()),
    )


def _deliver_fit(
    fit: "CoxFit", confidence_level: float, as_json: bool, output: Path | None
) -> None:
    from fastsurv._api.cox.report import cox_report

    deliver_result(
        output,
        as_json,
        report=lambda: cox_report(fit, confidence_level),
        record=lambda: _record(fit, confidence_level),
        table=(fit.names, fit._columns(confidence_level)),
    )


def _record(fit: "CoxFit", confidence_level: float) -> dict[str, Any]:

    columns = fit._columns(confidence_level)
    return regression_record(fit, columns, confidence_level, fit._facts.tests, *_FIELDS)
