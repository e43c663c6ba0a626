"""`fastsurv predict`."""

from inspect import signature
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import fastsurv as fs
from fastsurv._cli import options
from fastsurv._cli.output import check_destination, deliver_result

_CURVES = {
    "predict_survival": "survival",
    "predict_incidence": "incidence",
    "predict_states": "probability",
}
_Table = tuple[Any, dict[str, Any], dict[str, Any]]
"""For each line of the output, its row of the data; the lines' columns; and the JSON object."""


@options.sharing("as_json output")
def predict(
    model: Annotated[Path, Argument(help="A model that save or --save wrote.")],
    file: options.File,
    times: Annotated[
        str | None,
        Option(metavar="T1,T2,...", help="Give survival, incidence or states at these times."),
    ] = None,
    quantile: Annotated[
        float | None, Option(help="Give the time by which the event has this chance.")
    ] = None,
    given: Annotated[float | None, Option(help="Condition on reaching this time.")] = None,
    confidence_level: Annotated[
        float | None, Option(help="By default 0.95. A linear predictor has limits only with this.")
    ] = None,
    identifier: Annotated[
        str | None, Option("--id", metavar="COLUMN", help="Carry this column into the output.")
    ] = None,
    cause: Annotated[str | None, Option(metavar="VALUE", help="Of a cause-specific model.")] = None,
    start_state: Annotated[
        str | None, Option(metavar="VALUE", help="Of a multi-state model.")
    ] = None,
    kind: Annotated[
        str | None, Option(metavar="NAME", help="Of a frailty: marginal, conditional or group.")
    ] = None,
    penalty: Annotated[
        str | None, Option(metavar="VALUE", help="Of a path: a number, min or 1se.")
    ] = None,
    *,
    as_json: bool,
    output: Path | None,
) -> None:
    """Predict for new rows from a saved model: their risk, curves or percentiles."""
    if times is not None and quantile is not None:
        raise fs.OptionError("Give --times or --quantile, not both.")
    if given is not None and times is None and quantile is None:
        raise fs.OptionError("--given needs --times or --quantile.")
    for source in (model, file):
        check_destination(output, source)
    fit = fs.load(model)
    table = _read(fit, file, identifier, kind == "group")
    level = (
        penalty
        if penalty in (None, "min", "1se")
        else options.parse_numbers("--penalty", str(penalty))
    )
    if isinstance(level, list) and len(level) != 1:
        raise fs.OptionError("--penalty takes one value.")
    settings = {"given": given, "confidence_level": confidence_level, "cause": cause, "kind": kind}
    settings |= {
        "start_state": start_state,
        "penalty": level[0] if isinstance(level, list) else level,
    }
    chosen = {name: value for name, value in settings.items() if value is not None}
    if times is not None:
        rows, columns, record = _curves(fit, table, options.parse_numbers("--times", times), chosen)
    elif quantile is not None:
        if not hasattr(fit, "predict_quantile"):
            raise fs.OptionError("--quantile is for Cox and parametric models. Use --times.")
        rows, columns, record = _from_frame(_call(fit.predict_quantile, table, quantile, **chosen))
    else:
        rows, columns, record = _scores(fit, table, chosen)
    if identifier is not None:
        labels, name = _identifiers(table, identifier), identifier
        while name in ("row", *columns):
            name += "_"
        columns = {name: [labels[row] for row in rows.tolist()]} | columns
        record = {"id": columns[name] if "row" in record else labels} | record
    names = [str(row + 1) for row in rows.tolist()]
    deliver_result(
        output,
        as_json,
        report=lambda: _report(names, columns, identifier is not None),
        record=lambda: record,
        table=(names, columns),
        key="row",
    )


def _read(fit: Any, file: Path, identifier: str | None, by_group: bool) -> Any:
    """An identifier that the model does not use stays as it is written."""
    from fastsurv._data.files.settings import keeping_text

    codings = fit._codings
    used = {name for coding in codings if coding.recipe for name in coding.formula.variables}
    used.update(codings[0].names)
    named = [] if identifier is None else [identifier]
    text = [name for name in named if name not in used]
    if by_group and isinstance(fit, fs.FrailtyFit):
        named.append((groups := fit._grouping.examples).name)
        worded = all(isinstance(label, str) for label in groups.levels or ())
        text = [name for name in text if name != groups.name] + [groups.name] * worded
    with keeping_text(text):
        table = codings[0].open(file, *codings[1:], *named)
    table.read(named[:1])
    return table


def _call(method: Any, *arguments: Any, **chosen: Any) -> Any:
    for name in chosen:
        if name not in signature(method).parameters:
            raise fs.OptionError(
                f"--{name.replace('_', '-')} has no use in this prediction from this model."
            )
    return method(*arguments, **chosen)


def _curves(fit: Any, table: Any, times: Any, chosen: dict[str, Any]) -> _Table:
    method, value = next(pair for pair in _CURVES.items() if hasattr(fit, pair[0]))
    if method == "predict_states" and "given" in chosen:
        chosen["start_time"] = chosen.pop("given")
    curves = _call(getattr(fit, method), table, times, **chosen)
    record = {name: getattr(curves, name) for name in ("times", value, "se", "lower", "upper")}
    record |= {name: getattr(curves, name) for name in ("cause", "states") if hasattr(curves, name)}
    rows, columns, _ = _from_frame(
        curves.summary().drop(columns="cumulative_hazard", errors="ignore")
    )
    return rows, columns, record


def _scores(fit: Any, table: Any, chosen: dict[str, Any]) -> _Table:
    """Each row's linear predictor, or one for each cause or transition."""
    frame = _call(fit.predict_linear, table, **chosen)
    if "confidence_level" not in chosen:
        frame = frame.drop(columns=["se", "lower", "upper"], errors="ignore")
    if isinstance(fit, fs.CoxFit | fs.FineGrayFit):
        frame.insert(1, "risk", fit.predict(table, kind="risk"))
    elif len(fit._codings) > 1 and isinstance(fit, fs.ParametricFit):
        frame.insert(1, "cure", fit.predict(table, kind="cure"))
    return _from_frame(frame)


def _from_frame(frame: Any) -> _Table:
    columns = {name: frame[name].to_numpy() for name in frame}
    record, rows = dict(columns), columns.pop("row", frame.index.to_numpy())
    return rows, columns, record | ({"row": rows + 1} if "row" in record else {})


def _identifiers(table: Any, name: str) -> list[Any]:
    from fastsurv._output.storage.parts import label_fields

    column = table.read([name])[name]
    labels = label_fields(map(column.value_at, range(len(column.values))))
    return (
        labels
        if column.missing is None
        else [None if gone else v for v, gone in zip(labels, column.missing, strict=True)]
    )


def _report(names: list[str], columns: dict[str, Any], identified: bool) -> Any:
    from fastsurv._output.report import Report, format_number

    def cell(j: int, key: str, value: Any) -> str:
        if (identified and not j) or key in ("cause", "state", "transition"):
            return "" if value is None else str(value)
        return f"{value:g}" if key == "time" else format_number(value)

    cells = [[cell(j, key, v) for v in values] for j, (key, values) in enumerate(columns.items())]
    return Report(
        "Predictions", [], [["row", *columns], *map(list, zip(names, *cells, strict=True))], []
    )
