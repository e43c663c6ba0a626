"""`fastsurv turnbull`, `interval-ph` and `grouped-ph`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import fastsurv as fs
from fastsurv._cli import options
from fastsurv._cli.output import deliver_result, result_record
from fastsurv._cli.parametric import FIT, fit_parametric
from fastsurv._cli.regression import RESULT


@options.sharing("weights frequency merge_times", RESULT)
def turnbull(
    file: options.File,
    formula: options.Formula,
    *,
    as_json: bool,
    output: Path | None,
    **given: Any,
) -> None:
    """Estimate survival curves from Surv(left, right, type='interval2')."""
    curves = fs.turnbull(formula, options.source(file, output), **given)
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


@options.sharing(FIT)
def interval_ph(
    file: options.File,
    formula: options.Formula,
    steps: Annotated[
        str | None, Option(metavar="T1,T2,...", help="Where the hazard jumps.")
    ] = None,
    **given: Any,
) -> None:
    """Fit a proportional hazards model to interval-censored times."""
    times = options.parse_optional("--steps", steps)
    fit_parametric(fs.interval_ph, file, formula, steps=times, **given)


@options.sharing(FIT)
def grouped_ph(
    file: options.File,
    formula: options.Formula,
    cuts: Annotated[str | None, Option(metavar="T1,T2,...", help="The periods' ends.")] = None,
    censored_at: Annotated[str, Option(metavar="EDGE", help="A period's end or start.")] = "end",
    information: Annotated[str, Option(metavar="NAME", help="expected or observed.")] = "expected",
    **given: Any,
) -> None:
    """Fit a proportional hazards model to times that are grouped into periods."""
    given |= {"cuts": options.parse_optional("--cuts", cuts), "censored_at": censored_at}
    fit_parametric(fs.grouped_ph, file, formula, information=information, **given)
