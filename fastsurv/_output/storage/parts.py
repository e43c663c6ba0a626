"""The parts that saved models of every family have: their coding, terms, labels and counts."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from fastsurv._base.errors import FormulaError
from fastsurv._data.formula.causes import KnownCauses
from fastsurv._data.formula.evaluation.learning import Learned, level_label
from fastsurv._data.formula.replay import Coding
from fastsurv._data.rows.design import Recipe, Term
from fastsurv._output.results import RowSummary
from fastsurv._output.storage.record import Record


def coding_fields(coding: Coding) -> dict[str, Any]:
    return coding._asdict() | {"recipe": coding.recipe and coding.recipe._asdict()}


def read_coding(record: Record) -> Coding:
    names, strata_names, recipe = record.texts("names"), record.texts("strata_names"), None
    strata = record.items("strata")
    record.require("names", len(set(names)) == len(names))
    record.require(
        "strata",
        (len(strata) == 1 or (strata and strata_names))
        and all(type(labels) is list and len(labels) == len(strata_names) for labels in strata)
        and all(type(label) is str for labels in strata for label in labels),
    )
    if record.has("recipe"):
        own = record.record("recipe")
        learned = [_read_learned(own.record(part)) for part in ("outcome", "covariates")]
        recipe = Recipe(own.text("formula"), own.texts("columns"), own.flag("timed"), *learned)
    coding = Coding(
        names, recipe, strata_names, tuple(map(tuple, strata)), record.flag("has_offset")
    )
    try:
        parts = len(coding.formula.strata_variables) if recipe else None
    except FormulaError:
        record.refuse("recipe.formula")
    record.require("strata_names", len(strata_names) == parts if recipe else len(strata_names) < 2)
    return coding


def _read_learned(record: Record) -> Learned:
    def values(own: Record, name: str) -> list[Any]:
        return list(own.texts(name)) if name == "levels" else own.array(name, (-1,)).tolist()

    parts = {key: record.record(key) for key in record.names()}
    return {key: {name: values(own, name) for name in own.names()} for key, own in parts.items()}


def term_fields(terms: Sequence[Term] | None) -> list[dict[str, Any]] | None:
    return terms and [  # type: ignore[return-value]
        term._asdict() | {"factors": sorted(term.factors), "variables": sorted(term.variables)}
        for term in terms
    ]


def read_terms(record: Record, p: int) -> tuple[Term, ...] | None:
    if not record.has("terms"):
        return None
    terms = []
    for own in record.records("terms"):
        columns = tuple(own.items("columns"))
        own.require("columns", all(type(j) is int and 0 <= j < p for j in columns))
        sets = (frozenset(own.texts(name)) for name in ("factors", "variables"))
        terms.append(Term(own.text("label"), columns, *sets))
    return tuple(terms)


def label_fields(labels: Iterable[Any]) -> list[Any]:
    """A value that JSON has no type for becomes the text by which it is matched."""
    values = [label.item() if isinstance(label, np.generic) else label for label in labels]
    return [v if type(v) in (bool, int, float, str) else level_label(v) for v in values]


def summary_fields(rows: RowSummary) -> dict[str, Any]:
    return rows._asdict() | {
        name: list(getattr(rows, name).items()) for name in ("dropped", "missing")
    }


def read_summary(record: Record) -> RowSummary:
    formula = record.text("formula") if record.has("formula") else None
    sizes = record.count("n", 1), record.count("n_events", 1)
    left_out = record.counts("dropped"), record.counts("missing")
    return RowSummary(
        formula, *sizes, *left_out, record.count("n_clusters"), record.count("n_strata")
    )


def causes_fields(causes: KnownCauses) -> dict[str, Any]:
    return {name: label_fields(labels) for name, labels in causes._asdict().items()}


def read_known_causes(record: Record) -> KnownCauses:
    return KnownCauses(*map(record.labels, KnownCauses._fields))
