"""Open the user's data once, and decide whether they are read whole or in blocks."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from fastsurv._base.batches import progress_bar
from fastsurv._base.errors import OptionError, shown
from fastsurv._base.memory import available_memory
from fastsurv._data.formula.syntax.parse import parse_formula
from fastsurv._data.sources.blocks import Source
from fastsurv._data.tables.table import Table, is_dask, is_path

_LEAST_MEMORY = 10**6
_UNITS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}
_DRIVER_MEMORY = 1 << 30


@contextmanager
def open_data(
    data: Any, formula: Any, options: Iterable[Any], memory_limit: Any, progress: Any
) -> Iterator[Table | Source]:
    """Blocks for Dask, and for Parquet under a limit or whose columns would not fit with ease.

    Those of the `options` that are text name columns. A table stays usable after the context.
    """
    limit = _check_memory_limit(memory_limit, data)
    if is_dask(data):
        from fastsurv._data.sources.dask_blocks import DaskSource

        with progress_bar(None, progress, "reading") as advance:
            yield DaskSource(data, _DRIVER_MEMORY, advance)
        return
    if limit is None:
        table = Table.of(data, expected=())
        files = table.file.parquet if is_path(data) else None
        named = [name for name in options if isinstance(name, str)]
        if files is None or files.fit_in_memory(
            [*parse_formula(formula, files.names, named).variables, *named]
        ):
            yield table
            return
    else:
        from fastsurv._data.files.formats import require_parquet

        files = require_parquet(data)
    from fastsurv._data.sources.local_blocks import open_files

    with (
        progress_bar(None, progress, "reading") as advance,
        open_files(files, limit or available_memory() // 2, advance) as source,
    ):
        yield source


def _check_memory_limit(limit: Any, data: Any) -> int | None:
    """Bytes, from a number or from text such as "500MB" or "2 GiB"."""
    if limit is None:
        return None
    if not is_path(data):
        reason = (
            "a Dask cluster sets its own" if is_dask(data) else "this table is already in memory"
        )
        raise OptionError(f"memory_limit is for a Parquet file or folder: {reason}.")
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
