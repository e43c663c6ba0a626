"""Find the files in a folder that hold a table's rows, and no others."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

from fastsurv._base.errors import DataError, DataWarning, warn
from fastsurv._data.files.parquet.delta import read_log
from fastsurv._data.files.places import Place, naming_the_file, stamp

NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_DELTA = "a Delta Lake"
_MARKERS = {"_delta_log": _DELTA, ".hoodie": "a Hudi", "metadata": "an Iceberg"}
_ICEBERG_FILE = re.compile(
    r"v?\d+(-.*)?(\.gz)?\.metadata\.json(\.gz)?|version-hint\.text|snap-.*\.avro"
)
_HIDDEN = re.compile(r"\..*|_[^=]*|.*_\$folder\$|.*\.crc")
_WORK_FOLDER = re.compile(r"_temporary|_delta_log|_change_data|\.(spark|hive)-staging.*")
_HIVE_BUCKET = re.compile(r"\d{6}_\d+")


class Part(NamedTuple):
    path: Place
    folders: dict[str, str | None]
    """The columns that are named in its path, as in year=2020/."""


class Listing(NamedTuple):
    parts: list[Part]
    columns: dict[str, Any] | None = None
    """If a log gave the parts, the types that it gives the columns."""


def list_parts(root: Place) -> Listing:
    with naming_the_file(root):
        if not root.is_dir():
            return Listing([Part(part.path, {}) for part in _lone_file(root)])
        if (table := _enclosing_table(root.resolve())) is None:
            depth = len(root.parts)
            paths = sorted(_walk(root, (), set()), key=lambda path: path.parts)
            return Listing([Part(path, _folders(path.parts[depth:])) for path in paths])
        _refuse_unless_delta(root, *table)
        snapshot, inner = read_log(table[0]), root.resolve().parts[len(table[0].parts) :]
        parts = [
            Part(root / "/".join(path[len(inner) :]), folders or _folders(path))
            for path, folders in sorted(snapshot.files.items())
            if path[: len(inner)] == inner
        ]
        return Listing(parts, snapshot.columns)


def current_parts(paths: Sequence[Place]) -> Listing:
    """Of files that were chosen one by one, those that their table has not discarded."""
    enclosing, log, parts, columns = cache(_enclosing_table), cache(read_log), [], None
    discarded = cache(lambda folder: _discarded(list(folder.iterdir())))
    for path in paths:
        if any(map(_WORK_FOLDER.fullmatch, path.parts)):
            continue
        with naming_the_file(path):
            real = path.resolve()
            if (table := enclosing(real.parent)) is None:
                if path.name not in discarded(real.parent):
                    parts.append(Part(path, _folders(path.parts)))
                continue
        _refuse_unless_delta(path, *table)
        files, columns = log(table[0])
        if (inner := real.parts[len(table[0].parts) :]) in files:
            parts.append(Part(path, files[inner] or _folders(inner)))
    return Listing(parts, columns)


def _lone_file(path: Place) -> list[Part]:
    if not path.is_file() or _enclosing_table(path.resolve().parent) is None:
        return [Part(path, {})]
    if not (parts := current_parts([path]).parts):
        raise DataError(
            f"{path} lies in a Delta Lake table, whose log does not count it. Give the table's "
            "folder, or copy the file out of it."
        )
    return parts


def _walk(folder: Place, above: tuple[Place, ...], discarded: set[str]) -> Iterator[Place]:
    with naming_the_file(folder):
        inside, real = list[Place](folder.iterdir()), folder.resolve()
    if real in above:
        raise DataError(f"{folder} is a link to a folder that holds it.")
    is_link = isinstance(folder, Path) and folder.is_symlink()
    is_marked = any(entry.name in _MARKERS for entry in inside)
    if (is_link or is_marked) and (table := _enclosing_table(real)):
        raise DataError(
            f"{folder} belongs to {table[1]} table, whose files may hold rows that were deleted or "
            "replaced. It cannot be read as part of another folder."
        )
    discarded = discarded | _discarded(inside)
    _warn_if_unfinished(folder, inside)
    for entry in inside:
        if _HIDDEN.fullmatch(entry.name) or entry.name in discarded:
            continue
        if entry.is_dir():
            yield from _walk(entry, (*above, real), discarded)
        elif not (_HIVE_BUCKET.fullmatch(entry.name) and stamp(entry)[0] == 0):
            yield entry


def _discarded(inside: list[Place]) -> set[str]:
    """The files that Databricks has overwritten, or that a Spark stream never committed."""
    names = set[str]()
    for entry in inside:
        if entry.name == "_spark_metadata":
            committed = _committed_by_stream(entry)
            names.update(path.name for path in _stream_parts(inside) if path.name not in committed)
        elif re.fullmatch(r"_committed_\d+", entry.name):
            with naming_the_file(entry):
                names.update(json.loads(entry.read_bytes() or b"{}").get("removed", ()))
    return names


def _committed_by_stream(log: Place) -> set[str]:
    with naming_the_file(log):
        batches = [file for file in log.iterdir() if re.fullmatch(r"\d+(\.compact)?", file.name)]
        lines = (line for file in batches for line in file.read_bytes().splitlines()[1:])
        return {unquote(json.loads(line)["path"]).rpartition("/")[2] for line in lines}


def _stream_parts(inside: list[Place]) -> Iterator[Place]:
    for entry in inside:
        if "=" in entry.name and entry.is_dir():
            yield from _stream_parts(list(entry.iterdir()))
        elif entry.name.startswith("part-"):
            yield entry


def _warn_if_unfinished(folder: Place, inside: list[Place]) -> None:
    names = {entry.name for entry in inside}
    if "_temporary" in names and "_SUCCESS" not in names and _has_files(folder / "_temporary"):
        warn(
            f"{folder} has files in _temporary and no _SUCCESS, so the job that wrote it may not "
            "have finished. Those files were left out.",
            DataWarning,
        )


def _has_files(place: Place) -> bool:
    return any(map(_has_files, place.iterdir())) if place.is_dir() else True


def _folders(path: Sequence[str]) -> dict[str, str | None]:
    pairs = (part.partition("=") for part in path[:-1])
    return {
        _unescaped(name): None if value == NO_VALUE else _unescaped(value)
        for name, sign, value in pairs
        if sign and name
    }


def _unescaped(text: str) -> str:
    """An escape that is not UTF-8 stays as it is, so that no two values merge."""
    try:
        return unquote(text, errors="strict")
    except UnicodeDecodeError:
        return text


def _enclosing_table(folder: Place) -> tuple[Place, str] | None:
    """The nearest table with a log that the folder is, or lies in, and its kind."""
    while True:
        for marker, kind in _MARKERS.items():
            with suppress(OSError):
                if (log := folder / marker).is_dir() and (
                    marker != "metadata"
                    or any(_ICEBERG_FILE.fullmatch(file.name) for file in log.iterdir())
                ):
                    return folder, kind
        if folder.parent == folder:
            return None
        folder = folder.parent


def _refuse_unless_delta(place: Place, table: Place, kind: str) -> None:
    if kind != _DELTA:
        where = "is" if place.resolve() == table else f"lies in {table}, which is"
        raise DataError(
            f"{place} {where} {kind} table. Its files may hold rows that were deleted or replaced. "
            "Read it with its own library or Spark, and pass the table or save it as plain Parquet."
        )
