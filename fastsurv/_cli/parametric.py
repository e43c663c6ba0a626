"""The commands that fit and compare parametric models."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import fastsurv as fs
from fastsurv._cli import options
from fastsurv._cli.output import deliver_result
from fastsurv._cli.regression import RESULT, ROWS, run_fit

if TYPE_CHECKING:
    from fastsurv._output.report import Report

_AFT = "exponential, weibull, loglogistic, lognormal, gamma, gengamma or invgauss."
_PH = "exponential, weibull, gompertz or piecewise."
FIT = f"{ROWS} robust max_iter merge_times {RESULT} save"
_FIELDS = ("all_names", "all_coef", "all_se", "all_cov", "aic", "bic", "dist", "form", "knots")


@options.sharing("cure", FIT)
def aft(
    file: options.File,
    formula: options.Formula,
    dist: Annotated[str, Option(metavar="NAME", help=_AFT)] = "weibull",
    **given: Any,
) -> None:
    """Fit an accelerated failure time model."""
    fit_parametric(fs.aft, file, formula, dist=dist, **given)


@options.sharing("cure", FIT)
def parametric_ph(
    file: options.File,
    formula: options.Formula,
    dist: Annotated[str, Option(metavar="NAME", help=_PH)] = "weibull",
    cuts: Annotated[str | None, Option(metavar="T1,T2,...", help="Of a piecewise hazard.")] = None,
    **given: Any,
) -> None:
    """Fit a proportional hazards model with a parametric baseline."""
    times = options.parse_optional("--cuts", cuts)
    fit_parametric(fs.parametric_ph, file, formula, dist=dist, cuts=times, **given)


@options.sharing("cure", FIT)
def proportional_odds(
    file: options.File,
    formula: options.Formula,
    form: Annotated[str, Option(metavar="NAME", help="odds or survival-odds.")] = "odds",
    **given: Any,
) -> None:
    """Fit the log-logistic proportional odds model."""
    fit_parametric(fs.proportional_odds, file, formula, form=form, **given)


@options.sharing("cure", FIT)
def royston_parmar(
    file: options.File,
    formula: options.Formula,
    form: Annotated[
        str, Option(metavar="NAME", help="hazard, odds, survival-odds or normal.")
    ] = "hazard",
    knots: Annotated[int | None, Option(help="How many inner knots. By default, by AIC.")] = None,
    knot_times: Annotated[
        str | None, Option(metavar="T1,T2,...", help="Put the inner knots at these times.")
    ] = None,
    varying: Annotated[
        list[str] | None,
        Option(metavar="TERM", help="A term whose effect varies. May be repeated."),
    ] = None,
    **given: Any,
) -> None:
    """Fit a flexible parametric model, with a spline in log time."""
    if knots is not None and knot_times is not None:
        raise fs.OptionError("Give --knots or --knot-times, not both.")
    given["knots"] = options.parse_optional("--knot-times", knot_times) or (
        "aic" if knots is None else knots
    )
    fit_parametric(fs.royston_parmar, file, formula, form=form, varying=varying or None, **given)


@options.sharing("weights frequency merge_times as_json output")
def distributions(
    file: options.File,
    formula: options.Formula,
    *,
    as_json: bool,
    output: Path | None,
    **given: Any,
) -> None:
    """Rank the parametric distributions by AIC."""
    frame = fs.compare_distributions(formula, options.source(file, output), **given)
    names, columns = frame.index.tolist(), {str(key): frame[key].tolist() for key in frame}

    def report() -> "Report":
        from fastsurv._output.report import Report

        cells = [[f"{v:.2f}" if type(v) is float else str(v) for v in c] for c in columns.values()]
        rows = [["", *columns], *map(list, zip(names, *cells, strict=True))]
        return Report("Distributions by AIC", [formula], rows, [])

    deliver_result(
        output,
        as_json,
        report=report,
        record=lambda: {"dist": names, **columns},
        table=(names, columns),
        key="dist",
    )


def fit_parametric(function: Callable[..., Any], file: Path, formula: str, **given: Any) -> None:
    run_fit(
        function, lambda fit: (*_FIELDS, *["scale"] * (fit.form == "time")), file, formula, **given
    )
