"""A file of finished replicates, which only grows. docs/clusters.md gives its format."""

import base64
import json
import os
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import DataError, OptionError
from fastsurv._base.options import as_path
from fastsurv._base.version import __version__
from fastsurv._output.storage.atomic import write_file
from fastsurv_kernels.runtime.arrays import Array, Bools, Floats

FORMAT = "fastsurv checkpoint"
VERSION = 1

_SYNC_SECONDS = 5.0
_LONGEST_HEADER = 1 << 26


class Identity(NamedTuple):
    """What makes two runs the same. None of it may depend on how fastsurv holds the data."""

    options: dict[str, Any]
    checksum: int
    """Of data that are copied from the input, and so are exact."""
    figures: Floats
    """Results, which may differ by rounding from one machine or version to another."""


def checksum(arrays: Iterable[Array]) -> int:
    total = 0
    for array in arrays:
        total = zlib.crc32(np.ascontiguousarray(array, "<f8").data, total)
    return total


class Checkpoint:
    def __init__(self, path: Any) -> None:
        self._path, self._header = as_path("checkpoint", path), None
        with self._naming_the_file():
            if self._path.exists() and not self._path.is_file():
                raise OptionError(f"checkpoint {self._path} is not a regular file.")
            with suppress(FileNotFoundError), self._path.open("rb") as file:
                if line := file.readline(_LONGEST_HEADER):
                    self._header = self._read_header(line)

    @property
    def seed(self) -> int | None:
        return self._header and self._header["seed"]  # type: ignore[return-value]

    def claim(self, kind: str, seed: int | None, identity: Identity) -> None:
        """Start the file, or make sure that it is this run's."""
        figures = np.nan_to_num(identity.figures, nan=0.0, posinf=0.0, neginf=0.0)
        own = {"kind": kind, "seed": seed, "options": identity.options, "data": identity.checksum}
        header = {"format": FORMAT, "version": VERSION, "written_by": __version__, **own}
        text = json.dumps(header | {"figures": figures.tolist()})
        if self._header is None:
            write_file(f"{text}\n".encode(), self._path, "checkpoint")
        elif difference := _difference(self._header, json.loads(text)):
            raise OptionError(
                f"checkpoint {self._path} is from another run: {difference}. It is left as it "
                "was. Name another file, or delete it to start again."
            )

    def restore(self, section: int, values: Floats, done: Bools) -> None:
        """A line that was cut short or damaged is passed over, so its replicates are run again."""
        with self._naming_the_file(), self._path.open("rb") as file:
            for line in file:
                with suppress(ValueError):
                    body, check = line.rsplit(None, 1)
                    own, start, stop, text = body.split()
                    if int(check) == zlib.crc32(body) and int(own) == section:
                        rows = np.frombuffer(base64.b64decode(text), "<f8")
                        part = slice(int(start), int(stop))
                        values[part] = rows.reshape(values[part].shape)
                        done[part] = True

    @contextmanager
    def appending(self, section: int) -> Iterator[Callable[[slice, Floats], None]]:
        with self._naming_the_file():
            file = self._path.open("ab", buffering=0)
        synced = time.monotonic()

        def record(part: slice, rows: Floats) -> None:
            nonlocal synced
            text = base64.b64encode(rows.astype("<f8").tobytes())
            body = b"%d %d %d %b" % (section, part.start, part.stop, text)
            with self._naming_the_file():
                # The break comes first, to end any line that a kill left open.
                rest = memoryview(b"\n%b %d" % (body, zlib.crc32(body)))
                # A disk that is nearly full takes a part, and refuses only the next write.
                while rest:
                    rest = rest[file.write(rest) :]
                if time.monotonic() > synced + _SYNC_SECONDS:
                    os.fsync(file.fileno())
                    synced = time.monotonic()

        with file:
            yield record
            with self._naming_the_file():
                os.fsync(file.fileno())

    def _read_header(self, line: bytes) -> dict[str, Any]:
        try:
            header = json.loads(line)
        except (ValueError, RecursionError):
            header = None
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise DataError(f"{self._path} is not a checkpoint, and is left as it was.")
        if isinstance(version := header.get("version"), int) and version > VERSION:
            raise DataError(
                f"{self._path} has format version {version}, which is newer than fastsurv "
                f"{__version__} can read (version {VERSION}). Upgrade fastsurv."
            )
        seed, figures = header.get("seed", ""), header.get("figures")
        if not (
            version == VERSION
            and (seed is None or (type(seed) is int and 0 <= seed < 2**63))
            and isinstance(header.get("options"), dict)
            and isinstance(figures, list)
            and all(isinstance(figure, float) for figure in figures)
        ):
            raise DataError(f"The first line of checkpoint {self._path} is damaged.")
        return header

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise OptionError(
                f"checkpoint {self._path} cannot be used: {error.strerror}."
            ) from None


def _difference(stored: dict[str, Any], own: dict[str, Any]) -> str | None:
    if stored.get("kind") != own["kind"]:
        return f"it is for {stored.get('kind')!r}, not {own['kind']!r}"
    for name, value in own["options"].items():
        if stored["options"].get(name) != value:
            return f"it has {name}={stored['options'].get(name)!r}, not {value!r}"
    if stored["seed"] != own["seed"]:
        return "it has another rng"
    figures, others = stored["figures"], own["figures"]
    same = len(figures) == len(others) and np.allclose(figures, others, rtol=1e-6, atol=1e-7)
    return None if same and stored.get("data") == own["data"] else "its data or model differ"
