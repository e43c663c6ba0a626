"""Multivariable fractional polynomials, by Royston and Sauerbrei's closed test procedure."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._analyses.selection.fractional import Cycle, check_degree, choose_variables
from fastsurv._analyses.selection.hierarchy import find_terms
from fastsurv._analyses.selection.powers import (
    candidates,
)
from fastsurv._analyses.selection.scope import Scope
from fastsurv._api.cox.result import CoxFit
from fastsurv._api.selection.result import FractionalPolynomials
from fastsurv._base.errors import ConvergenceWarning, InferenceWarning, OptionError, shown, warn
from fastsurv._base.options import check_count, check_flag, check_fraction

_POWERS = (-2, -1, -0.5, 0, 0.5, 1, 2, 3)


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
