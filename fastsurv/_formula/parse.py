"""Split a formula into its response, terms, strata, offsets and cluster."""

import ast
from functools import lru_cache
from typing import NamedTuple

from fastsurv._errors import FormulaError
from fastsurv._formula.expressions import Expression, Tokens
from fastsurv._formula.terms import expand_terms

MAX_LENGTH = 100_000

_SHAPE = "A formula looks like 'Surv(time, status) ~ age + sex'."
_BINARY_SHAPE = "Here a formula looks like 'case ~ exposure + strata(set)'."

_INTERVALS = "Intervals are written Surv(left, right, type='interval2')."


class Formula(NamedTuple):
    start: Expression | None
    stop: Expression
    event: Expression
    terms: tuple[tuple[Expression, ...], ...]
    """Each term's factors. `strata(...)` and functions of `time()` stand only in interactions."""
    strata: tuple[Expression, ...]
    """The `strata(...)` calls."""
    offsets: tuple[Expression, ...]
    cluster: Expression | None
    variables: tuple[str, ...]
    """The columns that the model uses."""
    mentioned: tuple[str, ...]
    """Those, and any that the formula takes out again with a minus sign."""
    censoring: str = "right"
    """Or "left". Or "interval2": the event lies between `event` and `stop`, which are times."""

    @property
    def term_variables(self) -> list[Expression]:
        """The terms' factors, but for any strata among them."""
        return [factor for term in self.terms for factor in term if factor.function != "strata"]

    @property
    def strata_variables(self) -> list[Expression]:
        return [part for call in self.strata for part in call.arguments]

    @property
    def group_variables(self) -> list[Expression]:
        """Where a formula makes groups, each combination of these is one."""
        return self.term_variables + self.strata_variables

    @property
    def right_variables(self) -> list[str]:
        """The columns that the right-hand side uses."""
        parts = [
            *(f for term in self.terms for f in term),
            *self.strata,
            *self.offsets,
            self.cluster,
        ]
        return [name for part in parts if part for name in part.variables]


def parse_formula(
    text: object,
    columns: list[str],
    reserved: list[str],
    timed: bool = True,
    any_censoring: bool = False,
) -> Formula:
    """`.` stands for those of `columns` that are neither in the response nor `reserved`.

    Unless `timed`, the response is a binary outcome, which stands for Surv(1, outcome).
    """
    if not isinstance(text, str):
        raise FormulaError(f"The formula must be a string, not {type(text).__name__}. {_SHAPE}")
    if len(text) > MAX_LENGTH:
        raise FormulaError(f"The formula has {len(text):,} characters; the most is {MAX_LENGTH:,}.")
    rest = tuple(name for name in columns if name not in reserved) if "." in text else ()
    formula = _parse(text, rest, timed)
    if formula.censoring != "right" and not any_censoring:
        raise FormulaError(
            "This analysis cannot take left- or interval-censored times. Use turnbull, "
            "interval_ph, or a parametric model such as aft."
        )
    return formula


@lru_cache(maxsize=128)
def _parse(text: str, rest: tuple[str, ...], timed: bool) -> Formula:
    tokens = Tokens(text)
    if tokens.items.count("~") != 1:
        raise FormulaError(
            f"The formula must have exactly one '~'. {_SHAPE if timed else _BINARY_SHAPE}"
        )
    split = tokens.items.index("~")
    left = tokens.items[:split]
    response, censoring = (
        _response(tokens, left) if timed else (_binary_response(tokens, left), "right")
    )
    taken = {name for part in response for name in part.variables}
    right = _expand_dot(tokens, tokens.items[split + 1 :], [n for n in rest if n not in taken])

    terms: list[tuple[Expression, ...]] = []
    strata: dict[str, Expression] = {}
    alone: dict[str | None, list[Expression]] = {"offset": [], "cluster": []}
    of_time: list[str] = []
    for term in expand_terms(tokens, right):
        functions = {factor.function for factor in term}
        strata |= {factor.label: factor for factor in term if factor.function == "strata"}
        if functions & alone.keys():
            if len(term) > 1 or len(term[0].arguments) != 1:
                raise FormulaError("offset() and cluster() take one argument and stand alone.")
            alone[term[0].function] += term[0].arguments
        elif not all(factor.function == "strata" or factor.is_of_time for factor in term):
            terms.append(term)
        else:
            of_time += [factor.label for factor in term if factor.is_of_time]
    # The baseline absorbs the term in time alone that x * log(time()) brings with it.
    if of_time and not any(factor.is_of_time for term in terms for factor in term):
        raise FormulaError(
            f"{of_time[0]} has no effect of its own to estimate. In coxph, multiply a column by "
            f"it, as in age:{of_time[0]}."
        )
    offsets, clusters = alone["offset"], alone["cluster"]
    if len(clusters) > 1:
        raise FormulaError("A formula can have only one cluster().")

    parts = [*response, *(f for term in terms for f in term), *strata.values(), *offsets, *clusters]
    return Formula(
        response[0] if len(response) == 3 else None,
        response[-2],
        response[-1],
        tuple(terms),
        tuple(strata.values()),
        tuple(offsets),
        clusters[0] if clusters else None,
        tuple(dict.fromkeys(name for part in parts for name in part.variables)),
        tuple(tokens.names),
        censoring,
    )


def _response(tokens: Tokens, left: list[str]) -> tuple[list[Expression], str]:
    response = tokens.parse(left) if left[:1] == ["Surv"] else None
    if response is None or response.function != "Surv":
        raise FormulaError(f"The formula must start with Surv(...). {_SHAPE}")
    call, censoring = response.tree, "right"
    assert isinstance(call, ast.Call)
    if [keyword.arg for keyword in call.keywords] == ["type"]:
        censoring = getattr(call.keywords[0].value, "value", "")
        if censoring not in ("right", "left", "interval2"):
            raise FormulaError(
                f"The type in Surv must be 'right', 'left' or 'interval2'. {_INTERVALS}"
            )
        response = response._replace(tree=ast.Call(call.func, call.args, []))
    arguments = response.arguments
    if len(arguments) not in (2, 3):
        usual = "Write Surv(time, event) or Surv(start, stop, event)."
        raise FormulaError(_INTERVALS if censoring == "interval2" else usual)
    if not any(argument.variables for argument in arguments):
        raise FormulaError(f"{response.label} uses no column. Quote names with backticks.")
    if censoring == "interval2":
        arguments[-2:] = arguments[-1], arguments[-2]
    return arguments, censoring


def _binary_response(tokens: Tokens, left: list[str]) -> list[Expression]:
    outcome = tokens.parse(left) if left and left[0] != "Surv" else None
    if outcome is None or not outcome.variables:
        raise FormulaError(f"The response must say which rows are cases. {_BINARY_SHAPE}")
    return [tokens.parse(["1"]), outcome]


def _expand_dot(tokens: Tokens, side: list[str], names: list[str]) -> list[str]:
    if "." not in side:
        return side
    if not names or side.count(".") > 2:
        raise FormulaError("'.' stands for the other columns. It needs some, and may appear twice.")
    every = [token for name in names for token in ("+", tokens.placeholder(name))][1:]
    if side == ["."]:
        return every
    return [new for old in side for new in (["(", *every, ")"] if old == "." else [old])]
