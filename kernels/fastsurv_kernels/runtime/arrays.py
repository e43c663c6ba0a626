"""Array types, and the placeholders that stand for an absent array in a kernel."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]
Bools = NDArray[np.bool_]
Array = NDArray[Any]

# An empty array rather than None, so that one compiled kernel serves every combination of options.
NO_FLOATS: Floats = np.empty(0)
NO_INTS: Ints = np.empty(0, np.int32)

MAX_ROWS = 2**30 - 1
"""Rows are numbered in 32 bits, with one bit to spare for the event flag."""

_A = TypeVar("_A", bound=Array)


def read_only(array: _A) -> _A:
    """A view that cannot be written to. Numba compiles read-only arrays apart from others."""
    view = array.view()
    view.setflags(write=False)
    return view
