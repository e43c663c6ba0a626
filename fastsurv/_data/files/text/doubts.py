"""What to do about cells that keep a column from being numbers or dates."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from fastsurv._base.errors import DataError, DataWarning, row_name, warn

_FEWEST_ROWS = 5
_RARE = 0.01


class Doubts(NamedTuple):
    """A cell is known by its place among the column's distinct ones."""

    name: str
    places: Any
    """Of each row's cell, as an Arrow array."""

    def where(self, place: int) -> str:
        return row_name(pc.index(self.places, place).as_py())

    def count(self, places: Sequence[int]) -> int:
        """The rows that hold these cells."""
        return int(np.count_nonzero(np.isin(np.asarray(self.places.drop_null()), places)))

    def report(self, places: Sequence[int], message: str) -> None:
        """A stray cell leaves its column as text. More are a question about the whole file."""
        n = len(self.places) - self.places.null_count
        if n < _FEWEST_ROWS or self.count(places) > max(1, _RARE * n):
            raise DataError(message)
        self.leave_as_text(message)

    def leave_as_text(self, message: str) -> None:
        warn(f"{message} The column was read as text.", DataWarning)
