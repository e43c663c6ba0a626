"""Read the left side of a formula: Surv(...) with R's arguments, or a binary outcome."""

import ast

from fastsurv._base.errors import FormulaError
from fastsurv._data.formula.syntax.expressions import Expression, Tokens
from fastsurv._data.formula.syntax.r_syntax import CONSTANTS

SHAPE = "A formula looks like 'Surv(time, status) ~ age + sex'."
BINARY_SHAPE = "Here a formula looks like 'case ~ exposure + strata(set)'."

_USUAL = "Write Surv(time, event) or Surv(start, stop, event)."
_INTERVALS = "Intervals are written Surv(left, right, type='interval2')."
_ARGUMENTS = ("time", "time2", "event", "type", "origin")
_COUNTS = {"right": (1, 2, 3), "left": (2, 3), "interval2": (2, 3)}
_COUNTS |= {"counting": (3,), "interval": (3,), "mstate": (2, 3)}
"""How many columns each type takes."""


def read_response(tokens: Tokens, left: list[str]) -> tuple[list[Expression], str]:
    """Any start, then the `stop` and `event` of a `Formula`; and its `censoring`."""
    response = tokens.parse(left) if left[:1] == ["Surv"] else None
    if response is None or response.function != "Surv":
        raise FormulaError(f"The formula must start with Surv(...). {SHAPE}")
    given = _bind(response)
    kind = getattr(given.get("type", ast.Constant("right")), "value", None)
    if kind not in _COUNTS:
        raise FormulaError(
            f"The type in Surv must be {', '.join(map(repr, _COUNTS))}. {_USUAL} {_INTERVALS}"
        )
    trees = [given[name] for name in _ARGUMENTS[:3] if name in given]
    if "time" not in given or len(trees) not in _COUNTS[kind]:
        raise FormulaError(_INTERVALS if kind.startswith("interval") else _USUAL)
    if not any(Expression.of(tree).variables for tree in trees):
        raise FormulaError(f"{response.label} uses no column. Quote names with backticks.")
    trees += [ast.Constant(1)] * (len(trees) == 1)
    if "origin" in given:
        n_times = len(trees) - (kind != "interval2")
        trees[:n_times] = (ast.BinOp(t, ast.Sub(), given["origin"]) for t in trees[:n_times])
    if kind == "interval":
        return _from_codes(*trees), "interval2"
    parts = [Expression.of(tree) for tree in trees]
    if kind == "interval2":
        parts[-2:] = parts[-1], parts[-2]
    return parts, kind if kind in ("left", "interval2") else "right"


def read_binary_response(tokens: Tokens, left: list[str]) -> list[Expression]:
    outcome = tokens.parse(left) if left and left[0] != "Surv" else None
    if outcome is None or not outcome.variables:
        raise FormulaError(f"The response must say which rows are cases. {BINARY_SHAPE}")
    return [tokens.parse(["1"]), outcome]


def _bind(response: Expression) -> dict[str, ast.expr]:
    """As R does: by name first, and then the rest in order."""
    call = response.tree
    assert isinstance(call, ast.Call)
    given = {str(keyword.arg): keyword.value for keyword in call.keywords}
    if len(given) < len(call.keywords) or not given.keys() <= set(_ARGUMENTS):
        raise FormulaError(
            f"In {response.label}, the arguments may be named {', '.join(_ARGUMENTS)}, once each."
        )
    free = [name for name in _ARGUMENTS[:4] if name not in given]
    if len(call.args) > len(free):
        raise FormulaError(_USUAL)
    return given | dict(zip(free, call.args, strict=False))


def _from_codes(time: ast.expr, time2: ast.expr, event: ast.expr) -> list[Expression]:
    """The upper and lower limits, from R's codes: 0 right, 1 exact, 2 left and 3 in an interval."""

    def call(name: str, *arguments: ast.expr) -> ast.expr:
        return ast.Call(ast.Name(name), list(arguments), [])

    code = call("factor", event, ast.List([ast.Constant(k) for k in range(4)]))
    right, _, left, within = (ast.Compare(code, [ast.Eq()], [ast.Constant(k)]) for k in range(4))
    none = ast.Constant(CONSTANTS["NA"], "NA")
    unknown = ast.BoolOp(ast.Or(), [call("is.na", time), call("is.na", time2)])
    broken = ast.BoolOp(ast.And(), [within, unknown])
    lower = call("where", ast.BoolOp(ast.Or(), [left, broken]), none, time)
    upper = call("where", within, time2, time)
    upper = call("where", ast.BoolOp(ast.Or(), [right, broken]), none, upper)
    labels = Expression.of(time2).label, Expression.of(time).label
    return [Expression(upper, labels[0]), Expression(lower, labels[1])]
