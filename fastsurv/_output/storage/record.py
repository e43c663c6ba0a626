"""Read a saved file's fields, each checked for its type and shape."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from fastsurv._base.errors import DataError
from fastsurv_kernels.runtime.arrays import Floats, read_only

_NOT_FINITE = ("nan", "inf", "-inf")


class Record:
    def __init__(self, fields: dict[str, Any], path: Path, where: str = "") -> None:
        self._fields, self._path, self._where = fields, path, where

    def refuse(self, name: str) -> NoReturn:
        raise DataError(f"{self._path} is damaged: {self._where + name!r} is missing or not valid.")

    def require(self, name: str, condition: Any) -> None:
        if not condition:
            self.refuse(name)

    def names(self) -> list[str]:
        return list(self._fields)

    def has(self, name: str) -> bool:
        return self._fields.get(name) is not None

    def items(self, name: str) -> list[Any]:
        """A list whose items the caller must check."""
        return list(self._typed(name, list))

    def record(self, name: str) -> "Record":
        return Record(self._typed(name, dict), self._path, f"{self._where}{name}.")

    def records(self, name: str) -> list["Record"]:
        self.require(name, all(type(item) is dict for item in self.items(name)))
        return [Record(item, self._path, f"{self._where}{name}.") for item in self.items(name)]

    def flag(self, name: str) -> bool:
        return bool(self._typed(name, bool))

    def count(self, name: str, least: int = 0) -> int:
        self.require(name, least <= self._typed(name, int) < 2**63)
        return int(self._fields[name])

    def text(self, name: str, choices: Collection[str] | None = None) -> str:
        text: str = self._typed(name, str)
        self.require(name, choices is None or text in choices)
        return text

    def texts(self, name: str) -> tuple[str, ...]:
        self.require(name, all(type(item) is str for item in self.items(name)))
        return tuple(self.items(name))

    def labels(self, name: str) -> tuple[Any, ...]:
        """Different values, each a number, a flag or text."""
        items = self.items(name)
        self.require(name, all(type(item) in (bool, int, float, str) for item in items))
        self.require(name, len({(type(item), item) for item in items}) == len(items))
        return tuple(items)

    def counts(self, name: str) -> dict[str, int]:
        """From pairs of a name and a count, which keep their order."""
        pairs = self.items(name)
        self.require(name, all(type(p) is list and list(map(type, p)) == [str, int] for p in pairs))
        return dict(pairs)

    def number(self, name: str, finite: bool = True) -> float:
        return float(self.array(name, (), finite))

    def array(self, name: str, shape: tuple[int, ...], finite: bool = True) -> Floats:
        """A length of -1 may be any."""
        try:
            cells = np.array(self._fields.get(name), object)
            if cells.shape == (0,) and 0 in shape[:1]:
                cells = cells.reshape(shape)
            kinds = set(map(type, cells.flat))
            valid = kinds <= {float, int} or (
                kinds <= {float, int, str}
                and all(cell in _NOT_FINITE for cell in cells.flat if type(cell) is str)
            )
            values = cells.astype(np.float64)
        except (TypeError, ValueError, OverflowError, RuntimeError):
            self.refuse(name)
        self.require(name, valid and values.ndim == len(shape))
        self.require(
            name, all(k in (-1, size) for k, size in zip(shape, values.shape, strict=True))
        )
        self.require(name, not finite or np.isfinite(values).all())
        return read_only(values)

    def _typed(self, name: str, kind: type) -> Any:
        self.require(name, type(self._fields.get(name)) is kind)
        return self._fields[name]
