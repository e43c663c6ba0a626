"""`fastsurv turnbull`, `interval-ph` and `grouped-ph`."""

from typing import Annotated

from typer import Option

import fastsurv as fs
from fastsurv._cli import options
from fastsurv._cli.output import deliver_result
from fastsurv._cli.parametric import Robust, run_fit
from fastsurv._cli.records import result_record


def turnbull(
    file: options.File,
    formula: options.Formula,
    weights: options.Weights = None,
    frequency: options.Frequency = None,
    merge_times: options.MergeTimes = True,
    confidence_level: options.ConfidenceLevel = 0.95,
    as_json: options.Json = False,
    output: options.Output = None,
) -> None:
    """Estimate survival curves from Surv(left, right, type='interval2')."""
    table = options.read_data(file, formula, [weights, frequency], output)
    curves = fs.turnbull(
        formula,
        table,
        weights=weights,
        frequency=frequency,
        merge_times=merge_times,
        confidence_level=confidence_level,
    )
    frame = curves.summary().iloc[:, len(curves._groups.names) :]
    pairs = zip(curves._groups.labels(), curves._curves, strict=True)
    names = [label for label, curve in pairs for _ in curve.right]
    columns = {str(key): frame[key].tolist() for key in frame}
    counts = result_record(curves, "loglik", "converged", "interval", "confidence_level")
    deliver_result(
        output,
        as_json,
        report=curves._report,
        record=lambda: {"group": names, **columns, **counts},
        table=(names, columns),
        key="group",
    )


def interval_ph(
    file: options.File,
    formula: options.Formula,
    steps: Annotated[
        str | None, Option(metavar="T1,T2,...", help="Where the hazard jumps.")
    ] = None,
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
    """Fit a proportional hazards model to interval-censored times."""
    run_fit(fs.interval_ph, **locals())


def grouped_ph(
    file: options.File,
    formula: options.Formula,
    cuts: Annotated[str | None, Option(metavar="T1,T2,...", help="The periods' ends.")] = None,
    censored_at: Annotated[str, Option(metavar="EDGE", help="A period's end or start.")] = "end",
    information: Annotated[str, Option(metavar="NAME", help="expected or observed.")] = "expected",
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
    """Fit a proportional hazards model to times that are grouped into periods."""
    run_fit(fs.grouped_ph, **locals())
