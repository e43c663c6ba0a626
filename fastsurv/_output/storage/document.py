"""The envelope of a saved file: its format, version, kind and checksum. See docs/saving.md."""

import hashlib
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fastsurv._base.errors import DataError
from fastsurv._base.options import as_path
from fastsurv._base.version import __version__
from fastsurv._output.storage.atomic import write_file
from fastsurv._output.storage.record import Record

FORMAT = "fastsurv"
VERSION = 1


def write_document(path: Any, kind: str, content: Mapping[str, Any]) -> None:
    text = _canonical(_plain(content))
    head = {"format": FORMAT, "version": VERSION, "written_by": __version__, "kind": kind}
    head["sha256"] = _checksum(text)
    whole = f'{json.dumps(head)[:-1]},\n"content": {text}}}\n'
    write_file(whole.encode(), as_path("path", path), "The file")


def read_document(path: Path) -> tuple[str, Record]:
    """Its kind and content."""
    try:
        if path.exists() and not path.is_file():
            raise DataError(f"{path} is not a regular file.")
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror}.") from None
    except DataError:
        raise
    except (ValueError, RecursionError):
        raise DataError(
            f"{path} is damaged, or was not saved by fastsurv: it is not JSON."
        ) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise DataError(f"{path} was not saved by fastsurv.")
    envelope = Record(document, path)
    if (version := envelope.count("version", 1)) > VERSION:
        raise DataError(
            f"{path} has format version {version}, which is newer than fastsurv {__version__} can "
            f"read (version {VERSION}). Upgrade fastsurv."
        )
    content = envelope.record("content")
    try:
        text = _canonical(document["content"])
        intact = _checksum(text) == envelope.text("sha256")
        if "\\ud" in text:
            # JSON can spell half of a character, which no table can hold.
            json.dumps(document["content"], ensure_ascii=False).encode()
    except (ValueError, RecursionError):
        intact = False
    if not intact:
        raise DataError(f"{path} is damaged or was edited: it does not match its checksum.")
    return envelope.text("kind"), content


def _canonical(content: Any) -> str:
    return json.dumps(content, separators=(",", ":"), sort_keys=True, allow_nan=False)


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _plain(value: Any) -> Any:
    """Python's own types, with "nan", "inf" and "-inf" as text."""
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind != "f" or np.isfinite(value).all():
            return value.tolist()
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return repr(value) if isinstance(value, float) and not math.isfinite(value) else value
