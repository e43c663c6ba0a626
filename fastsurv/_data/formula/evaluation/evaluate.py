"""Work out an expression's value by walking its tree."""

import ast
import inspect
import keyword
import operator
from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np

from fastsurv._base.errors import FormulaError
from fastsurv._data.formula.evaluation.factors import reference_first
from fastsurv._data.formula.evaluation.functions import find_function
from fastsurv._data.formula.evaluation.missing import CHOOSING, Missing
from fastsurv._data.formula.evaluation.operators import arithmetic, compare, is_among
from fastsurv._data.formula.evaluation.values import Basis, Factor, Rows, numbers, truth
from fastsurv._data.formula.syntax.expressions import Expression, function_name, label_of
from fastsurv._data.tables.columns import Column, either
from fastsurv_kernels.runtime.arrays import Bools

_LARGEST_WHOLE = 10**60


class Evaluator:
    """Values are literals, lists, a `Column`, a `Factor` or a `Basis`, over all input rows."""

    def __init__(self, columns: dict[str, Column], rows: Rows) -> None:
        self._columns, self._rows = columns, rows
        self.n_rows = next((len(column.values) for column in columns.values()), 0)
        self.n_rows = self.n_rows if rows.time is None else len(rows.time)
        self._missing = Missing(columns, self.n_rows, self._probe)

    def value(self, expression: Expression) -> Any:
        if isinstance(expression.tree, ast.Name):
            return self._columns[expression.tree.id]
        # Undefined results are caught later, where the row can be named.
        with np.errstate(all="ignore"):
            return self._visit(expression.tree)

    def column(self, expression: Expression) -> Column:
        """A single column. A number stands for itself in every row."""
        value = self.value(expression)
        if isinstance(value, int | float):
            values = np.full(self.n_rows, float(value))
            return Column(expression.label, values, self.missing([expression]))
        return reference_first(value, self._rows._replace(key=expression.label))

    def missing(self, expressions: Iterable[Expression]) -> Bools | None:
        """The rows in which any of them has no value. It needs nothing learned."""
        return reduce(either, (self._missing.of(each.tree) for each in expressions), None)

    def _probe(self, node: ast.expr) -> Any:
        """A condition, before it is known which rows count. So none is checked."""
        memory = self._rows.memory if self._rows.replaying else None
        none = np.zeros(self.n_rows, np.bool_)
        rows = Rows(none, None, memory, time=self._rows.time, probing=True)
        probe = Evaluator(self._columns, rows)
        probe._missing = self._missing
        with np.errstate(all="ignore"):
            return truth(probe._visit(node), rows)

    def _visit(self, node: ast.expr, idle: Bools | None = None) -> Any:
        """In the `idle` rows its value will not be used, so a comparison need not be defined."""
        if isinstance(node, ast.Name):
            return self._columns[node.id]
        if isinstance(node, ast.Constant):
            if isinstance(node.value, int) and abs(node.value) >= _LARGEST_WHOLE:
                raise FormulaError("A whole number in the formula is too large.")
            return node.value
        if isinstance(node, ast.List | ast.Tuple):
            rows = self._rows._replace(key=label_of(node))
            return find_function("c")(rows, *map(self._visit, node.elts))
        label, missing = label_of(node), self._missing.of(node)
        result = self._compute(node, self._rows.without(missing)._replace(key=label), idle)
        if isinstance(result, np.generic | np.ndarray):
            if not result.ndim:
                return result.item()
            result = Column(label, np.asarray(result))
        if isinstance(result, Column):
            return result._replace(name=result.name or label, missing=missing)
        if isinstance(result, Factor):
            return result._replace(column=result.column._replace(missing=missing))
        return result._replace(name=label) if isinstance(result, Basis) else result

    def _compute(self, node: ast.expr, rows: Rows, idle: Bools | None) -> Any:
        if isinstance(node, ast.Call):
            return self._call(node, rows, idle)
        if isinstance(node, ast.BinOp):
            left, right = self._visit(node.left, idle), self._visit(node.right, idle)
            if isinstance(node.op, ast.MatMult):
                return is_among(left, right, rows)
            return arithmetic(node, left, right, rows)
        if isinstance(node, ast.BoolOp):
            return self._logic(node, rows, idle)
        if isinstance(node, ast.UnaryOp):
            operand = self._visit(node.operand, idle)
            if isinstance(node.op, ast.Not):
                return np.logical_not(truth(operand, rows))
            sign = -1 if isinstance(node.op, ast.USub) else 1
            return sign * (operand if isinstance(operand, int) else numbers(operand, rows))
        assert isinstance(node, ast.Compare)
        sides = [self._visit(side, idle) for side in (node.left, *node.comparators)]
        pairs = zip(node.ops, sides, sides[1:], strict=False)
        return reduce(operator.and_, (compare(*pair, rows.without(idle)) for pair in pairs))

    def _logic(self, node: ast.BoolOp, rows: Rows, idle: Bools | None) -> Any:
        """Where a missing operand leaves the result known, another one settles it."""
        decisive = isinstance(node.op, ast.Or)
        settled: Any = np.False_
        for part in node.values:
            own = np.equal(truth(self._visit(part, idle), rows), decisive)
            missing, settled = self._missing.of(part), settled | own
            if np.ndim(own):
                idle = either(idle, own if missing is None else own & ~missing)
        return settled if decisive else ~settled

    def _call(self, node: ast.Call, rows: Rows, idle: Bools | None) -> Any:
        function, masks = find_function(function_name(node)), [idle] * len(node.args)
        arguments = [self._visit(argument, idle) for argument in node.args[:1]]
        if function_name(node) in CHOOSING and len(masks) == 3:
            chosen = np.broadcast_to(truth(arguments[0], rows), self.n_rows)
            masks[1:] = either(idle, ~chosen), either(idle, chosen)
        arguments += map(self._visit, node.args[1:], masks[1:])
        options = {_in_python(str(each.arg)): self._visit(each.value) for each in node.keywords}
        try:
            if len(options) < len(node.keywords):
                raise TypeError("one is given twice")
            inspect.signature(function).bind(rows, *arguments, **options)
        except TypeError as error:
            raise FormulaError(f"The arguments of {rows.key} are wrong: {error}.") from None
        return function(rows, *arguments, **options)


def _in_python(argument: str) -> str:
    """R's Boundary.knots, na.rm and from, as the parameters that take them."""
    if "." in argument:
        return argument.lower().replace(".", "_")
    return argument + "_" * keyword.iskeyword(argument)
