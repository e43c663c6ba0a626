"""`fastsurv km` and `fastsurv logrank`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import fastsurv as fs
from fastsurv._cli import options
from fastsurv._cli.output import deliver_result, group_record, result_record
from fastsurv._cli.regression import ROWS
from fastsurv._output.storage.atomic import write_file

if TYPE_CHECKING:
    from fastsurv._api.curves.logrank import LogrankTest
    from fastsurv._api.curves.restricted_mean import RestrictedMean
    from fastsurv._api.curves.result import SurvivalCurves
    from fastsurv._output.report import Report

_KINDS = "survival, failure, cumulative-hazard, log-log, hazard or smoothed-hazard."
_METHODS = "logrank, gehan-wilcoxon, tarone-ware, peto-peto, peto-prentice or fleming-harrington."
_Power = Annotated[float | None, Option(help="A power in the weight S^rho (1 - S)^gamma.")]


@options.sharing(ROWS, "robust merge_times as_json output memory_limit")
def km(
    file: options.File,
    formula: Annotated[str, Argument(help="Such as 'Surv(time, status) ~ arm', or '... ~ 1'.")],
    times: Annotated[
        str | None, Option(metavar="LIST", help="Give survival at these, such as 12,24,60.")
    ] = None,
    tau: Annotated[float | None, Option(help="Give the restricted mean to this time.")] = None,
    plot: options.Plot = None,
    plot_kind: Annotated[str, Option(metavar="NAME", help=_KINDS)] = "survival",
    interval: options.Interval = "log",
    variance: Annotated[str, Option(metavar="NAME", help="greenwood or peto.")] = "greenwood",
    confidence_level: options.ConfidenceLevel = 0.95,
    start_time: options.StartTime = None,
    *,
    as_json: bool,
    output: Path | None,
    **given: Any,
) -> None:
    """Estimate Kaplan-Meier survival curves."""
    import numpy as np

    chosen = options.parse_times(times)
    if plot is not None:
        options.check_plot(plot, plot_kind, file, output)
    given |= {"variance": variance, "interval": interval, "confidence_level": confidence_level}
    fit = fs.kaplan_meier(formula, options.source(file, output), start_time=start_time, **given)
    mean = None if tau is None else fit.restricted_mean(tau)
    group, columns = fit._table() if chosen is None else fit._at(chosen, False)
    if chosen is not None:
        columns["n_risk"] = fit._curves.n_at_risk(chosen).ravel()
    if plot is not None:
        from fastsurv._output.plots.base import render

        write_file(render(fit.plot(plot_kind), plot), plot, "--plot")

    def report() -> "Report":
        sections = [] if chosen is None else [_survival_report(fit, group, columns)]
        sections += [] if mean is None else [mean._report()._replace(before=[])]
        return fit._report()._replace(sections=sections)

    deliver_result(
        output,
        as_json,
        report=report,
        record=lambda: _curves_record(fit, group, columns, mean),
        table=(np.array(fit._groups.labels(), object)[group].tolist(), columns),
    )


@options.sharing("rng", ROWS, "robust merge_times as_json output memory_limit")
def logrank(
    file: options.File,
    formula: Annotated[str, Argument(help="Such as 'Surv(time, status) ~ arm + strata(site)'.")],
    method: Annotated[str | None, Option(metavar="NAME", help=_METHODS)] = None,
    rho: _Power = None,
    gamma: _Power = None,
    trend: Annotated[bool, Option("--trend", help="Test for a trend over the groups.")] = False,
    scores: Annotated[
        str | None, Option(metavar="LIST", help="Test for a trend in these, such as 0,1,4.")
    ] = None,
    pairwise: Annotated[bool, Option("--pairwise", help="Also test each two groups.")] = False,
    adjust: Annotated[str, Option(metavar="NAME", help="holm, bonferroni or bh.")] = "holm",
    alternative: options.Alternative = "two-sided",
    variance: Annotated[
        str, Option(metavar="NAME", help="hypergeometric or approximate.")
    ] = "hypergeometric",
    n_resamples: Annotated[int | None, Option(help="Permutations for the p-value.")] = None,
    *,
    rng: int | None,
    as_json: bool,
    output: Path | None,
    **given: Any,
) -> None:
    """Test that groups have the same hazard."""
    seed = None if n_resamples is None else options.choose_seed(rng)
    given |= {"method": method, "rho": rho, "gamma": gamma, "alternative": alternative}
    given |= {"variance": variance, "trend": options.parse_optional("--scores", scores) or trend}
    test = fs.logrank(
        formula, options.source(file, output), n_resamples=n_resamples, rng=seed, **given
    )
    pairs = test._pairwise(adjust) if pairwise else None

    def report() -> "Report":
        own, sections = test._report(), [] if pairs is None else [_pairs_report(pairs, adjust)]
        after = own.after if seed is None else [*own.after, f"Seed: {seed}"]
        return own._replace(after=after, sections=sections)

    deliver_result(
        output,
        as_json,
        report=report,
        record=lambda: _test_record(test, seed, pairs),
        table=(test._groups.labels(), test._columns()),
    )


def _survival_report(fit: "SurvivalCurves", group: Any, columns: dict[str, Any]) -> "Report":
    from fastsurv._output.report import (
        Report,
        format_count,
        format_number,
        format_time,
        limit_headings,
    )

    table = [["", "time", "at risk", "survival", "se", *limit_headings(fit.confidence_level)]]
    for k, time, *numbers, n_risk in zip(group, *columns.values(), strict=True):
        front = [fit._groups.label(k), format_time(time), format_count(n_risk)]
        table.append([*front, *map(format_number, numbers)])
    return Report("Survival at the chosen times", [], table, [])


def _pairs_report(pairs: dict[str, Any], adjust: str) -> "Report":
    from fastsurv._data.formula.evaluation.learning import level_label
    from fastsurv._output.report import Report, format_pvalue

    table = [["", "chi-squared", "p", f"p ({adjust})"]]
    rows = zip(*(values.tolist() for values in pairs.values()), strict=True)
    for first, second, _, statistic, *pvalues in rows:
        name = f"{level_label(first)} vs {level_label(second)}"
        table.append([name, f"{statistic:.2f}", *map(format_pvalue, pvalues)])
    return Report("Each two groups", [], table, [])


def _curves_record(
    fit: "SurvivalCurves", group: Any, columns: dict[str, Any], mean: "RestrictedMean | None"
) -> dict[str, Any]:
    import numpy as np

    from fastsurv._models.curves.quantiles import quantile_columns

    groups, medians = fit._groups, quantile_columns(fit._curves, np.array([0.5]))
    edges = np.searchsorted(group, np.arange(groups.size + 1))
    record = result_record(fit, "robust", "interval", "confidence_level")
    record["curves"] = [
        {
            **group_record(groups, k),
            "n": fit._sizes[0, k],
            "n_events": fit._sizes[1, k],
            "median": {name: values[k] for name, values in medians.items()},
            **{name: values[edges[k] : edges[k + 1]] for name, values in columns.items()},
        }
        for k in range(groups.size)
    ]
    if mean is not None:
        record["restricted_mean"] = {"tau": mean.tau, **mean._columns()}
        for kind in ("difference", "ratio") if groups.size > 1 else ():
            record["restricted_mean"][kind] = mean._compare(kind, None)[1]
    return record


def _test_record(
    test: "LogrankTest", seed: int | None, pairs: dict[str, Any] | None
) -> dict[str, Any]:
    fields = ("statistic", "df", "pvalue", "pvalue_asymptotic", "z", "observed", "expected", "cov")
    record = result_record(test, *fields, "method", "alternative", "robust")
    record["names"] = test._groups.labels()
    if seed is not None:
        record |= {"n_resamples": len(test.null_distribution), "rng": seed}
        record |= {"enumerated": test.enumerated, "mc_error": test.mc_error}
    return record | ({} if pairs is None else {"pairwise": pairs})
