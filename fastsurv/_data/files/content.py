"""A file's bytes: from the disk, an address or standard input, unpacked, and within the limits."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import pyarrow as pa

from fastsurv._base.errors import DataError, MissingExtraError
from fastsurv._base.memory import available_memory
from fastsurv._data.files.places import Address, Place

CHUNK = 1 << 22
MAX_RATIO = 500
ANY_RATIO_UP_TO = 100_000_000

_PACKINGS = {rb"\x1f\x8b": "gzip", rb"BZh[1-9]1AY": "bz2", rb"\x28\xb5\x2f\xfd": "zstd"}


class Content(NamedTuple):
    name: str
    """For messages."""
    source: Any
    """A path, or an Arrow buffer."""
    size: int

    def open(self, offset: int = 0) -> Any:
        is_path = isinstance(self.source, Path)
        file = pa.OSFile(os.fsencode(self.source)) if is_path else pa.BufferReader(self.source)
        file.seek(offset)
        return file

    def read(self, count: int, offset: int = 0) -> bytes:
        with self.open(offset) as file:
            return bytes(file.read(min(count, self.size)))

    def chunks(self, offset: int = 0, size: int = CHUNK) -> Iterator[bytes]:
        with self.open(offset) as file:
            yield from _chunks(file, min(size, self.size + 1))

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        """For a library that reads only by name."""
        if isinstance(self.source, Path):
            yield self.source
            return
        with TemporaryDirectory() as folder:
            Path(folder, "input").write_bytes(self.source)
            yield Path(folder, "input")


def open_content(path: Place) -> Content:
    if isinstance(path, Address):
        with path.open("rb") as file:
            content = gather(str(path), _chunks(file))
    elif str(path) == "-":
        content = _standard_input(sys.stdin)
    elif path.exists() and not path.is_file():
        raise DataError(f"{path} is not a regular file. To read from a pipe, give - as the file.")
    else:
        content = Content(str(path), path, path.stat().st_size)
    start = content.read(8)
    if start.startswith(b"\xfd7zXZ"):
        with content.open() as packed, import_module("lzma").open(packed) as file:
            return gather(content.name, _chunks(file), content.size)
    for mark, packing in _PACKINGS.items():
        if re.match(mark, start):
            with pa.CompressedInputStream(content.open(), packing) as file:
                return gather(content.name, _chunks(file), content.size)
    return content


def gather(name: str, chunks: Iterator[bytes], packed: int | None = None) -> Content:
    """Hold the chunks in memory, stopping as soon as they pass a limit."""
    with pa.BufferOutputStream() as sink:
        for chunk in chunks:
            check_unpacked(name, sink.tell() + len(chunk), packed)
            sink.write(chunk)
        buffer = sink.getvalue()
    return Content(name, buffer, buffer.size)


def check_unpacked(name: str, size: int, packed: int | None) -> None:
    if packed is not None and size > max(ANY_RATIO_UP_TO, MAX_RATIO * packed):
        raise DataError(
            f"{name} unpacks to over {MAX_RATIO} times its size, which real data hardly do. If "
            "you trust it, unpack it or save it as CSV."
        )
    check_room(name, 4 * size)


def check_room(name: str, needed: float) -> None:
    if needed > CHUNK and needed > (memory := available_memory()):
        raise DataError(
            f"{name} is too large to read in this machine's {memory / 1e9:.3g} GB of memory. As "
            "Parquet, it can be read in blocks."
        )


def require(module: str, kind: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise MissingExtraError(
            f'{kind} files need {module}. Install it with: pip install "fastsurv[{extra}]"'
        ) from None


def _chunks(file: Any, size: int = CHUNK) -> Iterator[bytes]:
    return iter(lambda: file.read(size), b"")


@lru_cache(maxsize=1)
def _standard_input(stream: Any) -> Content:
    """It can be read only once, but an analysis may open its file several times."""
    if not hasattr(stream, "buffer") or stream.isatty():
        raise DataError("The file - stands for standard input, but nothing is piped to it.")
    return gather("standard input", _chunks(stream.buffer))
