"""Write a parsed formula out again with changes, for analyses made of ordinary models."""

import ast
import re
from collections.abc import Iterable
from typing import Any

from fastsurv._base.errors import FormulaError, OptionError, listing, shown
from fastsurv._base.options import as_list
from fastsurv._data.formula.syntax.expressions import Expression
from fastsurv._data.formula.syntax.parse import Formula
from fastsurv._data.formula.syntax.terms import term_key
from fastsurv._data.tables.values import quoted

_RESPONSE = re.compile(r"""(?:`[^`]*`|'[^']*'|"[^"]*"|[^~`'"])*""")


def written(expression: Expression, brackets: str = "{}") -> str:
    """`brackets` is a pattern that goes round anything but a column or a call."""
    if isinstance(expression.tree, ast.Name):
        return quoted(expression.label)
    return expression.label if expression.function else brackets.format(expression.label)


def response_text(formula: Formula, event: str) -> str:
    times = [written(part) for part in (formula.start, formula.stop) if part]
    return f"Surv({', '.join([*times, event])})"


def with_event(formula: Formula, event: str) -> str:
    return f"{response_text(formula, event)} ~ {right_side(formula)}"


def term_text(term: Iterable[Expression]) -> str:
    return ":".join(written(factor, "{{{}}}") for factor in term)


def right_side(
    formula: Formula, stratum: str | None = None, shared: str | Iterable[str] | None = None
) -> str:
    """With the column `stratum` among the strata.

    Unless `shared` is None, every term but those gets its own coefficients in each such stratum.
    """
    strata = f"strata({quoted(stratum)})" if stratum else ""
    kept = range(len(formula.terms)) if shared is None else _find_terms(formula, shared)
    terms = [
        term_text(term) + f":{strata}" * (k not in kept) for k, term in enumerate(formula.terms)
    ]
    return with_terms(formula, terms, strata)


def with_terms(formula: Formula, terms: Iterable[str], strata: str = "") -> str:
    """A right side with these terms, and the formula's own strata, offsets and cluster."""
    parts = [*terms, *(call.label for call in formula.strata)]
    parts += [strata] * (bool(strata) and strata not in parts)
    parts += [f"offset({written(offset)})" for offset in formula.offsets]
    parts += [f"cluster({written(formula.cluster)})"] if formula.cluster else []
    return " + ".join(parts if formula.intercept else ["0", *parts]) or "1"


def response_as_formula(response: Any, terms: Any = "1") -> str:
    if not isinstance(response, str) or "~" in response:
        raise FormulaError(
            f"The response must look like 'Surv(time, status)', not {shown(response)}."
        )
    if not isinstance(terms, str):
        raise FormulaError(f"The terms must be text such as 'age + sex', not {shown(terms)}.")
    return f"{response} ~ {terms.strip().removeprefix('~')}"


def _find_terms(formula: Formula, wanted: str | Iterable[str]) -> list[int]:
    """A variable's name stands for its term if it has just one."""
    labels = [":".join(factor.label for factor in term) for term in formula.terms]
    found = []
    for name in as_list(wanted):
        if not isinstance(name, str):
            raise OptionError(f"shared must name terms, not {shown(name)}.")
        key = term_key(name)
        matches = [
            k for k, t in enumerate(formula.terms) if frozenset(f.label for f in t) == key
        ] or [
            k for k, t in enumerate(formula.terms) if [v for f in t for v in f.variables] == [name]
        ]
        if len(matches) != 1:
            raise OptionError(f"shared names {shown(name)}, but the terms are {listing(labels)}.")
        found += matches
    return found


def response_of(formula: str) -> str:
    """The text before the '~'."""
    match = _RESPONSE.match(formula)
    assert match is not None
    return match[0]
