"""Replay a Delta Lake table's log, which says which of its files hold its rows."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from fastsurv._base.errors import DataError
from fastsurv._data.files.places import Place, naming_the_file

_COMMIT = re.compile(r"(\d{20})\.json")
_CHECKPOINT = re.compile(r"(\d{20})\.checkpoint(?:\.\d{10}\.(\d{10}))?\.parquet")
# Those that change nothing here, or that are looked for where they are used.
_FEATURES = {"columnMapping", "deletionVectors", "timestampNtz", "vacuumProtocolCheck"}
_FEATURES |= {"typeWidening", "typeWidening-preview", "variantType", "variantType-preview"}
_TYPES = {
    **dict.fromkeys(("byte", "short", "integer", "long"), pa.int64()),
    **dict.fromkeys(("float", "double"), pa.float64()),
    **dict.fromkeys(("timestamp", "timestamp_ntz"), pa.timestamp("us")),
    "boolean": pa.bool_(),
    "date": pa.date32(),
    "string": pa.string(),
}


class Snapshot(NamedTuple):
    files: dict[tuple[str, ...], dict[str, str | None]]
    """By its path within the table, each file's values of the partition columns."""
    columns: dict[str, Any]
    """The type of each, or None for one that cannot be a folder's."""


def read_log(table: Place) -> Snapshot:
    """The newest version."""
    added: dict[str, Any] = {}
    latest: dict[str, Any] = {"metaData": {}, "protocol": {}}
    with naming_the_file(table / "_delta_log"):
        for actions in _steps(table):
            # One commit may remove a file and add it again.
            for action in actions:
                if action.get("remove"):
                    added.pop(unquote(action["remove"]["path"]), None)
            for action in actions:
                if action.get("add"):
                    added[unquote(action["add"]["path"])] = action["add"]
                latest |= {key: action[key] for key in latest if action.get(key)}
        _check_features(table, latest["protocol"], latest["metaData"], added)
        fields = json.loads(latest["metaData"].get("schemaString", "{}")).get("fields", [])
        return Snapshot(
            {
                tuple(path.split("/")): {
                    name: value or None
                    for name, value in dict(add.get("partitionValues") or {}).items()
                }
                for path, add in added.items()
            },
            {field["name"]: _type(field["type"]) for field in fields},
        )


def _steps(table: Place) -> Iterator[list[Any]]:
    """The actions of the last whole checkpoint, and then of each later commit."""
    commits, checkpoints = {}, defaultdict(list)
    for file in (table / "_delta_log").iterdir():
        if found := _COMMIT.fullmatch(file.name):
            commits[int(found[1])] = file
        elif found := _CHECKPOINT.fullmatch(file.name):
            checkpoints[int(found[1]), int(found[2] or 1)].append(file)
    start, count = max((k for k, f in checkpoints.items() if len(f) == k[1]), default=(-1, 0))
    later = sorted(version for version in commits if version > start)
    if later != list(range(start + 1, start + 1 + len(later))) or not (later or count):
        raise _refusal(table, "whose log is incomplete")
    for file in checkpoints[start, count]:
        with file.open("rb") as opened, pq.ParquetFile(opened) as checkpoint:
            wanted = ["add.path", "add.partitionValues", "add.deletionVector"]
            yield checkpoint.read([*wanted, "metaData", "protocol"]).to_pylist()
    for version in later:
        lines = commits[version].read_bytes().splitlines()
        yield [json.loads(line) for line in lines if line.strip()]


def _check_features(table: Place, protocol: Any, metadata: Any, added: dict[str, Any]) -> None:
    unknown = set(protocol.get("readerFeatures") or ()) - _FEATURES
    if unknown or protocol.get("minReaderVersion", 1) > 3:
        raise _refusal(table, f"that uses {min(unknown, default='a newer protocol')}")
    if dict(metadata.get("configuration") or {}).get("delta.columnMapping.mode", "none") != "none":
        raise _refusal(table, "that uses column mapping")
    for path, add in added.items():
        if (add.get("deletionVector") or {}).get("storageType"):
            raise _refusal(table, "with rows that deletion vectors remove")
        if re.search(r"^/|^[\w+.-]+:/|(^|/)\.\.(/|$)", path):
            raise _refusal(table, "with files outside its folder")


def _type(name: Any) -> Any:
    if found := re.fullmatch(r"decimal\((\d+), ?(\d+)\)", str(name)):
        return pa.decimal128(int(found[1]), int(found[2]))
    return _TYPES.get(str(name))


def _refusal(table: Place, reason: str) -> DataError:
    return DataError(
        f"{table} is a Delta Lake table {reason}, so its files do not show its rows. Read it with "
        "the deltalake package or Spark, and pass the table or save it as plain Parquet."
    )
