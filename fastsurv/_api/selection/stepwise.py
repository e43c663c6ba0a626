"""Stepwise selection of a Cox model's terms."""

import math
from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from fastsurv._analyses.selection.anova import METHODS, NO_TEST, table_row
from fastsurv._analyses.selection.hierarchy import find_terms
from fastsurv._analyses.selection.scope import Scope
from fastsurv._analyses.selection.search import Rule, Search, surprise
from fastsurv._api.cox.result import CoxFit
from fastsurv._api.selection.result import Selection
from fastsurv._base.errors import InferenceWarning, OptionError, listing, warn
from fastsurv._base.options import check_choice, check_fraction
from fastsurv._models.inference.hypotheses import LR_ASSUMES_INDEPENDENCE

_DIRECTIONS = {
    "both": "Stepwise selection",
    "forward": "Forward selection",
    "backward": "Backward elimination",
    "collett": "Collett's strategy",
}
_CRITERIA = ("aic", "bic", "pvalue")
_USUAL_LEVEL = 0.15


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
