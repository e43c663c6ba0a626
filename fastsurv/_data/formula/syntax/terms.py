"""Expand the right-hand side of a formula into terms.

formulaic does the algebra (+, -, *, :, /, **). It sees only f0, f1, ..., never the user's text.
"""

import ast
from itertools import pairwise

from fastsurv._base.errors import FormulaError, shown
from fastsurv._data.formula.syntax.expressions import Expression, Tokens
from fastsurv._data.formula.syntax.r_syntax import is_word, nesting

MAX_TERMS = 20_000

_OPERATORS = ("+", "-", "*", ":", "/", "**", "(", ")")


def expand_terms(tokens: Tokens, side: list[str]) -> tuple[list[tuple[Expression, ...]], bool]:
    """Each term's factors, with main effects first; and whether the intercept is kept."""
    if not side:
        raise FormulaError("The formula has no terms. For the null model, write '~ 1'.")
    algebra, factors = _abstract_factors(tokens, side)
    algebra = _without_nesting(algebra, factors, tokens.quote(side))
    _check_algebra(algebra, tokens.quote(side))
    if _term_bound(algebra) > MAX_TERMS:
        raise FormulaError(f"The formula's interactions make over {MAX_TERMS:,} combinations.")
    if set(algebra[1::2]) <= {"+"} and len(algebra) % 2 and all(f[0] == "f" for f in algebra[::2]):
        # A plain sum needs no algebra, which spares most programs the import.
        return [(factor,) for factor in factors], True

    import formulaic

    try:
        terms = [[f.expr for f in term.factors] for term in formulaic.Formula(" ".join(algebra))]
    except (formulaic.errors.FormulaicError, RecursionError, TypeError, ValueError):
        raise FormulaError(
            f"The terms {tokens.quote(side)} cannot be read. Join terms with + or *, and put "
            "backticks round a column name that has spaces or punctuation."
        ) from None
    others = [tuple(factors[int(name[1:])] for name in term) for term in terms if term != ["1"]]
    return others, ["1"] in terms


def term_key(label: str) -> frozenset[str] | None:
    """What identifies a term however it is spaced, quoted or ordered. None if it is no term."""
    try:
        tokens = Tokens(label)
        terms, _ = expand_terms(tokens, tokens.items)
    except FormulaError:
        return None
    return frozenset(factor.label for factor in terms[0]) if len(terms) == 1 else None


def _abstract_factors(tokens: Tokens, side: list[str]) -> tuple[list[str], list[Expression]]:
    """The tokens with each column, call or {expression} as f0, f1, ...; and those factors."""
    algebra: list[str] = []
    factors: dict[str, tuple[int, Expression]] = {}
    at = 0
    while at < len(side):
        token, end = side[at], at + 1
        is_call = is_word(token) and side[end : end + 1] == ["("]
        if is_call or token == "{":
            end, depth = end + is_call, 1
            while depth and end < len(side):
                depth, end = depth + nesting(side[end]), end + 1
        if is_call or token[0] in "{_":
            factor = tokens.parse(
                ["(", *side[at + 1 : end - 1], ")"] if token == "{" else side[at:end]
            )
            number, _ = factors.setdefault(ast.dump(factor.tree), (len(factors), factor))
            algebra.append(f"f{number}")
        else:
            algebra.append(tokens.quote([token]) if token[0] == "f" else token)
        at = end
    return algebra, [factor for _, factor in factors.values()]


def _without_nesting(algebra: list[str], factors: list[Expression], text: str) -> list[str]:
    """Between terms, R's a %in% b is a:b."""
    for token, after in pairwise(algebra):
        if token == "%in%" and (after[0] != "f" or not factors[int(after[1:])].variables):
            raise FormulaError(
                f"In {text}, %in% stands between terms, where it joins two of them. For a "
                "condition, write I(stage %in% c(1, 2))."
            )
    return [":" if token == "%in%" else token for token in algebra]


def _check_algebra(algebra: list[str], text: str) -> None:
    for before, token, after in zip(["+", *algebra], algebra, [*algebra[1:], "+"], strict=False):
        is_power = before == "**" and token in tuple("123456789") and after != "**"
        is_intercept = token in ("0", "1") and before in ("+", "-") and after in ("+", "-")
        if not (token[0] == "f" or token in _OPERATORS or is_power or is_intercept):
            raise FormulaError(
                f"{shown(token)} cannot stand between the terms of {text}. Put arithmetic and "
                "comparisons inside I(...), as in I(age > 60)."
            )
        if token == "**" and (before != ")" or not after.isdecimal()):
            raise FormulaError(
                f"In {text}, a power gives the interactions of the terms in brackets before it. "
                "For a square, write I(age ** 2)."
            )


def _term_bound(algebra: list[str]) -> float:
    """At least the number of combinations that expanding the algebra goes through."""
    stack: list[tuple[float, float]] = []
    summed, product, operand = 0.0, 1.0, 0.0
    for before, token in pairwise(["+", *algebra, "+"]):
        if token == "(":
            stack.append((summed, product))
            summed, product, operand = 0.0, 1.0, 0.0
        elif token in ("+", "-", ")"):
            summed, product, operand = summed + product * (operand + 1) - 1, 1.0, 0.0
            if token == ")" and stack:
                operand, (summed, product) = summed, stack.pop()
        elif before == "**":
            operand = min(operand, MAX_TERMS + 1) ** int(token)
        elif token[0] == "f":
            operand = 1.0
        elif token != "**":
            product, operand = product * (operand + 1), 0.0
    return summed
