"""Wei, Lin and Weissfeld's model for events of several kinds."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fastsurv._api.cox.functions import coxph
from fastsurv._api.cox.result import CoxFit
from fastsurv._base.errors import FormulaError, OptionError, shown
from fastsurv._data.episodes.histories import PER_ROW, Histories, clustered_on, lay_out, parse_for
from fastsurv._data.formula.opening import open_table
from fastsurv._data.formula.syntax.writing import response_as_formula, right_side
from fastsurv._data.tables.conversion import as_column

KIND = "event_type"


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
