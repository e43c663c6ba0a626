"""Blocks that stay on a Dask cluster's workers. Dask recomputes those of a worker that dies."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial, reduce
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa

from fastsurv._base.batches import Advance
from fastsurv._base.errors import DataError, FastsurvError
from fastsurv._data.sources.blocks import Blocks, Piece, Routed
from fastsurv._data.sources.dask_files import DaskFiles, Recoding, recoded

_FAN_IN = 8
_BLOCK_VALUES = 1 << 23


class DaskSource:
    """See `Source`. Its memory is the caller's, for the sums that come back."""

    def __init__(self, frame: Any, memory: int, advance: Advance) -> None:
        if frame.ndim != 2:
            raise DataError("data must be a Dask DataFrame, not a single column.")
        self.memory, self._frame, self._advance = memory, frame, advance
        self._files = DaskFiles(frame)
        self.names = self._files.names or [str(name) for name in frame.columns]

    def block_rows(self, n: int, width: int) -> int:
        return max(min(-(-n // int(self._frame.npartitions)), _BLOCK_VALUES // (width + 8)), 64)

    def pieces(self, columns: list[str], width: int) -> Blocks:
        if loaders := self._files.loaders(columns):
            pieces = [dask.delayed(_apply)(_Call(load), k) for k, load in enumerate(loaders)]
            return DaskBlocks(pieces, self._advance)
        call = dask.delayed(_Call(partial(_as_piece, self._files.checked_recoding(columns))))
        chosen = self._frame[[name for name in self._frame.columns if str(name) in columns]]
        with _reading():
            tables = chosen.to_delayed()
        pieces = [dask.delayed(_apply)(call, table, k) for k, table in enumerate(tables)]
        return DaskBlocks(pieces, self._advance)


class _Call:
    """Hides a function's arguments from Dask, and passes over blocks that are None."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function


def _apply(call: _Call, *blocks: Any) -> Any:
    return None if blocks[0] is None else call.function(*blocks)


def _combine(call: _Call, *results: Any) -> Any:
    present = [result for result in results if result is not None]
    return reduce(call.function, present) if present else None


def _as_piece(recoding: Recoding, table: Any, number: int) -> Piece:
    return Piece(recoded(table, recoding), f"partition {number}", 0, number)


def _as_frame(routed: Routed | None, columns: int) -> Any:
    to, rows = routed or (np.empty(0), np.empty((0, columns)))
    return pd.DataFrame(rows, columns=[f"c{j}" for j in range(columns)]).assign(
        to=to.astype(np.int64)
    )


def _as_matrix(frame: Any) -> Any:
    return np.ascontiguousarray(frame.to_numpy(np.float64)) if len(frame) else None


@contextmanager
def _reading(parts: Sequence[Any] = ()) -> Iterator[None]:
    try:
        yield
    except FastsurvError:
        raise
    except (OSError, KeyError, ValueError, pa.ArrowException) as error:
        reason = " ".join(f"{type(error).__name__}: {error}".split())[:600]
        raise DataError(f"Dask cannot read {_unreadable(parts)}. {reason}") from error


def _unreadable(parts: Sequence[Any]) -> str:
    """Dask's errors do not say which partition they come from, so each is tried alone."""
    for number, part in enumerate(parts):
        try:
            dask.delayed(id)(part).compute()
        except (OSError, KeyError, ValueError, pa.ArrowException):
            return f"partition {number}"
    return "a partition"


class DaskBlocks:
    """See `Blocks`."""

    def __init__(self, parts: list[Any], advance: Advance) -> None:
        self._parts, self._advance = parts, advance

    def first(self, function: Callable[[Any], Any]) -> Any:
        with _reading(self._parts):
            results = (part.compute() for part in self._map(function))
            return next((result for result in results if result is not None), None)

    def fold(
        self,
        label: str,
        function: Callable[..., Any],
        combine: Callable[[Any, Any], Any],
        beside: Blocks | None = None,
    ) -> Any:
        results, call = self._map(function, beside), dask.delayed(_Call(combine))
        while len(results) > 1:
            groups = (results[k : k + _FAN_IN] for k in range(0, len(results), _FAN_IN))
            results = [dask.delayed(_combine)(call, *group) for group in groups]
        with _reading(self._parts):
            total = results[0].compute()
        self._advance(len(self._parts), label)
        return total

    def keep(self, label: str, function: Callable[[Any], Any]) -> Blocks:
        with _reading(self._parts):
            return DaskBlocks(list(dask.persist(*self._map(function))), self._advance)

    def shuffle(
        self,
        label: str,
        function: Callable[..., Routed | None],
        shape: tuple[int, int],
        beside: Blocks | None = None,
    ) -> Blocks:
        count, columns = shape
        frames = [dask.delayed(_as_frame)(part, columns) for part in self._map(function, beside)]
        whole = dd.from_delayed(frames, meta=_as_frame(None, columns), verify_meta=False)
        moved = whole.set_index("to", divisions=list(range(count + 1))).to_delayed()
        return DaskBlocks([dask.delayed(_as_matrix)(part) for part in moved], self._advance)

    def _map(self, function: Callable[..., Any], beside: Blocks | None = None) -> list[Any]:
        # One node for the arguments, so that each worker fetches them once.
        call = dask.delayed(_Call(function))
        others = [beside._parts] if isinstance(beside, DaskBlocks) else []
        return [dask.delayed(_apply)(call, *own) for own in zip(self._parts, *others, strict=True)]
