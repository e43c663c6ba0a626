"""The largest model of a search, whose rows every other model shares."""

from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import Any

from fastsurv._analyses.selection.hierarchy import margins_of, terms_of
from fastsurv._base.options import check_choice, check_flag
from fastsurv._data.formula.frame import ModelFrame, read_frame
from fastsurv._data.formula.opening import open_table
from fastsurv._data.formula.syntax.parse import parse_formula
from fastsurv._data.formula.syntax.writing import response_text, term_text, with_terms, written
from fastsurv._data.rows.design import Design, Term, load_design, read_products
from fastsurv._models.cox.fitted import FittedCox
from fastsurv._models.cox.fitting import check_settings, choose_robust, fit_model
from fastsurv._models.cox.model import EXACT_TIES, TIES, CoxModel, build_model
from fastsurv_kernels.runtime.arrays import Bools, Floats, read_only
from fastsurv_kernels.runtime.newton import MAX_ITER, TOLERANCE


class Scope:
    """`options` are `coxph`'s weights, frequency and cluster."""

    def __init__(
        self, formula: str, data: Any, ties: str, robust: Any, merge_times: Any, **options: Any
    ) -> None:
        self._settings = check_settings(robust, None, MAX_ITER, TOLERANCE, "cpu")
        self._ties = check_choice("ties", ties, TIES)
        self._options: dict[str, Any] = options | {
            "merge_times": check_flag("merge_times", merge_times),
            "weights_are_counts": ties in EXACT_TIES,
        }
        self._data = data = open_table(data, formula, options)
        self._frame = frame = read_frame(formula, data, **self._options)
        named = [value for value in options.values() if isinstance(value, str)]
        self._formula = parse_formula(formula, data.names, named)
        self.model = build_model(frame.sample, frame.values, frame.design, ties)
        self.robust = choose_robust(self.model, self._settings.robust, frame.values.weights)
        self.texts = [term_text(term) for term in self._formula.terms]
        """Each term as a formula would spell it."""
        self.margins = margins_of(terms_of(self.model))
        self._recode_shared_margins()

    @property
    def used(self) -> Bools:
        return read_only(self.model.sample.input_position >= 0)

    def input_columns(self) -> list[Floats]:
        """The model's columns in their own units, over all the input rows."""
        return _columns(self._frame.design)

    def with_columns(self, columns: Sequence[Floats], names: Sequence[str]) -> CoxModel:
        """The same rows with other columns, given over all the input rows."""
        design = Design(tuple(names), None, read_products([[(x, None)] for x in columns]))
        data = self.model.data._replace(covariates=load_design(design, self.model.sample))
        return self.model._replace(names=design.names, terms=None, data=data)

    def fit(self, texts: Iterable[str]) -> FittedCox:
        """An ordinary fit of these terms, with the strata, offsets and cluster of the scope."""
        formula = self._write(texts)
        frame = self._read(formula)
        model = build_model(frame.sample, frame.values, frame.design, self._ties)
        return fit_model(model, self._settings, frame.values.weights, formula, frame.missing)

    def _read(self, formula: str) -> ModelFrame:
        missing, parts = self._frame.missing.keys(), self._formula.right_parts
        incomplete = [part for part in parts if missing & {part.label, *part.variables}]
        return read_frame(formula, self._data, **self._options, complete_in=incomplete)

    def _write(self, texts: Iterable[str]) -> str:
        formula = self._formula
        return f"{response_text(formula, written(formula.event))} ~ {with_terms(formula, texts)}"

    def _recode_shared_margins(self) -> None:
        """Code each term as it would be with only its own margins beside it.

        In x:a + x:b the first term's columns stand for the absent x too, so the second's would
        make another model once the first had gone. What two terms then share is merely collinear.
        """
        terms = list(terms_of(self.model))
        known = {frozenset[str](), *(term.factors for term in terms)}
        interactions = [number for number, term in enumerate(terms) if len(term.factors) > 1]
        doubtful = {
            later
            for earlier, later in combinations(interactions, 2)
            if terms[earlier].factors & terms[later].factors not in known
        }
        if not doubtful:
            return
        names, columns = list[str](), list[Floats]()
        scope_columns = self.input_columns()
        for number, term in enumerate(terms):
            design, values, own = self._frame.design, scope_columns, term.columns
            if number in doubtful:
                alone = [self.texts[k] for k in [*sorted(self.margins[number]), number]]
                design = self._read(self._write(alone)).design
                values, own = _columns(design), (design.terms or ())[-1].columns
            places = tuple(range(len(names), len(names) + len(own)))
            terms[number] = Term(term.label, places, term.factors, term.variables)
            names += [design.names[j] for j in own]
            columns += [values[j] for j in own]
        self.model = self.with_columns(columns, names)._replace(terms=tuple(terms))
        design = Design(tuple(names), tuple(terms), read_products([[(x, None)] for x in columns]))
        self._frame = self._frame._replace(design=design)


def _columns(design: Design) -> list[Floats]:
    return list(design.read(slice(None)).T) if design.names else []
