"""Which rows of an expression are missing. As in R, that goes by its value and not its columns."""

import ast
from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any

import numpy as np

from fastsurv._data.formula.evaluation.summaries import SUMMARIES
from fastsurv._data.formula.syntax.expressions import function_name
from fastsurv._data.tables.columns import Column, either, or_none
from fastsurv_kernels.runtime.arrays import Bools

_CHOICE = ("condition", "yes", "no")
CHOOSING = {"where": _CHOICE, "np.where": _CHOICE, "ifelse": ("test", "yes", "no")}
_NEVER_MISSING = {"is.na", "addNA", "c", "seq", *SUMMARIES}
_LEARNING = {"center", "scale", "poly", "ns", "bs", *SUMMARIES}
_MAKING_FACTORS = {"C", "factor", "as.factor", "relevel", "addNA", "cut"}


class Missing:
    """Masks of n rows, where None is the empty one.

    Rows are dropped before anything is learned from them, so a condition that needs a mean or the
    like cannot spare a row.
    """

    def __init__(
        self, columns: dict[str, Column], n: int, truth: Callable[[ast.expr], Any]
    ) -> None:
        """`truth` works out a condition. Its missing rows may hold anything."""
        self._columns, self._n, self._truth = columns, n, truth
        self._found: dict[ast.expr, Bools | None] = {}

    def of(self, node: ast.expr) -> Bools | None:
        if isinstance(node, ast.Name):
            return self._columns[node.id].missing
        if node not in self._found:
            self._found[node] = self._find(node)
        return self._found[node]

    def _find(self, node: ast.expr) -> Bools | None:
        if isinstance(node, ast.Constant):
            return np.ones(self._n, np.bool_) if node.value != node.value else None
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.MatMult):
            return None
        if isinstance(node, ast.List | ast.Tuple) or _is_call_of(node, _NEVER_MISSING):
            return None
        parts = _operands(node)
        anywhere = self._union(parts)
        if anywhere is None:
            return None
        if isinstance(node, ast.BoolOp):
            return self._undecided(parts, anywhere, isinstance(node.op, ast.Or))
        if not isinstance(node, ast.Call):
            return anywhere
        named = {keyword.arg: keyword.value for keyword in node.keywords}
        if names := CHOOSING.get(function_name(node)):
            parts = [*node.args, *(named[name] for name in names if name in named)]
            return (
                self._chosen(*parts) if len(parts) == 3 and not self._learns(parts[0]) else anywhere
            )
        option = named.get("na.rm", named.get("na_rm"))
        if function_name(node) == "coalesce" or (option and np.all(self._truth(option))):
            masks = [mask for part in node.args if (mask := self.of(part)) is not None]
            return or_none(np.all(masks, axis=0)) if 0 < len(masks) == len(node.args) else None
        return anywhere

    def _learns(self, node: ast.expr) -> bool:
        """A factor's places count, as they depend on its other levels."""
        for call in ast.walk(node):
            if _is_call_of(call, _LEARNING):
                return True
            if _is_call_of(call, {"as.numeric", "as.integer"}):
                assert isinstance(call, ast.Call)
                if any(map(self._is_declared, _operands(call))):
                    return True
        return False

    def _is_declared(self, node: ast.expr) -> bool:
        if isinstance(node, ast.Name):
            return self._columns[node.id].declared
        if _is_call_of(node, {"I", "coalesce", *CHOOSING}):
            return any(map(self._is_declared, _operands(node)))
        return _is_call_of(node, _MAKING_FACTORS)

    def _union(self, nodes: Iterable[ast.expr]) -> Bools | None:
        return reduce(either, map(self.of, nodes), None)

    def _chosen(self, condition: ast.expr, yes: ast.expr, no: ast.expr) -> Bools | None:
        if self._union((yes, no)) is None:
            return self.of(condition)
        masks = (False if (mask := self.of(part)) is None else mask for part in (yes, no))
        chosen = np.where(self._truth(condition), *masks)
        return either(self.of(condition), or_none(chosen))

    def _undecided(self, parts: list[ast.expr], anywhere: Bools, decisive: bool) -> Bools | None:
        """True or anything is true, and false and anything is false."""
        for part in parts:
            if not self._learns(part):
                settles, missing = np.equal(self._truth(part), decisive), self.of(part)
                anywhere = anywhere & ~(settles if missing is None else settles & ~missing)
        return or_none(anywhere)


def _operands(node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.Call):
        return [*node.args, *(keyword.value for keyword in node.keywords)]
    return [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]


def _is_call_of(node: ast.AST, names: set[str]) -> bool:
    return isinstance(node, ast.Call) and function_name(node) in names
