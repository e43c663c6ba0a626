"""What the commands that fit a regression share."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from fastsurv._cli import options
from fastsurv._cli.output import deliver_result, result_record

ROWS = "weights frequency cluster"
RESULT = "confidence_level as_json output"
_FIELDS = ("cov", "loglik", "loglik_null", "df", "n_iter", "converged", "robust")


def run_fit(
    function: Callable[..., Any],
    fields: Callable[[Any], Iterable[str]],
    file: Path,
    formula: str,
    confidence_level: float,
    as_json: bool,
    output: Path | None,
    save: Path | None = None,
    **settings: Any,
) -> None:
    """`fields` names those that the JSON object has beyond every regression's."""
    options.check_level(confidence_level)
    options.check_save(save, file, output)
    fit = function(formula, options.source(file, output), **settings)
    deliver_result(
        output,
        as_json,
        report=lambda: fit._report(confidence_level),
        record=lambda: regression_record(fit, confidence_level, fields(fit)),
        table=(fit.names, fit._columns(confidence_level)),
    )
    if save:
        fit.save(save)


def regression_record(fit: Any, level: float, fields: Iterable[str]) -> dict[str, Any]:
    tests = {
        t.method: {"statistic": t.statistic, "df": t.df, "pvalue": t.pvalue} for t in fit._tests
    }
    front = {"names": fit.names, **fit._columns(level), "confidence_level": level, "tests": tests}
    return front | result_record(fit, *_FIELDS, *fields)
