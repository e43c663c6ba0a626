"""Blocks on this machine: read from Parquet, then kept in memory or else in temporary files."""

import itertools
import mmap
import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fastsurv._base.batches import Advance
from fastsurv._base.errors import DataError
from fastsurv._base.threads import get_num_threads
from fastsurv._data.files.parquet.dataset import ParquetFiles
from fastsurv._data.sources.blocks import Blocks, Piece, Routed
from fastsurv._data.sources.pipeline import run_in_order
from fastsurv_kernels.runtime.arrays import Floats

Loader = Callable[[], Any]

_MOST_ROWS, _WORTH_A_THREAD, _LEAST_ROWS = 1 << 17, 1 << 14, 64
_ALIGNMENT = 64


@contextmanager
def open_files(files: ParquetFiles, memory: int, advance: Advance) -> Iterator["FileSource"]:
    try:
        with tempfile.TemporaryDirectory(prefix="fastsurv-", ignore_cleanup_errors=True) as folder:
            yield FileSource(files, memory, Path(folder), advance)
    except OSError as error:
        place = tempfile.tempdir or "any usual folder"
        raise DataError(
            f"Temporary files cannot be kept in {place}: {error.strerror}. They take about 8 bytes "
            "for each row and coefficient. Set TMPDIR to a disk with room."
        ) from None
    files.check_unchanged()


class FileSource:
    """See `Source`. A third of the memory is for the blocks at work, and a sixth for those kept."""

    def __init__(self, files: ParquetFiles, memory: int, folder: Path, advance: Advance) -> None:
        self.names, self.memory, self.advance, self.threads = files.names, memory, advance, 1
        self._files, self._folder, self._room = files, folder, memory // 6
        self._numbers = itertools.count()

    def block_rows(self, n: int, width: int) -> int:
        rows = self.memory // 3 // (48 * width + 300)
        self.threads = max(min(get_num_threads(), rows // _WORTH_A_THREAD), 1)
        return max(min(rows // self.threads, _MOST_ROWS), _LEAST_ROWS)

    def pieces(self, columns: list[str], width: int) -> Blocks:
        size = self.block_rows(self._files.n_rows, max(width, len(columns)))

        def loaders() -> Iterator[Loader]:
            for number, (table, path, first) in enumerate(self._files.batches(columns, size)):
                yield partial(Piece, table, str(path), first, number)

        return LocalBlocks(self, loaders)

    def new_file(self) -> Path:
        return self._folder / str(next(self._numbers))

    def store(self, block: Any) -> Loader:
        """Arrays come back mapped from the file, so a pass touches only those that it uses."""
        buffers: list[pickle.PickleBuffer] = []
        skeleton = pickle.dumps(block, protocol=5, buffer_callback=buffers.append)
        views = [buffer.raw() for buffer in buffers]
        if (size := len(skeleton) + sum(map(len, views))) <= self._room:
            self._room -= size
            return lambda: block
        path, places = self.new_file(), []
        with path.open("wb") as file:
            for view in (*views, memoryview(skeleton)):
                file.seek(-file.tell() % _ALIGNMENT, 1)
                places.append(slice(file.tell(), file.tell() + len(view)))
                file.write(view)
        return partial(_map_block, path, places)


def _map_block(path: Path, places: list[slice]) -> Any:
    with path.open("rb") as file:
        content = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
    return pickle.loads(content[places[-1]], buffers=[content[place] for place in places[:-1]])


def _read_matrix(path: Path, columns: int) -> Floats | None:
    return np.fromfile(path).reshape(-1, columns) if path.exists() else None


class LocalBlocks:
    """See `Blocks`."""

    def __init__(self, source: FileSource, loaders: Callable[[], Iterable[Loader]]) -> None:
        self._source, self._loaders = source, loaders

    def first(self, function: Callable[[Any], Any]) -> Any:
        results = (_apply(function, [load]) for load in self._loaders())
        return next((result for result in results if result is not None), None)

    def fold(
        self,
        label: str,
        function: Callable[..., Any],
        combine: Callable[[Any, Any], Any],
        beside: Blocks | None = None,
    ) -> Any:
        total = None

        def add(result: Any) -> None:
            nonlocal total
            if result is not None:
                total = result if total is None else combine(total, result)

        self._each(label, function, add, beside)
        return total

    def keep(self, label: str, function: Callable[[Any], Any]) -> Blocks:
        stored: list[Loader | None] = []
        self._each(label, lambda block: self._source.store(function(block)), stored.append)
        loaders = [load or (lambda: None) for load in stored]
        return LocalBlocks(self._source, lambda: loaders)

    def shuffle(
        self,
        label: str,
        function: Callable[..., Routed | None],
        shape: tuple[int, int],
        beside: Blocks | None = None,
    ) -> Blocks:
        def grouped(*blocks: Any) -> Routed | None:
            if (routed := function(*blocks)) is None:
                return None
            to, rows = routed
            ends = np.cumsum(np.bincount(to, minlength=shape[0]))
            return ends, rows[np.argsort(to, kind="stable")]

        def append(result: Routed | None) -> None:
            parts = [] if result is None else np.split(result[1], result[0][:-1])
            for path, own in zip(paths, parts, strict=False):
                if len(own):
                    with path.open("ab") as file:
                        file.write(own.data)

        paths = [self._source.new_file() for _ in range(shape[0])]
        self._each(label, grouped, append, beside)
        return LocalBlocks(
            self._source, lambda: (partial(_read_matrix, p, shape[1]) for p in paths)
        )

    def _each(
        self,
        label: str,
        function: Callable[..., Any],
        accept: Callable[[Any], None],
        beside: Blocks | None = None,
    ) -> None:
        others = [beside._loaders()] if isinstance(beside, LocalBlocks) else []

        def count(result: Any) -> None:
            accept(result)
            self._source.advance(1, label)

        pending = zip(self._loaders(), *others, strict=True)
        run_in_order(partial(_apply, function), pending, count, self._source.threads)


def _apply(function: Callable[..., Any], loaders: Iterable[Loader]) -> Any:
    blocks = [load() for load in loaders]
    return None if blocks[0] is None else function(*blocks)
