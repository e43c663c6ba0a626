"""A data set as a sequence of blocks, wherever they are kept. All the work is passes over them."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeVar

from fastsurv_kernels.runtime.arrays import Array, Floats

_T = TypeVar("_T")

Routed = tuple[Array, Floats]
"""Each row's destination, and the rows."""


class Piece(NamedTuple):
    """Some of the source's rows, as a table."""

    table: Any
    place: str
    """Its file or partition."""
    first_row: int
    """Within that."""
    number: int


class Blocks(Protocol):
    """A function gets a block, and then the matching one of `beside` if that is given."""

    def first(self, function: Callable[[Any], _T | None]) -> _T | None:
        """Its first result that is not None."""

    def fold(
        self,
        label: str,
        function: Callable[..., _T | None],
        combine: Callable[[_T, _T], _T],
        beside: "Blocks | None" = None,
    ) -> _T | None:
        """Combine the results, in order and without changing them. None is passed over."""

    def keep(self, label: str, function: Callable[[Any], Any]) -> "Blocks":
        """The results as new blocks, for many passes. Functions never see one that is None."""

    def shuffle(
        self,
        label: str,
        function: Callable[..., Routed | None],
        shape: tuple[int, int],
        beside: "Blocks | None" = None,
    ) -> "Blocks":
        """shape[0] matrices of shape[1] columns, each with the rows that were sent to it."""


class Source(Protocol):
    names: list[str]
    memory: int
    """The bytes that this process may spend on it."""

    def pieces(self, columns: list[str], width: int) -> Blocks:
        """Of these columns, in blocks small enough for a model of `width` columns."""

    def block_rows(self, n: int, width: int) -> int:
        """A good size for a block, when there are n rows in all."""
