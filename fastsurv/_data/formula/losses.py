"""Drop the rows that have a missing value, and say so when that changes who is studied."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import reduce
from typing import NamedTuple

import numpy as np

from fastsurv._base.errors import DataWarning, listing
from fastsurv._data.formula.evaluation.evaluate import Evaluator
from fastsurv._data.formula.evaluation.learning import Memory
from fastsurv._data.formula.evaluation.values import Rows
from fastsurv._data.formula.syntax.expressions import Expression
from fastsurv._data.tables.columns import Column, either
from fastsurv._data.tables.values import as_events
from fastsurv_kernels.runtime.arrays import Bools

ADVICE = "If a blank has a meaning, give it a value with ifelse(is.na(x), ...), %in% or addNA(x)."


class Incomplete(NamedTuple):
    complete: Bools | None
    """The rows with no missing value, or None for all."""
    missing: dict[str, int]
    """How many rows lack each column; or each expression, where that is not the same."""


def find_incomplete(
    parts: Iterable[Expression],
    columns: dict[str, Column],
    given: Iterable[Column] = (),
    memory: Memory | None = None,
) -> Incomplete:
    """A row needs a value for each of the `parts`, and in each of the columns `given` beside."""
    evaluator, masks = Evaluator(columns, Rows(None, None, memory)), dict[str, Bools | None]()
    for part in parts:
        own_columns = [columns[name] for name in part.variables]
        own, theirs = evaluator.missing([part]), {c.name: c.missing for c in own_columns}
        anywhere = reduce(either, theirs.values(), None)
        same = own is anywhere or np.array_equal(own, anywhere)  # type: ignore[arg-type]
        for name, mask in (theirs if same else {part.label: own}).items():
            masks[name] = either(masks.get(name), mask)
    found = [*masks.items(), *((column.name, column.missing) for column in given)]
    incomplete = reduce(either, (mask for _, mask in found), None)
    counts = {name: int(np.count_nonzero(mask)) for name, mask in found if mask is not None}
    return Incomplete(None if incomplete is None else ~incomplete, counts)


class Losses(NamedTuple):
    """Numbers of rows. Those of several blocks add up."""

    events: int = 0
    censored: int = 0
    dropped: int = 0
    dropped_events: int = 0
    """Those of the dropped rows that are known to have an event."""

    def plus(self, other: "Losses") -> "Losses":
        return Losses(*map(sum, zip(self, other, strict=True)))

    def warn(self, missing: Mapping[str, int], say: Callable[[str], None]) -> None:
        # With no events an error follows, which a filter that raises warnings must not hide.
        with suppress(*[DataWarning] * (not self.events)):
            if message := self._describe(missing):
                say(message)

    def _describe(self, missing: Mapping[str, int]) -> str | None:
        kept, advice = self.events + self.censored, ""
        if self.dropped_events and not self.events:
            what = "Every row with an event was"
        elif self.dropped > self.dropped_events and not self.censored:
            return all_censored_dropped(missing)
        elif self.dropped > kept:
            what = f"Most of the rows, {100 * self.dropped // (self.dropped + kept)}%, were"
            advice = " The rest may not be like them."
        else:
            return None
        return f"{what} dropped for a missing value in {by_count(missing)}.{advice} {ADVICE}"


def count_losses(event: Column, complete: Bools | None) -> Losses:
    n, events = len(event.values), as_events(event, complete)
    events = events if event.missing is None else events & ~event.missing
    kept = n if complete is None else int(np.count_nonzero(complete))
    seen = int(np.count_nonzero(events if complete is None else events & complete))
    return Losses(seen, kept - seen, n - kept, int(np.count_nonzero(events)) - seen)


def all_censored_dropped(missing: Mapping[str, int]) -> str:
    return (
        f"Every row that is or may be censored was dropped for a missing value in "
        f"{by_count(missing)}, so all that are left have an event. {ADVICE}"
    )


def by_count(missing: Mapping[str, int]) -> str:
    return listing(sorted(missing, key=missing.__getitem__, reverse=True))
