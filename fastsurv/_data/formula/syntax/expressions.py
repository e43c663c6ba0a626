"""Turn formula text into checked syntax trees. No part of it is ever run as Python.

Column names are first swapped for placeholders, so that keywords, dots and backticks need no
special care from the parser.
"""

import ast
import copy
import re
from collections.abc import Collection
from typing import Any, NamedTuple

from fastsurv._base.errors import DataError, FormulaError, shown
from fastsurv._data.formula.syntax import r_syntax
from fastsurv._data.formula.syntax.r_syntax import in_python, is_word, may_be_constant, nesting
from fastsurv._data.tables.values import quoted

MAX_DEPTH = 40

_TOKEN = re.compile(
    r"""(?P<space>\s+ | (?:PACKAGES):::?(?=[A-Za-z][\w.]*\s*\())
    | (?P<text>'[^']*' | "[^"]*")
    | `(?P<quoted>[^`]+)`
    | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)L?(?![\w.])
    | (?P<word>(?:True|False|TRUE|FALSE|and|or|not|in)(?![\w.]))
    | (?P<function>[A-Za-z][\w.]*(?=\s*\())
    | (?P<option>[A-Za-z][\w.]*(?=\s*=(?!=)))
    | (?P<name>[^\W\d][\w.]*)
    | (?P<sign>%in%|%/?%|\*\*|//|[=!<>]=|&&|\|\||[-+*/:^%<>=!&|~.,()\[\]{}])
    """.replace("PACKAGES", "|".join(r_syntax.PACKAGES)),
    re.VERBOSE,
)
_PLACEHOLDER = re.compile(r"_([0-9]+)_")
_ALLOWED = (
    *(ast.Name, ast.Constant, ast.Call, ast.keyword, ast.List, ast.Tuple, ast.Load),
    *(ast.BinOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.MatMult),
    *(ast.UnaryOp, ast.UAdd, ast.USub, ast.Not, ast.BoolOp, ast.And, ast.Or),
    *(ast.Compare, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.In, ast.NotIn),
)
_BACKTICKS = "Put backticks round a column name that has spaces or punctuation."


class Expression(NamedTuple):
    """A tree of columns, literals, operators and calls.

    A call's `func` is always a `Name`. `MatMult` is R's %in%. A constant's `kind` is its name in R.
    """

    tree: ast.expr
    label: str

    @staticmethod
    def of(tree: ast.expr) -> "Expression":
        return Expression(tree, label_of(tree))

    @staticmethod
    def column(name: str) -> "Expression":
        return Expression(ast.Name(name), name)

    @property
    def variables(self) -> list[str]:
        return [node.id for node in _column_nodes(self.tree)]

    @property
    def is_of_time(self) -> bool:
        """Whether it is a function of `time()` and of no column."""
        calls = (function_name(node) for node in ast.walk(self.tree) if isinstance(node, ast.Call))
        return "time" in calls and not self.variables

    @property
    def function(self) -> str | None:
        return function_name(self.tree) if isinstance(self.tree, ast.Call) else None

    @property
    def arguments(self) -> list["Expression"]:
        assert isinstance(self.tree, ast.Call)
        if self.tree.keywords or not self.tree.args:
            raise FormulaError(f"In {self.label}, give the arguments in order and without names.")
        return [Expression.of(argument) for argument in self.tree.args]


class Tokens:
    """A formula's words and signs, with its columns as placeholders."""

    def __init__(self, text: str, columns: Collection[str] = ()) -> None:
        """`columns` need hold only those that have the name of one of R's constants."""
        self._numbers: dict[str, int] = {}
        self.names: list[str] = []
        self.items: list[str] = []
        at = depth = 0
        while at < len(text) and 0 <= depth <= MAX_DEPTH:
            match = _TOKEN.match(text, at)
            if match is None:
                raise FormulaError(
                    f"The formula cannot be read from {shown(text[at:])}. {_BACKTICKS}"
                )
            kind, token, at = match.lastgroup, match[match.lastgroup or 0], match.end()
            if kind == "name" and token not in columns and may_be_constant(token, self.items):
                self.items.append(repr(token.encode()))
            elif kind in ("name", "quoted"):
                self.items.append(self.placeholder(token))
            elif kind == "text":
                self.items.append(repr(token[1:-1]))
            elif kind != "space":
                self.items.append(r_syntax.SPELLINGS.get(token, token))
                depth += nesting(token)
        if depth:
            problem = f"are nested over {MAX_DEPTH} deep" if depth > MAX_DEPTH else "do not match"
            raise FormulaError(f"The brackets in the formula {problem}.")

    def placeholder(self, name: str) -> str:
        if name not in self._numbers:
            self._numbers[name] = len(self.names)
            self.names.append(name)
        return f"_{self._numbers[name]}_"

    def quote(self, tokens: list[str]) -> str:
        """Some of the tokens, for a message."""
        words = (self._column(token) or re.sub("^b'(.*)'$", r"\1", token) for token in tokens)
        return shown(re.sub(r" (?=[()\],])|(?<=[(\[]) ", "", " ".join(words)))

    def parse(self, tokens: list[str]) -> Expression:
        """Some of the tokens as an expression."""
        # Names such as is.na and from= are not Python, so they too go by number.
        code, words = in_python(tokens), dict[str, str]()
        for k, token in enumerate(code[:-1]):
            if is_word(token) and code[k + 1] in ("(", "="):
                code[k], words[f"w{k}"] = f"w{k}", token
        try:
            tree = ast.parse(" ".join(code), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            tree = None
        if tree is None or not self._resolve(tree, words, 0):
            raise FormulaError(
                f"{self.quote(tokens)} is not a valid expression. A formula may hold columns, "
                f"numbers, text, operators and its own functions. {_BACKTICKS}"
            )
        return Expression.of(tree)

    def _column(self, token: str) -> str | None:
        match = _PLACEHOLDER.fullmatch(token)
        return self.names[int(match[1])] if match else None

    def _resolve(self, node: ast.AST, words: dict[str, str], depth: int) -> bool:
        """Put the names back. False if the tree holds anything that is not allowed."""
        if depth > 2 * MAX_DEPTH:
            raise FormulaError(f"An expression has over {2 * MAX_DEPTH} operations in a chain.")
        children = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.Call):
            named = [keyword.arg for keyword in node.keywords]
            if not (isinstance(node.func, ast.Name) and {node.func.id, *named} <= words.keys()):
                return False
            node.func.id, children = words[node.func.id], [*node.args, *node.keywords]
            for keyword in node.keywords:
                keyword.arg = words[str(keyword.arg)]
        elif isinstance(node, ast.Name):
            column = self._column(node.id)
            node.id = column or ""
            return column is not None
        elif isinstance(node, ast.Constant):
            if isinstance(node.value, bytes):
                node.kind = node.value.decode()
                node.value = r_syntax.CONSTANTS[node.kind]
            return bool(node.kind) or isinstance(node.value, str | float | int)
        return isinstance(node, _ALLOWED) and all(
            self._resolve(child, words, depth + 1) for child in children
        )


def function_name(call: ast.Call) -> str:
    assert isinstance(call.func, ast.Name)
    return call.func.id


def label_of(tree: ast.expr) -> str:
    """A column's own name, or text that reads back as the expression."""
    if isinstance(tree, ast.Name):
        return tree.id
    tree = copy.deepcopy(tree)
    for node in _column_nodes(tree):
        node.id = quoted(node.id)
    return ast.unparse(_Verbatim().visit(tree))


def literal(value: Any) -> str:
    """A number or text as a formula must spell it. There, a backslash is only itself."""
    if isinstance(value, int | float):
        return repr(value)
    for mark in "'\"":
        if mark not in str(value):
            return f"{mark}{value}{mark}"
    raise DataError(f"The value {shown(value)} holds both kinds of quotation mark. Rename it.")


class _Verbatim(ast.NodeTransformer):
    def visit_Constant(self, node: ast.Constant) -> ast.expr:
        if node.kind:
            return ast.Name(node.kind)
        return ast.Name(literal(node.value)) if isinstance(node.value, str) else node

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        if not isinstance(node.op, ast.MatMult):
            return ast.BinOp(self._operand(node.left), node.op, self._operand(node.right))
        sides = [
            f"({ast.unparse(self.visit(side))})"
            if isinstance(side, ast.BinOp | ast.UnaryOp | ast.BoolOp | ast.Compare)
            else ast.unparse(self.visit(side))
            for side in (node.left, node.right)
        ]
        return ast.Name(" %in% ".join(sides))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        return ast.UnaryOp(node.op, self._operand(node.operand))

    def _operand(self, node: ast.expr) -> ast.expr:
        written: ast.expr = self.visit(node)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.MatMult):
            return ast.Name(f"({ast.unparse(written)})")
        return written


def _column_nodes(tree: ast.expr) -> list[ast.Name]:
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    return [n for n in ast.walk(tree) if isinstance(n, ast.Name) and id(n) not in called]
