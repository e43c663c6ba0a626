"""SAS, Stata and SPSS files, with their value labels."""

import io
import json
import os
import re
import subprocess
import sys
from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastsurv._base.errors import DataError, DataWarning, row_name, shown, warn
from fastsurv._base.memory import available_memory
from fastsurv._data.conventions import CODES_KEY, WHOLE_LIMIT
from fastsurv._data.files.clocks import as_times, find_clock, out_of_range
from fastsurv._data.files.content import Content, check_room, require
from fastsurv._data.files.settings import Settings
from fastsurv._data.files.text.cells import TEXT, Cells, decoded_numbers
from fastsurv._data.files.text.encoding import tidy

_SIGNATURES = {
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "dta": rb"<stata_dta>|[\x68\x69\x6c\x6e-\x73][\x01\x02]\x01",
    "sav": rb"\$FL[23]",
}
_PROGRAMS = {"sas7bdat": "SAS", "xport": "SAS", "dta": "Stata", "sav": "SPSS"}
_BYTES_PER_CELL = 64
# Run in isolated mode, so that nothing is imported from the folder that holds the data.
_LAUNCH = (
    "import json, sys; request = json.load(sys.stdin); sys.path[:] = request['sys_path']; "
    "from fastsurv._data.files.readstat import main; main(request)"
)


def statistical_format(start: bytes) -> str | None:
    return next((name for name, mark in _SIGNATURES.items() if re.match(mark, start)), None)


class StatisticalFile:
    def __init__(self, content: Content, settings: Settings, form: str) -> None:
        program = _PROGRAMS[form]
        settings.allow_only(
            ("encoding", "date_order", "missing", "value_labels"), f"a {program} file"
        )
        require("pyreadstat", program, "stats")
        self._content, self._settings, self._form = content, settings, form
        answer, _ = self._ask(metadataonly=True)
        self.names: list[str] = answer["names"]
        self._n_rows = answer["n_rows"] or 0
        if not all(isinstance(name, str) for name in self.names):
            raise self._unreadable("a column has no name")

    def read(self, columns: list[str]) -> Any:
        check_room(self._content.name, self._n_rows * len(columns) * _BYTES_PER_CELL)
        answer, arrays = self._ask(usecols=columns)
        fields, typed = [], []
        for name, facts in answer["columns"].items():
            values, codes = np.load(arrays, allow_pickle=False), None
            if facts["levels"] is not None:
                cells = Cells(self._content.name, self._settings, [])
                column = cells.tidied(pa.array(facts["levels"], TEXT)).take(values)
            else:
                values = self._with_times(name, values, facts["format"])
                if values.dtype.kind == "f" and _are_whole(values):
                    values = values.astype(np.int64)
                column = decoded_numbers(pa.array(values, from_pandas=True), self._settings)
                labelled = facts["labels"] and not pa.types.is_temporal(column.type)
                if labelled and self._settings.value_labels:
                    column, codes = self._labelled(name, column, dict(facts["labels"]))
            metadata = codes and {CODES_KEY: json.dumps(codes)}
            fields.append(pa.field(name, column.type, metadata=metadata or None))
            typed.append(column)
        return pa.table(typed, schema=pa.schema(fields))

    def _with_times(self, name: str, values: Any, shown_as: str) -> Any:
        if (clock := find_clock(_PROGRAMS[self._form], shown_as)) is None:
            return values
        for row in np.flatnonzero(out_of_range(values, clock))[:1].tolist():
            warn(
                f"{name!r} has the format {shown_as}, but {row_name(row)} holds "
                f"{shown(values[row])}, which is no date or time. The column was read as numbers.",
                DataWarning,
            )
            return values
        return as_times(values, clock)

    def _labelled(self, name: str, column: Any, labels: dict[float, str]) -> tuple[Any, Any]:
        """A factor in the order of the codes, if every value has a label; and each level's code."""
        present = sorted(column.drop_null().unique().to_pylist())
        named = [code for code in present if code in labels]
        if named and len(named) < len(present):
            warn(
                f"{name!r} was read as numbers, as only some of its values have labels: "
                f"{shown(named[-1])} is {shown(labels[named[-1]])}. If that means missing, give "
                f"{self._settings.advice('missing', shown(named[-1]))}.",
                DataWarning,
            )
        if not named or len(named) < len(present):
            return column, None
        texts = [tidy(labels[code]) for code in present]
        counts = Counter(texts)
        levels = [
            text if text and counts[text] == 1 else f"{text} ({shown(code)})".strip()
            for text, code in zip(texts, present, strict=True)
        ]
        places = pc.index_in(column, pa.array(present, column.type))
        factor = pa.DictionaryArray.from_arrays(places, pa.array(levels), ordered=True)
        return factor, dict(zip(levels, present, strict=True))

    def _ask(self, **options: Any) -> tuple[dict[str, Any], io.BytesIO]:
        if self._settings.encoding:
            options["encoding"] = self._settings.encoding
        with self._content.on_disk() as path:
            request: dict[str, Any] = {
                "path": os.path.abspath(path),
                "format": self._form,
                "options": options,
            }
            request |= {"sys_path": list(map(str, sys.path)), "memory": available_memory()}
            try:
                done = subprocess.run(
                    [sys.executable, "-I", "-c", _LAUNCH],
                    input=json.dumps(request).encode(),
                    capture_output=True,
                    env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                    timeout=60 + self._content.size / 1e5,
                )
            except subprocess.TimeoutExpired:
                raise self._unreadable("reading it does not end") from None
        if done.returncode:
            last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise self._unreadable(last or "it crashed the reader")
        output = io.BytesIO(done.stdout)
        answer = json.loads(output.readline())
        if "error" in answer:
            raise self._unreadable(answer["error"])
        return answer, output

    def _unreadable(self, reason: str) -> DataError:
        about_text = re.search("encod|codec|character set|byte sequence", reason)
        advice = f" Give {self._settings.advice('encoding', 'cp1252')}." if about_text else ""
        return DataError(
            f"{self._content.name} cannot be read as a {_PROGRAMS[self._form]} file: "
            f"{reason[:200]}.{advice}"
        )


def _are_whole(values: Any) -> bool:
    with np.errstate(invalid="ignore"):
        return bool(np.all((values == np.floor(values)) & (np.abs(values) < WHOLE_LIMIT)))
