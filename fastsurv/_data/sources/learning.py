"""Learn a formula's levels, means and knots from the whole source, pass by pass."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from fastsurv._base.errors import DataError
from fastsurv._data.formula.evaluation.evaluate import Evaluator
from fastsurv._data.formula.evaluation.learning import Learned, Memory, Statistic
from fastsurv._data.formula.evaluation.values import Rows
from fastsurv._data.formula.frame import Fetched, outcome_parts, outcome_rows
from fastsurv._data.formula.syntax.expressions import Expression
from fastsurv._data.sources.blocks import Piece, Source
from fastsurv._data.sources.reading import Request, inside
from fastsurv._data.sources.statistics import Search, Summary, summarise

Use = Callable[[Expression, Evaluator, Rows], Any]
"""Does with a factor whatever the analysis will, so that it asks for all that it needs."""

_Key = tuple[str, str, str]
"""The memory, the expression and the name."""


class _UnlearnedError(Exception):
    pass


class _Gatherer(Memory):
    """Sums up the block for any statistic that is not yet known, and stops there."""

    def __init__(
        self, part: str, learned: Learned, searches: dict[_Key, Search], found: dict[_Key, Summary]
    ) -> None:
        super().__init__()
        self.learned, self._part, self._searches, self._found = learned, part, searches, found

    def recall(self, key: str, name: str, statistic: Statistic) -> list[Any]:
        if self.knows(key, name):
            return self.learned[key][name]
        whole = self._part, key, name
        if whole not in self._found:
            self._found[whole] = summarise(statistic, self._searches.get(whole))
        raise _UnlearnedError


class _Slim(NamedTuple):
    """Only the columns that learning needs, so that its passes are quick."""

    piece: Piece
    fetched: Fetched


def learn(source: Source, request: Request, factors: list[Expression], use: Use) -> Request:
    pieces = source.pieces(request.columns, 0)
    learning = pieces.first(partial(_find_learners, request, factors, use))
    if learning is None or not any(learning):
        return request
    factors = [factor for factor, learns in zip(factors, learning, strict=False) if learns]
    needed = {
        name for part in (*factors, *outcome_parts(request.formula)) for name in part.variables
    }
    blocks = pieces.keep("learning", partial(_slim, request, needed))
    searches = dict[_Key, Search]()
    while found := blocks.fold(
        "learning", partial(_gather, request, factors, use, searches), _merge
    ):
        memories = {
            part: {key: dict(own) for key, own in getattr(request, part).items()}
            for part in ("outcome", "covariates")
        }
        searches = dict(searches)
        for (part, key, name), summary in found.items():
            result = summary.result(searches.get((part, key, name)))
            if isinstance(result, Search):
                searches[part, key, name] = result
            else:
                memories[part].setdefault(key, {})[name] = result
        request = request._replace(outcome=memories["outcome"], covariates=memories["covariates"])
    return request


def _find_learners(
    request: Request, factors: list[Expression], use: Use, piece: Piece
) -> list[bool] | None:
    """For each factor and then each part of the outcome, whether it learns anything."""
    with inside(piece):
        fetched = request.fetch(piece)
        if not fetched.n_complete:
            return None

        def learns(expression: Expression, use: Use) -> bool:
            rows = Rows(fetched.complete, None, _Gatherer("", {}, {}, {}))
            try:
                use(expression, Evaluator(fetched.columns, rows), rows)
            except (_UnlearnedError, DataError):
                # An error may lie in a row that is dropped later.
                return True
            return False

        outcome = [learns(part, evaluate) for part in outcome_parts(request.formula)]
        return [learns(factor, use) for factor in factors] + outcome


def evaluate(expression: Expression, evaluator: Evaluator, rows: Rows) -> Any:
    return evaluator.value(expression)


def _slim(request: Request, needed: set[str], piece: Piece) -> _Slim | None:
    with inside(piece):
        fetched = request.fetch(piece)
    columns = {name: column for name, column in fetched.columns.items() if name in needed}
    slim = _Slim(piece._replace(table=None), fetched._replace(columns=columns))
    return slim if fetched.n_complete else None


def _gather(
    request: Request,
    factors: list[Expression],
    use: Use,
    searches: dict[_Key, Search],
    block: _Slim,
) -> dict[_Key, Summary]:
    found, fetched = dict[_Key, Summary](), block.fetched
    with inside(block.piece):
        memory = _Gatherer("outcome", request.outcome, searches, found)
        evaluator = Evaluator(fetched.columns, outcome_rows(fetched, memory))
        for part in outcome_parts(request.formula):
            with suppress(_UnlearnedError):
                evaluator.value(part)
        if not found and factors and (read := request.sample(fetched)) and len(read[0].stop):
            memory = _Gatherer("covariates", request.covariates, searches, found)
            rows = Rows(read[0].used, read[1].frequency, memory)
            for factor in factors:
                with suppress(_UnlearnedError):
                    use(factor, Evaluator(fetched.columns, rows), rows)
    return found


def _merge(first: dict[_Key, Summary], second: dict[_Key, Summary]) -> dict[_Key, Summary]:
    shared = {key: first[key].plus(second[key], key[1]) for key in first.keys() & second.keys()}
    return first | second | shared
