"""The commands that fit and compare parametric models."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import fastsurv as fs
from fastsurv._cli import options
from fastsurv._cli.output import deliver_result
from fastsurv._cli.records import regression_record

if TYPE_CHECKING:
    from fastsurv._api.parametric.result import ParametricFit
    from fastsurv._output.report import Report

_AFT = "exponential, weibull, loglogistic, lognormal, gamma, gengamma or invgauss."
_PH = "exponential, weibull, gompertz or piecewise."
_Cure = Annotated[
    str | None, Option(metavar="TERMS", help="Add a cured fraction: 1, or terms for its log odds.")
]
Robust = Annotated[bool | None, Option(help="Sandwich variance. On with a cluster.")]

_FIELDS = ("all_names", "all_coef", "all_se", "all_cov", "aic", "bic", "dist", "form", "knots")


def aft(
    file: options.File,
    formula: options.Formula,
    dist: Annotated[str, Option(metavar="NAME", help=_AFT)] = "weibull",
    cure: _Cure = None,
    weights: options.Weights = None,
    frequency: options.Frequency = None,
    cluster: options.Cluster = None,
    robust: Robust = None,
    max_iter: options.MaxIter = 100,
    merge_times: options.MergeTimes = True,
    confidence_level: options.ConfidenceLevel = 0.95,
    as_json: options.Json = False,
    output: options.Output = None,
    save: options.Save = None,
) -> None:
    """Fit an accelerated failure time model."""
    run_fit(fs.aft, **locals())


def parametric_ph(
    file: options.File,
    formula: options.Formula,
    dist: Annotated[str, Option(metavar="NAME", help=_PH)] = "weibull",
    cuts: Annotated[str | None, Option(metavar="T1,T2,...", help="Of a piecewise hazard.")] = None,
    cure: _Cure = None,
    weights: options.Weights = None,
    frequency: options.Frequency = None,
    cluster: options.Cluster = None,
    robust: Robust = None,
    max_iter: options.MaxIter = 100,
    merge_times: options.MergeTimes = True,
    confidence_level: options.ConfidenceLevel = 0.95,
    as_json: options.Json = False,
    output: options.Output = None,
    save: options.Save = None,
) -> None:
    """Fit a proportional hazards model with a parametric baseline."""
    run_fit(fs.parametric_ph, **locals())


def proportional_odds(
    file: options.File,
    formula: options.Formula,
    form: Annotated[str, Option(metavar="NAME", help="odds or survival-odds.")] = "odds",
    cure: _Cure = None,
    weights: options.Weights = None,
    frequency: options.Frequency = None,
    cluster: options.Cluster = None,
    robust: Robust = None,
    max_iter: options.MaxIter = 100,
    merge_times: options.MergeTimes = True,
    confidence_level: options.ConfidenceLevel = 0.95,
    as_json: options.Json = False,
    output: options.Output = None,
    save: options.Save = None,
) -> None:
    """Fit the log-logistic proportional odds model."""
    run_fit(fs.proportional_odds, **locals())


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
    cure: _Cure = None,
    weights: options.Weights = None,
    frequency: options.Frequency = None,
    cluster: options.Cluster = None,
    robust: Robust = None,
    max_iter: options.MaxIter = 100,
    merge_times: options.MergeTimes = True,
    confidence_level: options.ConfidenceLevel = 0.95,
    as_json: options.Json = False,
    output: options.Output = None,
    save: options.Save = None,
) -> None:
    """Fit a flexible parametric model, with a spline in log time."""
    settings = dict(locals())
    settings.update(knots="aic" if knots is None else knots, varying=varying or None)
    if settings.pop("knot_times") is not None:
        if knots is not None:
            raise fs.OptionError("Give --knots or --knot-times, not both.")
        settings["knots"] = options.parse_numbers("--knot-times", knot_times or "")
    run_fit(fs.royston_parmar, **settings)


def distributions(
    file: options.File,
    formula: options.Formula,
    weights: options.Weights = None,
    frequency: options.Frequency = None,
    merge_times: options.MergeTimes = True,
    as_json: options.Json = False,
    output: options.Output = None,
) -> None:
    """Rank the parametric distributions by AIC."""
    table = options.read_data(file, formula, [weights, frequency], output)
    frame = fs.compare_distributions(
        formula, table, weights=weights, frequency=frequency, merge_times=merge_times
    )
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


def run_fit(
    function: Callable[..., "ParametricFit"],
    file: Path,
    formula: str,
    confidence_level: float,
    as_json: bool,
    output: Path | None,
    save: Path | None,
    **settings: Any,
) -> None:
    from fastsurv._api.parametric.report import overall_tests, parametric_report

    for name in ("cuts", "steps"):
        if settings.get(name) is not None:
            settings[name] = options.parse_numbers(f"--{name}", settings[name])
    options.check_level(confidence_level)
    options.check_save(save, file, output)
    named = [settings[name] for name in ("weights", "frequency", "cluster")]
    # Only the names in this formula matter, to choose the columns to read.
    needed = (
        f"{formula} + ({settings['cure'].strip().removeprefix('~')})"
        if settings.get("cure")
        else formula
    )
    fit = function(formula, options.read_data(file, needed, named, output), **settings)
    columns = fit._columns(confidence_level)

    def record() -> dict[str, Any]:
        own = regression_record(fit, columns, confidence_level, overall_tests(fit), *_FIELDS)
        return own | ({"scale": fit.scale} if fit.form == "time" else {})

    deliver_result(
        output,
        as_json,
        report=lambda: parametric_report(fit, confidence_level),
        record=record,
        table=(fit.names, columns),
    )
    if save:
        fit.save(save)
