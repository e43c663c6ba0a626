"""The rows of curves and log-rank tests, from a table or from blocks."""

from typing import Any

from fastsurv._data.sources.opening import open_data
from fastsurv._data.tables.table import Table
from fastsurv._models.curves.rows import SurvivalRows, read_rows


def read_or_pool_rows(
    text: str, data: Any, memory_limit: Any, progress: Any, start_time: float | None, **options: Any
) -> SurvivalRows:
    """As `read_rows`; or for a source that is read in blocks, rows that stand for its counts."""
    named = (value for name, value in options.items() if name != "merge_times")
    with open_data(data, text, named, memory_limit, progress) as opened:
        if isinstance(opened, Table):
            return read_rows(text, opened, start_time=start_time, **options)
        from fastsurv._models.curves.blocks import pool_rows

        return pool_rows(opened, text, start_time=start_time, **options)
