"""`fastsurv cox`, `fastsurv clogit` and `fastsurv ties`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import fastsurv as fs
from fastsurv._cli import options
from fastsurv._cli.output import deliver_result, result_record
from fastsurv._cli.regression import ROWS, regression_record, run_fit

_FIELDS = ("aic", "bic", "ties", "firth", "backend")


@options.sharing(
    "ties",
    ROWS,
    "robust firth max_iter merge_times confidence_level backend as_json output save memory_limit",
)
def cox(file: options.File, formula: options.Formula, **given: Any) -> None:
    """Fit a Cox proportional hazards model."""
    run_fit(fs.coxph, lambda _: _FIELDS, file, formula, **given)


@options.sharing("frequency cluster robust firth max_iter confidence_level backend as_json output")
def clogit(
    file: options.File,
    formula: Annotated[str, Argument(help="Such as 'case ~ exposure + strata(set)'.")],
    **given: Any,
) -> None:
    """Fit a conditional logistic regression to matched sets."""
    run_fit(fs.clogit, lambda _: _FIELDS, file, formula, **given)


@options.sharing("frequency max_iter merge_times backend as_json output")
def ties(
    file: options.File,
    formula: options.Formula,
    *,
    as_json: bool,
    output: Path | None,
    **given: Any,
) -> None:
    """Fit one Cox model under all four treatments of ties."""
    result = fs.compare_ties(formula, options.source(file, output), **given)
    counts = ("n_events", "n_event_times", "largest_tie", "share_tied", "share_failing")

    def record() -> dict[str, Any]:
        own = result_record(result.fits["efron"]) | {name: getattr(result, name) for name in counts}
        fits = {name: regression_record(fit, 0.95, _FIELDS) for name, fit in result.fits.items()}
        return own | {"warnings": result._report().warnings, "fits": fits}

    table = result.fits["efron"].names, result._columns()
    deliver_result(output, as_json, report=result._report, record=record, table=table)
