"""Work out an expression's value by walking its tree."""

import ast
import inspect
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from fastsurv._errors import FormulaError, listing, shown
from fastsurv._formula.expressions import Expression, function_name, label_of
from fastsurv._formula.functions import find_function, find_level, truth
from fastsurv._formula.learning import level_label
from fastsurv._formula.values import (
    Basis,
    Factor,
    Rows,
    column_of,
    describe,
    finite_numbers,
    numbers,
)
from fastsurv._input.columns import Column, Labelled
from fastsurv._input.dates import refuse_digits_as_times
from fastsurv._input.values import (
    as_dates,
    as_numbers,
    folded,
    refuse_numbers_as_text,
    warn_of_look_alikes,
)

_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.Eq: operator.eq,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


class Evaluator:
    """Values are literals, lists, a `Column`, a `Factor` or a `Basis`, over all input rows."""

    def __init__(self, columns: dict[str, Column], rows: Rows) -> None:
        self._columns, self._rows = columns, rows

    @property
    def n_rows(self) -> int:
        return next((len(column.values) for column in self._columns.values()), 0)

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
            return Column(expression.label, np.full(self.n_rows, float(value)))
        return column_of(value)

    def _visit(self, node: ast.expr) -> Any:
        if isinstance(node, ast.Name):
            return self._columns[node.id]
        if isinstance(node, ast.Constant):
            if isinstance(node.value, int) and abs(node.value) >= 2**63:
                raise FormulaError("A whole number in the formula is too large.")
            return node.value
        if isinstance(node, ast.List | ast.Tuple):
            items = [self._visit(item) for item in node.elts]
            if not all(isinstance(item, str | int | float) for item in items):
                raise FormulaError(f"The list {label_of(node)} may hold only numbers and text.")
            return items
        result = self._compute(node)
        if isinstance(result, np.generic | np.ndarray):
            return (
                Column(label_of(node), result)
                if isinstance(result, np.ndarray) and result.ndim
                else result.item()
            )
        if isinstance(result, Column | Basis) and not result.name:
            return result._replace(name=label_of(node))
        return result

    def _compute(self, node: ast.expr) -> Any:
        rows = self._rows
        if isinstance(node, ast.Call):
            return self._call(node)
        if isinstance(node, ast.BinOp):
            return self._arithmetic(node, self._visit(node.left), self._visit(node.right))
        if isinstance(node, ast.BoolOp):
            join = operator.and_ if isinstance(node.op, ast.And) else operator.or_
            return reduce(join, (truth(self._visit(part), rows) for part in node.values))
        if isinstance(node, ast.UnaryOp):
            operand = self._visit(node.operand)
            if isinstance(node.op, ast.Not):
                return ~truth(operand, rows)
            return (
                -numbers(operand, rows) if isinstance(node.op, ast.USub) else numbers(operand, rows)
            )
        assert isinstance(node, ast.Compare)
        sides = [self._visit(side) for side in (node.left, *node.comparators)]
        return reduce(operator.and_, map(self._compare, node.ops, sides, sides[1:]))

    def _call(self, node: ast.Call) -> Any:
        function = find_function(function_name(node))
        arguments = [self._visit(argument) for argument in node.args]
        options = {str(keyword.arg): self._visit(keyword.value) for keyword in node.keywords}
        try:
            inspect.signature(function).bind(self._rows, *arguments, **options)
        except TypeError as error:
            raise FormulaError(f"The arguments of {label_of(node)} are wrong: {error}.") from None
        return function(self._rows._replace(key=label_of(node)), *arguments, **options)

    def _arithmetic(self, node: ast.BinOp, left: Any, right: Any) -> Any:
        if isinstance(node.op, ast.Sub):
            left, right = (as_dates(x) if isinstance(x, Column) else x for x in (left, right))
            if isinstance(node.left, ast.Name) and isinstance(node.right, ast.Name):
                refuse_digits_as_times(left, right)
        if _is_date(left) or _is_date(right):
            for side in (left, right):
                if _is_factor(side):
                    as_numbers(side, self._rows.used)  # Refuses it, naming the cell at fault.
            left, right = _as_date(left), _as_date(right)
            if not isinstance(node.op, ast.Sub) or left is None or right is None:
                raise FormulaError(
                    f"In {label_of(node)}, a date can only be subtracted from another date."
                )
            return left - right
        return _OPERATORS[type(node.op)](numbers(left, self._rows), numbers(right, self._rows))

    def _compare(self, relation: ast.cmpop, left: Any, right: Any) -> Any:
        if isinstance(relation, ast.NotEq | ast.NotIn):
            opposite = ast.Eq() if isinstance(relation, ast.NotEq) else ast.In()
            return ~self._compare(opposite, left, right)
        if isinstance(relation, ast.In):
            if not (isinstance(right, list) and right):
                raise FormulaError("'in' needs a list, as in cause in [1, 2].")
            return reduce(operator.or_, (self._compare(ast.Eq(), left, item) for item in right))
        left, right = (side.column if isinstance(side, Factor) else side for side in (left, right))
        if isinstance(relation, ast.Eq) and (_is_factor(left) or _is_factor(right)):
            return self._same_level(*((left, right) if _is_factor(left) else (right, left)))
        if _is_date(left) or _is_date(right):
            dates = _as_date(left), _as_date(right)
            if dates[0] is None or dates[1] is None:
                raise FormulaError("Compare a date with another, or with text like '2020-12-31'.")
            return _OPERATORS[type(relation)](*dates)
        left, right = self._comparable(left), self._comparable(right)
        if not np.ndim(right):
            left = self._rows.tied_to(left, right)
        elif not np.ndim(left):
            right = self._rows.tied_to(right, left)
        return _OPERATORS[type(relation)](left, right)

    def _comparable(self, value: Any) -> Any:
        """In its own type, so that a float32 0.1 or a long identifier equals its literal."""
        if isinstance(value, Column):
            finite_numbers(value, self._rows)
            return as_numbers(value, self._rows.used)
        numbers(value, self._rows)
        return value

    def _same_level(self, factor: Column, other: Any) -> Any:
        assert factor.levels is not None
        if _is_factor(other):
            places = {level_label(level): code for code, level in enumerate(other.levels)}
            matching = [places.get(level_label(level), -1) for level in factor.levels]
            return np.array(matching)[factor.values] == other.values
        if not isinstance(other, str | int | float):
            raise FormulaError(
                f"The factor {factor.name!r} cannot be compared with {describe(other)}."
            )
        if isinstance(other, str):
            alike = [str(level) for level in factor.levels if folded(str(level)) == folded(other)]
            warn_of_look_alikes(factor.name, alike)
        elif isinstance(factor.levels, Labelled) and other in factor.levels.codes:
            return (factor.levels.codes == other)[factor.values]
        elif not factor.declared:
            refuse_numbers_as_text(factor, self._rows.used)
        if self._rows.memory:
            rows = self._rows._replace(key=f"{factor.name} ==")
            factor = rows.recode(factor, np.arange(len(factor.levels)))
        code = find_level(factor, other)
        if code is None:
            raise FormulaError(
                f"{factor.name!r} has no value {shown(other)}, only {listing(factor.levels or ())}."
            )
        return factor.values == code


def _is_factor(value: Any) -> bool:
    return isinstance(value, Column) and value.levels is not None


def _is_date(value: Any) -> bool:
    return isinstance(value, Column) and value.values.dtype.kind == "M"


def _as_date(value: Any) -> Any:
    if _is_date(value):
        return value.values
    try:
        date = np.datetime64(value) if isinstance(value, str) and value[:1].isdecimal() else None
    except ValueError:
        return None
    return date
