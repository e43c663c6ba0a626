"""`fastsurv predict`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import fastsurv as fs
from fastsurv._cli import options
from fastsurv._cli.output import check_destination, deliver_result


def predict(
    model: Annotated[Path, Argument(help="A model that --save wrote.")],
    file: options.File,
    times: Annotated[
        str | None, Option(metavar="T1,T2,...", help="Give survival at these times.")
    ] = None,
    quantile: Annotated[
        float | None, Option(help="Give the time by which the event has this chance.")
    ] = None,
    given: Annotated[float | None, Option(help="Condition on survival to this time.")] = None,
    confidence_level: options.ConfidenceLevel = 0.95,
    as_json: options.Json = False,
    output: options.Output = None,
) -> None:
    """Predict for new rows from a saved model: their risk, survival or percentiles."""
    import numpy as np

    from fastsurv._data.files.formats import read_columns
    from fastsurv._data.files.settings import keeping_text
    from fastsurv._output.report import Report, format_number

    if times is not None and quantile is not None:
        raise fs.OptionError("Give --times or --quantile, not both.")
    if given is not None and times is None and quantile is None:
        raise fs.OptionError("--given needs --times or --quantile.")
    for source in (model, file):
        check_destination(output, source)
    fit = fs.load(model)
    codings = [fit._predictor.coding, getattr(fit._predictor, "cure_coding", None)]
    with keeping_text(name for c in codings if c for name in c.text_columns):
        table = read_columns(
            file, lambda names: list({n: 0 for c in codings if c for n in c.columns_among(names)})
        )
    settings = {"given": given, "confidence_level": confidence_level}
    columns: dict[str, Any]
    if times is not None:
        curves = fit.predict_survival(table, options.parse_numbers("--times", times), **settings)
        record = {
            name: getattr(curves, name) for name in ("times", "survival", "se", "lower", "upper")
        }
        rows = np.repeat(np.arange(table.num_rows), len(curves.times))
        columns = {"time": np.tile(curves.times, table.num_rows)}
        columns |= {name: values.ravel() for name, values in record.items() if name != "times"}
    elif quantile is not None:
        rows, frame = np.arange(table.num_rows), fit.predict_quantile(table, quantile, **settings)
        record = columns = {name: frame[name].to_numpy() for name in frame}
    else:
        rows = np.arange(table.num_rows)
        kinds = (
            ["linear", "risk"]
            if isinstance(fit, fs.CoxFit)
            else ["linear", *["cure"] * bool(codings[1])]
        )
        record = columns = {kind: fit.predict(table, kind=kind) for kind in kinds}
    names = [str(row + 1) for row in rows.tolist()]

    def report() -> Report:
        cells = [
            [f"{v:g}" if key == "time" else format_number(v) for v in values]
            for key, values in columns.items()
        ]
        return Report(
            "Predictions", [], [["row", *columns], *map(list, zip(names, *cells, strict=True))], []
        )

    deliver_result(
        output, as_json, report=report, record=lambda: record, table=(names, columns), key="row"
    )
