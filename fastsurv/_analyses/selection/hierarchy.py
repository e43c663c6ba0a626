"""Which of a model's terms contain which, and which of them a name means."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from fastsurv._base.errors import OptionError
from fastsurv._data.rows.design import Term
from fastsurv._models.cox.model import CoxModel
from fastsurv._models.inference.coefficients import terms_or_columns
from fastsurv._models.inference.hypotheses import select_columns


def terms_of(model: CoxModel) -> tuple[Term, ...]:
    return terms_or_columns(model.names, model.terms)


def margins_of(terms: Sequence[Term]) -> list[frozenset[int]]:
    """For each term, the numbers of those that it contains: a and b for a:b."""
    by_factor = defaultdict(list)
    for number, term in enumerate(terms):
        by_factor[min(term.factors)].append(number)
    return [
        frozenset(
            number
            for factor in term.factors
            for number in by_factor[factor]
            if terms[number].factors < term.factors
        )
        for term in terms
    ]


def find_terms(option: str, labels: Any, model: CoxModel) -> list[int]:
    """The numbers of the terms named, each as `CoxFit.test` would take it."""
    terms = terms_of(model)
    numbers = {term.columns: number for number, term in enumerate(terms)}
    several = isinstance(labels, Iterable) and not isinstance(labels, str)
    found = []
    for label in labels if several else [labels]:
        columns = tuple(select_columns([label], model.names, terms))
        if columns not in numbers:
            raise OptionError(f"{option} takes whole terms, but {label!r} is only part of one.")
        found.append(numbers[columns])
    return found
