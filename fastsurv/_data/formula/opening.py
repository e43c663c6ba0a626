"""Open a table for an analysis that looks at it more than once."""

from collections.abc import Iterator, Mapping
from typing import Any

from fastsurv._base.errors import FormulaError
from fastsurv._data.formula.syntax.expressions import Tokens
from fastsurv._data.formula.syntax.r_syntax import CONSTANTS
from fastsurv._data.tables.table import Table


def open_table(data: Any, *arguments: Any) -> Table:
    """A table that is read once, with the columns that any of these formulas and options name."""
    if isinstance(data, Table):
        return data
    table, named = Table(data), set[str]()
    for text in _texts(arguments):
        try:
            tokens = Tokens(text, CONSTANTS)
        except FormulaError:
            named.add(text)
        else:
            named.update([text, *(table.names if "." in tokens.items else tokens.names)])
    table.expected = named
    return table


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, tuple | Mapping):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(item) if isinstance(item, str | Mapping) else ()
