"""`fastsurv incidence` and `fastsurv fine-gray`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import fastsurv as fs
from fastsurv._cli import options
from fastsurv._cli.output import deliver_result, group_record, result_record
from fastsurv._cli.regression import RESULT, ROWS, run_fit
from fastsurv._output.storage.atomic import write_file

if TYPE_CHECKING:
    from fastsurv._api.competing.incidence import IncidenceCurves
    from fastsurv._output.report import Report

_Formula = Annotated[str, Argument(help="Such as 'Surv(time, cause) ~ arm'.")]
_Censored = Annotated[
    str | None,
    Option(
        metavar="LIST",
        help="The values that mean no failure. By default 0 or censored. '' is a blank.",
    ),
]


@options.sharing("confidence_level", ROWS, "robust merge_times as_json output")
def incidence(
    file: options.File,
    formula: _Formula,
    censored: _Censored = None,
    times: Annotated[
        str | None, Option(metavar="LIST", help="Give the incidence at these, such as 12,24,60.")
    ] = None,
    test: Annotated[bool, Option("--test", help="Add Gray's test for each cause.")] = False,
    plot: options.Plot = None,
    interval: options.Interval = "log",
    variance: Annotated[str, Option(metavar="NAME", help="aalen or greenwood.")] = "aalen",
    start_time: options.StartTime = None,
    *,
    as_json: bool,
    output: Path | None,
    **given: Any,
) -> None:
    """Estimate the cumulative incidence of competing causes."""
    import numpy as np

    chosen = options.parse_times(times)
    if test and (given["weights"] or given["cluster"] or start_time is not None):
        raise fs.OptionError("Gray's test takes neither --weights, --cluster nor --start-time.")
    if plot is not None:
        options.check_plot(plot, "failure", file, output)
    table, given["censored"] = options.read_once(file, output, formula, given), _values(censored)
    shared = {name: given[name] for name in ("censored", "frequency", "merge_times")}
    given |= {"variance": variance, "start_time": start_time, "interval": interval}
    fit = fs.cumulative_incidence(formula, table, **given)
    seen = [c for c, events in zip(fit.causes, fit._estimates.n_event, strict=True) if events.any()]
    tests = [fs.gray_test(formula, table, cause=cause, **shared) for cause in seen if test]
    group, columns = fit._table() if chosen is None else fit._at(chosen, False)
    if plot is not None:
        from fastsurv._output.plots.base import render

        write_file(render(fit.plot(), plot), plot, "--plot")

    def report() -> "Report":
        sections = [_times_report(fit, group, columns)] if times else []
        sections += [each._report()._replace(before=[]) for each in tests]
        return fit._report()._replace(sections=sections)

    verdicts = [{k: getattr(t, k) for k in ("cause", "statistic", "df", "pvalue")} for t in tests]
    deliver_result(
        output,
        as_json,
        report=report,
        record=lambda: _curves_record(fit, group, columns) | {"tests": verdicts},
        table=(np.array(fit._groups.labels(), object)[group].tolist(), columns),
    )


@options.sharing(ROWS, "max_iter merge_times", RESULT, "save")
def fine_gray(
    file: options.File,
    formula: _Formula,
    cause: Annotated[str, Option(metavar="VALUE", help="The cause to model.")] = "1",
    censored: _Censored = None,
    censoring_by: Annotated[
        str | None, Option(metavar="COLUMN", help="Groups with their own censoring curves.")
    ] = None,
    ties: Annotated[str, Option(metavar="METHOD", help="breslow or efron.")] = "breslow",
    **given: Any,
) -> None:
    """Fit Fine and Gray's model for the incidence of one cause."""

    given |= {"cause": cause, "censored": _values(censored)}
    given |= {"censoring_by": censoring_by, "ties": ties}
    run_fit(fs.fine_gray, lambda _: ("cause", "n_competing", "ties"), file, formula, **given)


def _values(text: str | None) -> list[str] | None:
    return None if text is None else text.split(",")


def _times_report(fit: "IncidenceCurves", group: Any, columns: dict[str, Any]) -> "Report":
    from fastsurv._output.report import Report, format_number, format_time, limit_headings

    table = [["", "cause", "time", "incidence", "se", *limit_headings(fit.confidence_level)]]
    for k, cause, time, *numbers in zip(group, *columns.values(), strict=True):
        front = [fit._groups.label(k), str(cause), format_time(time)]
        table.append([*front, *map(format_number, numbers)])
    return Report("Incidence at the chosen times", [], table, [])


def _curves_record(fit: "IncidenceCurves", group: Any, columns: dict[str, Any]) -> dict[str, Any]:
    import numpy as np

    edges, curves = np.searchsorted(group, np.arange(fit._groups.size + 1)), []
    for k in range(fit._groups.size):
        own = {
            n: v[edges[k] : edges[k + 1]].reshape(len(fit.causes), -1) for n, v in columns.items()
        }
        for j, cause in enumerate(fit.causes):
            numbers = {name: values[j] for name, values in own.items()}
            curves.append(group_record(fit._groups, k) | numbers | {"cause": cause})
    return result_record(fit, "robust", "interval", "confidence_level") | {"curves": curves}
