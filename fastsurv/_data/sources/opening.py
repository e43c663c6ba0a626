"""Decide whether data are read whole or in blocks, and open them."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from fastsurv._base.errors import OptionError, shown
from fastsurv._data.tables.table import is_dask, is_path

if TYPE_CHECKING:
    from fastsurv._data.sources.blocks import Source

_LEAST_MEMORY = 10**6
_UNITS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}
_DRIVER_MEMORY = 1 << 30


def check_memory_limit(limit: Any) -> int | None:
    """Bytes, from a number or from text such as "500MB" or "2 GiB"."""
    if limit is None:
        return None
    found = re.fullmatch(
        r"([0-9.]+(?:e\+?[0-9]{1,2})?) *(?:([kmgt])(i)?)?b?", str(limit).strip().lower()
    )
    try:
        size = (
            float(found[1]) * (1024 if found[3] else 1000) ** _UNITS[found[2] or ""] if found else 0
        )
    except ValueError:
        size = 0
    if not _LEAST_MEMORY <= size < 2**63:
        raise OptionError(f"memory_limit must be 1MB or more, such as '2GB', not {shown(limit)}.")
    return int(size)


def is_streamed(data: Any, memory_limit: Any, formula: Any, *named: Any) -> bool:
    """Files are streamed if there is a limit, or if their columns would not fit with ease."""
    if memory_limit is not None and not is_path(data):
        reason = (
            "a Dask cluster sets its own" if is_dask(data) else "this table is already in memory"
        )
        raise OptionError(f"memory_limit is for a Parquet file or folder: {reason}.")
    if not is_path(data) or check_memory_limit(memory_limit):
        return is_dask(data) or memory_limit is not None
    from fastsurv._data.files.parquet.dataset import ParquetFiles, is_parquet
    from fastsurv._data.formula.syntax.parse import parse_formula

    if not is_parquet(data):
        return False
    files, options = ParquetFiles(data), [name for name in named if isinstance(name, str)]
    return not files.fit_in_memory(
        [*parse_formula(formula, files.names, options).variables, *options]
    )


@contextmanager
def open_source(data: Any, memory_limit: Any, progress: Any) -> Iterator["Source"]:
    from fastsurv._base.batches import progress_bar

    with progress_bar(None, progress, "reading") as advance:
        if is_dask(data):
            from fastsurv._data.sources.dask_blocks import DaskSource

            yield DaskSource(data, _DRIVER_MEMORY, advance)
            return
        from fastsurv._base.memory import available_memory
        from fastsurv._data.files.parquet.dataset import ParquetFiles, is_parquet
        from fastsurv._data.files.places import locate
        from fastsurv._data.sources.local_blocks import open_files

        if not is_parquet(place := locate(data)) and (place.is_file() or str(place) == "-"):
            raise OptionError(f"Only Parquet is read under a memory_limit. Convert {place} to it.")
        memory = check_memory_limit(memory_limit) or available_memory() // 2
        with open_files(ParquetFiles(place), memory, advance) as source:
            yield source
