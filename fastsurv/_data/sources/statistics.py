"""The statistics that a formula learns, each worked out exactly from the blocks' summaries."""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import DataError
from fastsurv._data.files.parquet.types import merged_order
from fastsurv._data.formula.evaluation.learning import (
    Levels,
    Quantiles,
    Span,
    Statistic,
    Total,
    level_label,
)
from fastsurv._data.rows.design import MAX_COLUMNS
from fastsurv_kernels.runtime.arrays import Array, Floats

_DIGIT = 11
_SIGN = np.uint64(1 << 63)


class Search(NamedTuple):
    """For order statistics, a digit of their bits at a time."""

    prefixes: Array
    """Their leading bits so far."""
    ranks: Floats
    """Their ranks among the values with those bits."""
    known_bits: int
    fractions: Floats
    """How far each quantile lies between its two order statistics."""


class Order(NamedTuple):
    """Levels that occur, and which come straight before which in some block."""

    present: frozenset[str]
    values: dict[str, Any]
    edges: frozenset[tuple[str, str]]

    def plus(self, other: "Order") -> "Order":
        return Order(
            self.present | other.present, self.values | other.values, self.edges | other.edges
        )

    def labels(self) -> list[str]:
        """Every block's own order is kept if that can be done, and otherwise they are sorted."""

        def rank(label: str) -> tuple[bool, Any]:
            numeric = isinstance(self.values[label], int | float | Decimal)
            return not numeric, self.values[label] if numeric else label

        labels = sorted(self.values, key=rank)
        places = {label: place for place, label in enumerate(labels)}
        order = merged_order([[places[a], places[b]] for a, b in self.edges], len(labels))
        return [labels[k] for k in order if labels[k] in self.present]


def order_of(levels: Sequence[Any], present: Iterable[int]) -> Order:
    labels = [level_label(level) for level in levels]
    values = dict(zip(labels, levels, strict=True))
    return Order(frozenset(labels[code] for code in present), values, frozenset(pairwise(labels)))


class Summary(NamedTuple):
    kind: type
    value: Any
    shares: Floats | None = None

    def plus(self, other: "Summary", key: str) -> "Summary":
        if self.kind is Span:
            (a, b), (c, d) = self.value, other.value
            return self._replace(value=[min(a, c), max(b, d)])
        if self.kind is not Levels:
            return self._replace(value=self.value + other.value)
        order = self.value.plus(other.value)
        if len(order.present) > MAX_COLUMNS:
            raise DataError(
                f"{key} has over {MAX_COLUMNS:,} levels. "
                "An identifier belongs in strata() or cluster."
            )
        return self._replace(value=order)

    def result(self, search: Search | None) -> list[Any] | Search:
        """The statistic, or how to go on with it."""
        if self.kind is Quantiles:
            assert self.shares is not None
            return _narrow(search, self.value, self.shares)
        if self.kind is Levels:
            return list(self.value.labels())
        return [self.value] if self.kind is Total else list(self.value)


def summarise(statistic: Statistic, search: Search | None) -> Summary:
    if isinstance(statistic, Levels):
        return Summary(Levels, order_of(statistic.levels, statistic.present.tolist()))
    if isinstance(statistic, Span):
        return Summary(Span, statistic.compute())
    if isinstance(statistic, Total):
        return Summary(Total, statistic.compute()[0])
    bits = (statistic.values + 0.0).view(np.uint64)
    keys, known = np.where(bits & _SIGN, ~bits, bits | _SIGN), search.known_bits if search else 0
    width, prefixes = min(_DIGIT, 64 - known), search.prefixes if search else np.zeros(1, np.uint64)
    leading = keys >> np.uint64(64 - known - width)
    counts = np.zeros((len(prefixes), 1 << width))
    for row, prefix in zip(counts, prefixes, strict=True):
        own = leading >> np.uint64(width) == prefix
        digits = (leading[own] & np.uint64((1 << width) - 1)).astype(np.intp)
        row += np.bincount(
            digits, None if statistic.frequency is None else statistic.frequency[own], len(row)
        )
    return Summary(Quantiles, counts, statistic.shares)


def _narrow(search: Search | None, counts: Floats, shares: Floats) -> list[float] | Search:
    if search is None:
        if not (len(shares) and counts.sum()):
            return [np.nan] * len(shares)
        place = (counts.sum() - 1) * shares
        ranks = np.concatenate([np.floor(place), np.ceil(place)])
        search = Search(np.zeros(len(ranks), np.uint64), ranks, 0, place - np.floor(place))
        counts = np.repeat(counts, len(ranks), axis=0)
    ends, width = np.cumsum(counts, axis=1), counts.shape[1].bit_length() - 1
    digits = np.sum(ends <= search.ranks[:, None], axis=1)
    ranks = search.ranks - (ends - counts)[np.arange(len(digits)), digits]
    keys = search.prefixes << np.uint64(width) | digits.astype(np.uint64)
    if search.known_bits + width < 64:
        return Search(keys, ranks, search.known_bits + width, search.fractions)
    below, above = np.where(keys & _SIGN, keys ^ _SIGN, ~keys).view(np.float64).reshape(2, -1)
    return list((below + search.fractions * (above - below)).tolist())
