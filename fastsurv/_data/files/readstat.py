"""The program that calls pyreadstat. It has a process of its own, which a damaged file may crash.

It answers with one line of JSON and then an array in NumPy's format for each column.
"""

import io
import json
import sys
from contextlib import suppress
from typing import Any

import numpy as np


def main(request: dict[str, Any]) -> None:
    import pyreadstat

    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (request["memory"], request["memory"]))
    arrays: list[Any] = []
    try:
        read = getattr(pyreadstat, f"read_{request['format']}")
        # Its own conversion drops the days of a duration, and fails on a date after 9999.
        options = request["options"] | {"disable_datetime_conversion": True}
        data, facts = read(request["path"], output_format="dict", **options)
        answer = {"names": facts.column_names, "n_rows": facts.number_rows, "columns": {}}
        for name in request["options"].get("usecols", ()):
            values, levels = _as_array(list(data[name]))
            labels = facts.variable_value_labels.get(name, {})
            numbered = [pair for pair in labels.items() if isinstance(pair[0], int | float)]
            shown_as = facts.original_variable_types.get(name) or ""
            answer["columns"][name] = {"levels": levels, "labels": numbered, "format": shown_as}
            arrays.append(values)
    except Exception as error:  # On a damaged file, pyreadstat raises errors of any class.
        answer, arrays = {"error": str(error) or type(error).__name__}, []
    sys.stdout.buffer.write(json.dumps(answer).encode() + b"\n")
    for values in arrays:
        np.save(part := io.BytesIO(), values, allow_pickle=False)
        sys.stdout.buffer.write(part.getbuffer())


def _as_array(cells: list[Any]) -> tuple[Any, list[str] | None]:
    """Numbers; or text, as places in a list."""
    cells = [cell if cell == cell else None for cell in cells]
    example = next((cell for cell in cells if cell is not None), 0.0)
    if isinstance(example, str):
        places: dict[str, int] = {}
        codes = [places.setdefault(cell or "", len(places)) for cell in cells]
        return np.array(codes, np.int64), list(places)
    return np.array(cells, np.float64), None
