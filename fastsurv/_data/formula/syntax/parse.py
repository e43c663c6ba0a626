"""Split a formula into its response, terms, strata, offsets and cluster."""

from functools import lru_cache
from typing import NamedTuple

from fastsurv._base.errors import FormulaError
from fastsurv._data.formula.syntax.expressions import Expression, Tokens
from fastsurv._data.formula.syntax.r_syntax import CONSTANTS
from fastsurv._data.formula.syntax.response import (
    BINARY_SHAPE,
    SHAPE,
    read_binary_response,
    read_response,
)
from fastsurv._data.formula.syntax.terms import expand_terms

MAX_LENGTH = 100_000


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
    intercept: bool = True
    """False after `- 1` or `0 +`."""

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
    def response(self) -> list[Expression]:
        return [part for part in (self.start, self.stop, self.event) if part]

    @property
    def right_parts(self) -> list[Expression]:
        """The expressions of the right-hand side. A row must have a value for each."""
        cluster = [self.cluster] if self.cluster else []
        return [*self.group_variables, *self.offsets, *cluster]

    @property
    def right_variables(self) -> list[str]:
        """The columns that the right-hand side uses."""
        return [name for part in self.right_parts for name in part.variables]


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
        raise FormulaError(f"The formula must be a string, not {type(text).__name__}. {SHAPE}")
    if len(text) > MAX_LENGTH:
        raise FormulaError(f"The formula has {len(text):,} characters; the most is {MAX_LENGTH:,}.")
    rest = tuple(name for name in columns if name not in reserved) if "." in text else ()
    formula = _parse(text, rest, frozenset(CONSTANTS.keys() & columns), timed)
    if formula.censoring != "right" and not any_censoring:
        raise FormulaError(
            "This analysis cannot take left- or interval-censored times. Use turnbull, "
            "interval_ph, or a parametric model such as aft."
        )
    return formula


@lru_cache(maxsize=128)
def _parse(text: str, rest: tuple[str, ...], shadowing: frozenset[str], timed: bool) -> Formula:
    tokens = Tokens(text, shadowing)
    if tokens.items.count("~") != 1:
        raise FormulaError(
            f"The formula must have exactly one '~'. {SHAPE if timed else BINARY_SHAPE}"
        )
    split = tokens.items.index("~")
    left = tokens.items[:split]
    response, censoring = (
        read_response(tokens, left) if timed else (read_binary_response(tokens, left), "right")
    )
    taken = {name for part in response for name in part.variables}
    right = _expand_dot(tokens, tokens.items[split + 1 :], [n for n in rest if n not in taken])

    terms: list[tuple[Expression, ...]] = []
    strata: dict[str, Expression] = {}
    alone: dict[str | None, list[Expression]] = {"offset": [], "cluster": []}
    of_time: list[str] = []
    expanded, intercept = expand_terms(tokens, right)
    for term in expanded:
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
        intercept,
    )


def _expand_dot(tokens: Tokens, side: list[str], names: list[str]) -> list[str]:
    if "." not in side:
        return side
    if not names or side.count(".") > 2:
        raise FormulaError("'.' stands for the other columns. It needs some, and may appear twice.")
    every = [token for name in names for token in ("+", tokens.placeholder(name))][1:]
    if side == ["."]:
        return every
    return [new for old in side for new in (["(", *every, ")"] if old == "." else [old])]
