"""Write a command's result to standard output or to a file, and what JSON objects share."""

import json
import math
import os
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fastsurv._base.errors import OptionError
from fastsurv._output.storage.atomic import write_file

if TYPE_CHECKING:
    from fastsurv._models.curves.groups import Groups
    from fastsurv._output.report import Report

_LIKE_A_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[ "]*[-=+@＝＋－＠])""")


def deliver_result(
    path: Path | None,
    as_json: bool,
    *,
    report: Callable[[], "Report"],
    record: Callable[[], Mapping[str, Any]],
    table: tuple[Sequence[str], Mapping[str, Any]] = ((), {}),
    key: str = "name",
) -> None:
    """In the form that --json or the file's name asks for. `table` is its row names and columns."""
    suffix = path.suffix.lower() if path else ""
    if as_json or suffix == ".json":
        text = json.dumps(_plain(record()), allow_nan=False)
    elif suffix == ".csv":
        text = _csv_text(key, *table)
    elif suffix == ".html":
        text = (
            f'<!doctype html>\n<meta charset="utf-8">\n<title>fastsurv</title>\n{report().html()}'
        )
    else:
        text = report().text()
    _write(text, path)


def check_destination(path: Path | None, source: Path, option: str = "--output") -> None:
    """Before the work starts, so that none is lost."""
    if path is None:
        return
    if not os.path.isdir(path.parent) or os.path.isdir(path):
        raise OptionError(f"{option} {path} must be a file in a folder that exists.")
    if os.path.exists(path) and os.path.exists(source) and path.samefile(source):
        raise OptionError(f"{option} {path} would overwrite the data.")


def _csv_text(key: str, names: Sequence[str], columns: Mapping[str, Any]) -> str:
    rows = zip(names, *map(_plain, columns.values()), strict=True)
    return "\n".join(",".join(map(_csv_cell, row)) for row in chain([(key, *columns)], rows))


def _csv_cell(cell: Any) -> str:
    if not isinstance(cell, str):
        return "" if cell is None else str(cell)
    # A spreadsheet runs text that starts like a formula, and may split a cell at ; or a tab.
    text = _LIKE_A_FORMULA.sub(r"\1'", cell)
    return '"' + text.replace('"', '""') + '"' if re.search('[,;"\t\r\n]', text) else text


def _write(text: str, path: Path | None) -> None:
    if path is None:
        _print(text)
    else:
        content = (text + "\n").replace("\n", os.linesep).encode(errors="backslashreplace")
        write_file(content, path, "--output")


def _print(text: str) -> None:
    if sys.stdout is None:
        raise OptionError("Standard output is closed. Give --output.")
    try:
        print(text, flush=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise OptionError(f"Standard output cannot be written: {error.strerror}.") from None


def _plain(value: Any) -> Any:
    """Python's own types, with None for NaN and infinity."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def result_record(result: Any, *names: str) -> dict[str, Any]:
    """These fields, and those that every analysis of a file has."""
    every = (*names, "n", "n_events", "n_dropped", "formula")
    return {name: getattr(result, name) for name in every} | {"warnings": result._warnings}


def group_record(groups: "Groups", k: int) -> dict[str, Any]:
    values = [values.item(k) for values in groups.values]
    plain = [value if isinstance(value, int | float) else str(value) for value in values]
    return {"name": groups.label(k), "group": dict(zip(groups.names, plain, strict=True))}
