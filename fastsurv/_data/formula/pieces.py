"""Which factors of each term get a column for every level, so that no column repeats another."""

from collections.abc import Callable, Collection
from itertools import combinations

Piece = dict[str, bool]
"""Some of a term's factors, each with whether it has a column for every level."""

Labels = frozenset[str]


def find_pieces(
    terms: list[list[str]],
    categorical: Collection[str],
    given: Callable[[Labels], bool],
    kind: str | None = None,
) -> list[list[Piece]]:
    """What each term adds to the earlier ones.

    Args:
        terms: The labels of each one's factors.
        given: Whether the model has the effects of these factors without any column.
        kind: A factor that tells apart several models of the same terms. A term is coded as it
            would be without it, and those columns are then repeated for its levels.
    """
    spanned = set[Labels]()
    if kind is None:
        return [_new_pieces(term, categorical, spanned, given) for term in terms]
    plain = [[label for label in term if label != kind] for term in terms]
    coded: dict[Labels, list[Piece]] = {}
    for term in sorted(plain, key=len):
        if frozenset(term) not in coded:
            coded[frozenset(term)] = _new_pieces(term, categorical, spanned, given)
    shared = set(map(frozenset, terms))
    return [
        [piece | ({kind: own not in shared} if kind in term else {}) for piece in coded[own]]
        for term, own in zip(terms, map(frozenset, plain), strict=True)
    ]


def _new_pieces(
    labels: list[str],
    categorical: Collection[str],
    spanned: set[Labels],
    given: Callable[[Labels], bool],
) -> list[Piece]:
    """A term spans one piece for each subset of its factors, coded by contrasts.

    Those not yet spanned are kept. Two that differ by one factor merge, and that factor then has
    every level.
    """
    factors = [label for label in labels if label in categorical]
    numeric = frozenset(labels).difference(factors)
    pieces: list[Piece] = []
    for size in range(len(factors) + 1):
        for subset in combinations(factors, size):
            if not (numeric.union(subset) in spanned or given(numeric.union(subset))):
                spanned.add(numeric.union(subset))
                _merge_into(pieces, dict.fromkeys(subset, False))
    return pieces


def _merge_into(pieces: list[Piece], new: Piece) -> None:
    for old in pieces:
        if len(new) == len(old) + 1 and old.items() <= new.items():
            (extra,) = new.keys() - old.keys()
            if not new[extra]:
                pieces.remove(old)
                _merge_into(pieces, new | {extra: True})
                return
    pieces.append(new)
