"""Fit a model to the hazard of each cause."""

from contextlib import suppress
from typing import Any

from fastsurv._api.competing.cause_specific_result import CauseSpecificFit
from fastsurv._api.competing.hazards import fit_hazard
from fastsurv._base.errors import NoEventsError, listing, shown
from fastsurv._data.episodes.histories import PER_ROW
from fastsurv._data.formula.causes import read_causes
from fastsurv._data.formula.opening import open_table


def cause_specific(
    formula: str, data: Any, *, dist: str | None = None, censored: Any = None, **options: Any
) -> CauseSpecificFit:
    """Fit a Cox model, or a parametric one, to the hazard of each cause.

    Args:
        formula: Such as ``"Surv(time, cause) ~ age + arm"``. The cause may be a number or text.
        data: A pandas, Polars or Arrow table, or a dict of columns.
        dist: None for Cox models. Or one that `parametric_ph` takes; failing that, one that `aft`
            takes; or ``"spline"`` for `royston_parmar`.
        censored: The value that means no failure, or a list of them. By default 0 or "censored".
        options: Those of `coxph`, or of the parametric model's function.
    """
    data = open_table(data, formula, options)
    causes, fits = read_causes(formula, data, censored, map(options.get, PER_ROW)), dict[Any, Any]()
    for k in causes.present:
        label, last_chance = causes.labels[k], k == causes.present[-1] and not fits
        # Every row with this cause may have been dropped.
        with suppress(*[NoEventsError] * (not last_chance)):
            prefix = f"For cause {shown(label)}"
            fits[label] = fit_hazard(prefix, dist, causes.formula_for(k), data, **options)
    first, unseen = next(iter(fits.values())), [c for c in causes.labels if c not in fits]
    rows = first._rows if dist is None else first._source.model.data.summary
    n_events = sum(fit.n_events for fit in fits.values())
    note = f"None of the rows used fails from {listing(unseen)}, which has no model."
    return CauseSpecificFit(
        dist=dist,
        _labels=tuple(fits),
        _fits=tuple(fits.values()),
        _causes=causes.known,
        _notes=(note,) * bool(unseen),
        **rows._replace(formula=formula, n_events=n_events).fields,
    )
