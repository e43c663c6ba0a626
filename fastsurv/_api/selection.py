"""Search for a Cox model: its terms stepwise, or their fractional polynomials."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._analyses.selection.anova import COLUMNS, METHODS, NO_TEST, table_row
from fastsurv._analyses.selection.fractional import Cycle, check_degree, choose_variables
from fastsurv._analyses.selection.hierarchy import find_terms
from fastsurv._analyses.selection.powers import Powers, candidates
from fastsurv._analyses.selection.scope import Scope
from fastsurv._analyses.selection.search import Rule, Search, surprise
from fastsurv._api.cox.result import CoxFit
from fastsurv._base.errors import (
    ConvergenceWarning,
    InferenceWarning,
    OptionError,
    listing,
    shown,
    warn,
)
from fastsurv._base.options import check_choice, check_count, check_flag, check_fraction
from fastsurv._models.inference.hypotheses import LR_ASSUMES_INDEPENDENCE
from fastsurv._output.report import Report, format_pvalue
from fastsurv._output.results import Reported
from fastsurv_kernels.runtime.arrays import Bools

if TYPE_CHECKING:
    import pandas as pd

_Rows = tuple[tuple[Any, ...], ...]
_DIRECTIONS = {
    "both": "Stepwise selection",
    "forward": "Forward selection",
    "backward": "Backward elimination",
    "collett": "Collett's strategy",
}
_CRITERIA = ("aic", "bic", "pvalue")
_USUAL_LEVEL = 0.15
_POWERS = (-2, -1, -0.5, 0, 0.5, 1, 2, 3)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Chosen(Reported):
    fit: CoxFit
    """The chosen model. Its `formula` gives the same fit on the `used` rows."""
    used: Bools
    """For each input row, whether it is in the models."""

    def _report_with_fit(self, title: str, table: list[list[str]], *warnings: str) -> Report:
        return Report(title, [], table, [], sections=[self.fit._report()], warnings=warnings)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Selection(_Chosen):
    """The outcome of `stepwise`. Print it for the steps and the chosen model."""

    _title: str
    _steps: _Rows

    def summary(self) -> "pd.DataFrame":
        """A row for each step: its action and term, the model after it, and the term's test."""
        return _frame(self._steps, "action", "term", *COLUMNS)

    def _report(self) -> Report:
        table = [["", "log-likelihood", "AIC", "BIC", "statistic", "df", "p"]]
        for action, term, _, loglik, aic, bic, *test in self._steps:
            fit = [f"{loglik:.3f}", f"{aic:.2f}", f"{bic:.2f}"]
            table.append([f"{action} {term}".strip(), *fit, *_test_cells(*test)])
        return self._report_with_fit(self._title, table)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FractionalPolynomials(_Chosen):
    """The outcome of `fractional_polynomials`. Print it for the tests and the chosen model."""

    converged: bool
    """Whether the last cycle changed no term."""
    n_cycles: int
    _powers: tuple[tuple[str, Powers], ...]
    _tests: _Rows
    _candidates: _Rows

    @property
    def powers(self) -> dict[str, Powers]:
        """By term: (1.0,) for a straight line, and () for one that was dropped."""
        return dict(self._powers)

    def summary(self) -> "pd.DataFrame":
        """The last cycle's closed tests, of each term's most flexible form against the others."""
        columns = "term", "form", "powers", "loglik", "statistic", "df", "pvalue", "chosen"
        return _frame(self._tests, *columns)

    def candidates(self) -> "pd.DataFrame":
        """The term, powers and loglik of every model of the last cycle."""
        return _frame(self._candidates, "term", "powers", "loglik")

    def _report(self) -> Report:
        table = [["", "powers", "log-likelihood", "statistic", "df", "p", "chosen"]]
        for term, form, powers, loglik, *test, chosen in self._tests:
            listed = ", ".join(f"{power:g}" for power in powers)
            cells = [f"{loglik:.3f}", *_test_cells(*test), "yes" if chosen else "no"]
            table.append([f"{term}: {form}", listed, *cells])
        warnings = [] if self.converged else ["The powers were still changing."]
        return self._report_with_fit("Fractional polynomials", table, *warnings)


def _frame(rows: _Rows, *columns: str) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(list(rows), columns=list(columns))


def _test_cells(statistic: float, df: float, pvalue: float) -> list[str]:
    if math.isnan(df):
        return ["-"] * 3
    return [f"{statistic:.2f}", f"{df:g}", "-" if math.isnan(pvalue) else format_pvalue(pvalue)]


def stepwise(
    formula: str,
    data: Any,
    *,
    direction: str = "both",
    criterion: str | None = None,
    keep: str | Sequence[str] = (),
    initial: str | Sequence[str] | None = None,
    p_enter: float | None = None,
    p_remove: float | None = None,
    method: str = "lr",
    ties: str = "efron",
    weights: str | ArrayLike | None = None,
    frequency: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    robust: bool | None = None,
    merge_times: bool = True,
) -> Selection:
    """Choose among a formula's terms by adding or dropping one at a time.

    Every model uses the rows that are complete for the whole formula, and its strata and offsets.
    An interaction is present only with those of the formula's terms that it contains.

    Args:
        formula: The largest model to consider.
        data: A pandas, Polars or Arrow table, or a dict of columns.
        direction: ``"both"``, ``"forward"``, ``"backward"``, or ``"collett"``, which goes both
            ways from the terms that matter on their own.
        criterion: ``"aic"``, ``"bic"`` or ``"pvalue"``. By default AIC, or p-values if a level,
            a Wald test or ``"collett"`` is asked for.
        keep: Terms that are in every model.
        initial: The other terms of the first model. By default all of them, or none when going
            forward.
        p_enter: A term is added if its p-value is below this. By default `p_remove`, or 0.15.
        p_remove: A term is dropped if its p-value is above this. By default `p_enter`.
        method: The test behind the p-values: ``"lr"``, or ``"wald"``, which is robust if the fit
            is.

    The other options are those of `coxph`.
    """
    check_choice("direction", direction, _DIRECTIONS)
    check_choice("method", method, METHODS)
    tested = method == "wald" or p_enter is not None or p_remove is not None
    if criterion is None:
        criterion = "pvalue" if tested or direction == "collett" else "aic"
    if check_choice("criterion", criterion, _CRITERIA) != "pvalue" and tested:
        raise OptionError("p_enter, p_remove and method='wald' need criterion='pvalue'.")
    levels = _check_levels(p_enter, p_remove)
    scope = Scope(
        formula, data, ties, robust, merge_times,
        weights=weights, frequency=frequency, cluster=cluster,
    )  # fmt: skip
    if scope.robust and method == "lr":
        warn(f"{LR_ASSUMES_INDEPENDENCE} Pass method='wald'.", InferenceWarning)

    n_events = scope.model.n_events
    if criterion == "pvalue":
        rule = Rule(surprise, -math.log(levels[0]), -math.log(levels[1]), method == "wald")
        by = f"p-values (enter {levels[0]:g}, remove {levels[1]:g})"
    else:
        price = 2.0 if criterion == "aic" else math.log(n_events)
        rule = Rule(lambda statistic, df: statistic - price * df, 0.0, 0.0, False)
        by = criterion.upper()
    start = kept = _with_margins(scope, "keep", keep)
    if initial is not None:
        start |= _with_margins(scope, "initial", initial)
    elif direction in ("both", "backward"):
        start = frozenset(range(len(scope.texts)))

    search = Search(scope, rule, kept, start)
    steps = [("start", "", *table_row(search.first, n_events, NO_TEST))]
    if direction == "collett":
        screened = search.worthwhile_additions()
        labels = [search.terms[move.term].label for move in screened]
        steps += [
            ("screen", label, *table_row(move.fitted, n_events, move.test))
            for label, move in zip(labels, screened, strict=True)
        ]
        together = search.restart(start | {move.term for move in screened})
        steps.append(("combine", "", *table_row(together, n_events, NO_TEST)))
    _walk(search, direction, drops_first=criterion == "pvalue" or direction == "collett")
    steps += [
        (move.action, search.terms[move.term].label, *table_row(move.fitted, n_events, move.test))
        for move in search.moves
    ]
    search.models.warn_of_failures()
    if search.untested:
        labels = [search.terms[term].label for term in sorted(search.untested)]
        warn(
            f"At some steps there was no Wald test of {listing(labels)}, so it was neither added "
            "nor dropped. That comes of infinite coefficients, collinear columns or few clusters.",
            InferenceWarning,
        )
    return Selection(
        fit=CoxFit._of(scope.fit(scope.texts[term] for term in sorted(search.present))),
        used=scope.used,
        _title=f"{_DIRECTIONS[direction]} by {by}",
        _steps=tuple(steps),
    )


def _walk(search: Search, direction: str, drops_first: bool) -> None:
    while True:
        move = None if direction == "forward" else search.best_drop()
        if direction != "backward" and not (move and drops_first):
            move = search.best_addition(move.margin if move else 0.0) or move
        if not search.take(move):
            return


def _check_levels(p_enter: Any, p_remove: Any) -> tuple[float, float]:
    enter = None if p_enter is None else check_fraction("p_enter", p_enter)
    remove = (enter or _USUAL_LEVEL) if p_remove is None else check_fraction("p_remove", p_remove)
    if enter is not None and enter > remove:
        raise OptionError(
            f"p_enter ({enter:g}) must not be above p_remove ({remove:g}), or a term could enter "
            "only to leave again."
        )
    return enter or remove, remove


def _with_margins(scope: Scope, option: str, labels: Any) -> frozenset[int]:
    terms = find_terms(option, labels, scope.model)
    return frozenset(terms).union(*(scope.margins[term] for term in terms))


def fractional_polynomials(
    formula: str,
    data: Any,
    *,
    terms: str | Sequence[str] | Mapping[str, int] | None = None,
    degree: int = 2,
    powers: Sequence[float] = _POWERS,
    repeated_powers: bool = True,
    p_curve: float = 0.05,
    p_remove: float | None = None,
    keep: str | Sequence[str] = (),
    max_cycles: int = 10,
    ties: str = "efron",
    weights: str | ArrayLike | None = None,
    frequency: str | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    robust: bool | None = None,
    merge_times: bool = True,
) -> FractionalPolynomials:
    """Find the simplest fractional polynomial that fits each continuous covariate.

    The terms are taken in turn, the most significant first, until a whole cycle changes none.

    Args:
        formula: The model with each covariate as a straight line.
        data: A pandas, Polars or Arrow table, or a dict of columns.
        terms: Those that may be curved, or a dict from them to their highest degrees. By default,
            every numeric term with four or more values that is in no interaction.
        degree: The highest degree, 1 or 2. The second needs six distinct values.
        powers: Those to try. 0 stands for the logarithm.
        repeated_powers: Whether to try pairs such as x², x² log x. Collett leaves them out.
        p_curve: A more complex form is taken only if its p-value is at most this. With 1, the
            best of the highest degree always is.
        p_remove: If given, any term whose p-value is above this is dropped.
        keep: Terms that are never dropped.
        max_cycles: The most times to go through the terms.

    The other options are those of `coxph`.
    """
    tried, repeats = _check_powers(powers), check_flag("repeated_powers", repeated_powers)
    p_curve = 1.0 if np.isscalar(p_curve) and p_curve == 1 else check_fraction("p_curve", p_curve)
    p_remove = None if p_remove is None else check_fraction("p_remove", p_remove)
    degree, max_cycles = check_degree("degree", degree), check_count("max_cycles", max_cycles, 1)
    scope = Scope(
        formula, data, ties, robust, merge_times,
        weights=weights, frequency=frequency, cluster=cluster,
    )  # fmt: skip
    if scope.robust:
        warn(
            "The powers are chosen by likelihood-ratio tests, which take the rows as independent "
            "and the weights as counts. Only the final fit has a robust variance.",
            InferenceWarning,
        )
    kept = frozenset(find_terms("keep", keep, scope.model)).union(*scope.margins)
    removable = set(range(len(scope.texts))) - kept if p_remove else set()
    cycle = Cycle(scope, p_curve, dict.fromkeys(removable, p_remove or 1.0))
    for term, (variable, highest) in choose_variables(cycle, terms, degree).items():
        cycle.variables[term], cycle.choices[term] = variable, candidates(tried, highest, repeats)
    if not cycle.choices:
        raise OptionError("The formula has no numeric term with four or more values to curve.")
    converged, n_cycles = cycle.run(max_cycles)
    if not converged:
        message = f"The powers were still changing after {max_cycles} cycles. Raise max_cycles."
        warn(message, ConvergenceWarning)

    labels = [term.label for term in cycle.terms]
    turns = [(labels[term], turn) for term, turn in sorted(cycle.turns.items())]
    return FractionalPolynomials(
        fit=CoxFit._of(
            scope.fit(text for term in range(len(labels)) for text in cycle.texts(term))
        ),
        used=scope.used,
        converged=converged,
        n_cycles=n_cycles,
        _powers=tuple((label, turn.chosen) for label, turn in turns),
        _tests=tuple((label, *test) for label, turn in turns for test in turn.tests),
        _candidates=tuple((label, *pair) for label, turn in turns for pair in turn.logliks.items()),
    )


def _check_powers(powers: Any) -> list[float]:
    try:
        values = sorted({float(power) + 0.0 for power in powers})
    except (TypeError, ValueError):
        values = []
    if not (set(values) - {1.0} and all(abs(power) <= 10 for power in values)):
        raise OptionError(
            f"powers must list numbers from -10 to 10, and some other than 1, not {shown(powers)}."
        )
    return values
