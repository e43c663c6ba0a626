"""`fastsurv cox`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from fastsurv._cli.output import (
    check_destination,
    csv_text,
    deliver,
    html_page,
    json_text,
    output_format,
)

if TYPE_CHECKING:
    from fastsurv._cox.result import CoxFit

_COLUMN = "COLUMN"


def cox(
    file: Annotated[Path, Argument(help="A CSV or Parquet file.")],
    formula: Annotated[str, Argument(help="Such as 'Surv(time, status) ~ age + C(stage)'.")],
    ties: Annotated[str, Option(metavar="METHOD", help="efron or breslow.")] = "efron",
    weights: Annotated[str | None, Option(metavar=_COLUMN, help="Case weights.")] = None,
    frequency: Annotated[
        str | None, Option(metavar=_COLUMN, help="Counts of repeated rows.")
    ] = None,
    cluster: Annotated[
        str | None, Option(metavar=_COLUMN, help="Groups of dependent rows.")
    ] = None,
    robust: Annotated[
        bool | None, Option(help="Sandwich variance. On with a cluster or fractional weights.")
    ] = None,
    max_iter: Annotated[int, Option(help="The most Newton steps.")] = 100,
    merge_times: Annotated[bool, Option(help="Tie times that differ only by rounding.")] = True,
    confidence_level: Annotated[float, Option(help="Of the intervals.")] = 0.95,
    backend: Annotated[str, Option(metavar="NAME", help="auto or cpu.")] = "auto",
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
    output: Annotated[
        Path | None, Option(metavar="FILE", help="Write here: .json, .csv, .html or else text.")
    ] = None,
) -> None:
    """Fit a Cox proportional hazards model."""
    from fastsurv._cox.api import coxph
    from fastsurv._formula.parse import parse_formula
    from fastsurv._input.files import read_table
    from fastsurv._options import check_fraction

    check_fraction("--confidence-level", confidence_level)
    check_destination(output, file)
    named = [name for name in (weights, frequency, cluster) if name is not None]
    table = read_table(
        file, lambda names: [*parse_formula(formula, names, named).mentioned, *named]
    )
    fit = coxph(
        formula,
        table,
        ties=ties,
        weights=weights,
        frequency=frequency,
        cluster=cluster,
        robust=robust,
        max_iter=max_iter,
        merge_times=merge_times,
        backend=backend,
    )
    deliver(_render(fit, output_format(output, as_json), confidence_level), output)


def _render(fit: "CoxFit", form: str, confidence_level: float) -> str:
    from fastsurv._cox.report import cox_report
    from fastsurv._inference.table import coefficient_columns

    if form in ("text", "html"):
        report = cox_report(fit, confidence_level)
        return report.text() if form == "text" else html_page(report.html())
    columns = coefficient_columns(fit.coef, fit.se, confidence_level)
    if form == "csv":
        return csv_text(fit.names, columns)
    return json_text(
        {"names": fit.names, **columns, "confidence_level": confidence_level} | _facts(fit)
    )


def _facts(fit: "CoxFit") -> dict[str, Any]:
    from fastsurv._cox.report import global_tests

    fields = (
        *("cov", "loglik", "loglik_null", "aic", "bic", "n", "n_events", "n_dropped", "n_iter"),
        *("converged", "ties", "robust", "backend", "formula"),
    )
    tests = {
        test.method: {"statistic": test.statistic, "df": test.df, "pvalue": test.pvalue}
        for test in global_tests(fit)
    }
    return {name: getattr(fit, name) for name in fields} | {
        "tests": tests,
        "warnings": fit._state.notes,
    }
