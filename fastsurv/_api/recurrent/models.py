"""Cox models for an event that can happen again, and for events of several kinds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fastsurv._api.cox.functions import coxph
from fastsurv._api.cox.result import CoxFit
from fastsurv._base.errors import FormulaError, OptionError, shown
from fastsurv._data.episodes.endings import open_with_endings
from fastsurv._data.episodes.histories import (
    PER_ROW,
    Histories,
    Layout,
    clustered_on,
    count_empty,
    lay_out,
    parse_for,
    rebuild,
)
from fastsurv._data.formula.opening import open_table
from fastsurv._data.formula.syntax.writing import response_as_formula, right_side
from fastsurv._data.tables.conversion import as_column
from fastsurv._models.recurrent.rows import NUMBER, arrange_rows, read_histories
from fastsurv_kernels.runtime.arrays import Array

KIND = "event_type"


def recurrent_coxph(
    formula: str,
    data: Any,
    *,
    subject: str,
    model: str = "andersen-gill",
    max_events: int | None = None,
    **options: Any,
) -> CoxFit:
    """Fit a Cox model to recurrent events, with a sandwich variance by subject.

    Args:
        formula: With ``Surv(time, status)``, each row runs from its subject's previous time, and
            ends in an event or in censoring. ``Surv(start, stop, status)`` allows gaps. The terms
            may use ``event_number``, as in ``arm:strata(event_number)``.
        data: A pandas, Polars or Arrow table, or a dict of columns.
        subject: The column that says whose each row is.
        model: ``"andersen-gill"``; Prentice, Williams and Peterson's ``"pwp-total"`` or
            ``"pwp-gap"``; or Wei, Lin and Weissfeld's ``"wlw"``.
        max_events: Follow each subject only up to this many events.
        options: Those of `coxph`.
    """
    named = [subject, *map(options.get, PER_ROW)]
    data = open_table(data, formula, *named)
    parsed = parse_for(formula, data, named, [NUMBER])
    past = read_histories(parsed, data, subject, options.get("merge_times", True))
    rows, columns = arrange_rows(past, model, max_events)
    # Except in one model, each row is used at most once, so residuals can be by input row.
    order = np.arange(len(rows)) if model == "wlw" else np.argsort(past.row[rows])
    columns = {name: values[order] for name, values in columns.items()}
    layout = lay_out(data, parsed, past.row[rows[order]], columns, named)
    stratum = None if model == "andersen-gill" else layout.names[NUMBER]
    fit = layout.analyse(coxph, right_side(parsed, stratum), clustered_on(subject, parsed, options))
    return fit if model == "wlw" else _by_input_row(fit, layout, past, rows)


def recurrent_rows(
    response: str,
    data: Any,
    *,
    subject: str,
    model: str = "andersen-gill",
    max_events: int | None = None,
    merge_times: bool = True,
    censored: Any = None,
) -> Any:
    """The rows to which `recurrent_coxph` fits its model, in a table of the same kind as `data`.

    The response's columns give way to start, stop, event and event_number. Events may be of
    several kinds, which are counted together; `censored` is then that of `cumulative_incidence`.
    """
    table, parsed, endings = open_with_endings(response, data, censored)
    past = read_histories(parsed, table, subject, merge_times)
    rows, columns = arrange_rows(past, model, max_events)
    if endings:
        columns["event"] = endings.of_pieces(past.row[rows], columns["event"] == 1)
    return rebuild(table, parsed, past.row[rows], columns, subject)


def _by_input_row(fit: CoxFit, layout: Layout, past: Histories, rows: Array) -> CoxFit:
    """The same fit, as if it had been given every input row and had dropped the rest itself."""
    state, used = fit._fitted, np.zeros(layout.n_input, np.bool_)
    sample, dropped = state.model.sample, count_empty(state.dropped, past, rows)
    used[layout.rows] = True if sample.used is None else sample.used
    sample = sample._replace(used=used, dropped=dropped, row_labels=layout.source.row_labels)
    model = state.model._replace(sample=sample)
    state = state._replace(model=model, dropped=dropped)
    return replace(fit, n_dropped=sum(dropped.values()), _source=state)


def marginal_coxph(
    responses: Mapping[str, str],
    terms: str,
    data: Any,
    *,
    shared: str | Sequence[str] = (),
    **options: Any,
) -> CoxFit:
    """Fit a Cox model to each kind of event, with a sandwich variance across them all.

    Args:
        responses: By name, such as ``{"local": "Surv(t1, d1)", "distant": "Surv(t2, d2)"}``.
        terms: Such as ``"arm + age"``. Each gets its own coefficients for each kind of event.
        data: A table with a row for each subject; or give `cluster`.
        shared: Terms that have the same coefficients for every kind.
        options: Those of `coxph`.
    """
    if not (isinstance(responses, Mapping) and responses):
        raise OptionError(
            f"responses must be a dict such as {{'death': 'Surv(time, status)'}}, not "
            f"{shown(responses)}."
        )
    named = list(map(options.get, PER_ROW))
    data = open_table(data, responses, terms, *named)
    each = [parse_for(response_as_formula(text), data, []) for text in responses.values()]
    if len({formula.start is None for formula in each}) > 1:
        raise FormulaError("Either every response has a start, or none does.")
    outcomes = [name for formula in each for name in formula.variables]
    text = response_as_formula(next(iter(responses.values())), terms)
    parsed = parse_for(text, data, named + outcomes, [KIND])
    parts, kinds = ("start", "stop", "event")[parsed.start is None :], []
    for formula in each:
        past = Histories(formula, data, None, options.get("merge_times", True))
        own, outcome = past.with_incomplete(past.row, {part: getattr(past, part) for part in parts})
        kinds.append({part: values[np.argsort(own)] for part, values in outcome.items()})

    which, rows = np.indices((len(kinds), len(own))).reshape(2, -1)
    columns: dict[str, Any] = {part: np.concatenate([k[part] for k in kinds]) for part in parts}
    columns[KIND] = as_column(KIND, [str(name) for name in responses]).take(which)
    layout = lay_out(data, parsed, rows, columns, named, KIND)
    options = clustered_on(np.arange(layout.n_input), parsed, options)
    return layout.analyse(coxph, right_side(parsed, layout.names[KIND], shared), options)
