"""A Cox model for each transition, fitted together so that they can share coefficients."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fastsurv._api.cox.functions import coxph
from fastsurv._api.cox.result import CoxFit
from fastsurv._api.cox.wrapped import wrapping
from fastsurv._api.multistate.curves import count_moves
from fastsurv._api.multistate.result import MultistateFit
from fastsurv._base.errors import OptionError
from fastsurv._base.options import as_list
from fastsurv._data.episodes.histories import PER_ROW, clustered_on, count_empty, lay_out
from fastsurv._data.episodes.paths import read_paths
from fastsurv._data.formula.losses import find_incomplete
from fastsurv._data.formula.opening import open_table
from fastsurv._data.formula.syntax.writing import right_side
from fastsurv._data.rows.sample import are_fractional, select_used
from fastsurv._data.tables.conversion import as_column
from fastsurv._data.tables.table import option_column
from fastsurv._models.competing.courses import read_courses
from fastsurv._models.competing.transitions import Transitions, transition_label
from fastsurv._models.protocols.resamples import copies_apart
from fastsurv._output.results import RowSummary
from fastsurv_kernels.runtime.arrays import Array


def multistate_coxph(
    formula: str,
    data: Any,
    *,
    subject: str,
    state: str | None = None,
    initial: Any = "entry",
    transitions: Any = None,
    censored: Any = None,
    shared: str | Sequence[str] = (),
    **options: Any,
) -> MultistateFit:
    """Fit a Cox model to each transition that occurs, with a sandwich variance by subject.

    Args:
        formula: Such as ``"Surv(start, stop, to) ~ age + arm"``. See `check_transitions` for the
            response and the options that describe the states.
        shared: Terms that have the same coefficients for every transition.
        options: Those of `coxph`.
    """
    named = list(map(options.get, PER_ROW))
    if options.get("frequency") is not None:
        raise OptionError("A row's copies are different subjects, so repeat the rows instead.")
    described = subject, state, initial, transitions, censored, options.get("merge_times", True)
    data = open_table(data, formula, subject, state, *named)
    paths = read_paths(formula, data, *described, named).checked()
    past, lasting, count = paths.histories, paths.lasting, len(paths.states)
    pairs = np.argwhere(count_moves(paths.origin, paths.target, count))
    risking = [lasting[paths.origin[lasting] == origin] for origin, _ in pairs]
    rows, which = np.concatenate(risking), np.repeat(np.arange(len(pairs)), list(map(len, risking)))
    labels = np.array([transition_label(paths.states, *pair) for pair in pairs], object)
    event = paths.target[rows] == pairs[which, 1]
    columns = {"start": past.start[rows], "stop": past.stop[rows], "event": event}
    added = {**columns, "transition": as_column("transition", labels).take(which)}
    layout = lay_out(data, paths.formula, past.row[rows], added, [subject, *named], "transition")
    wider = paths.formula.cluster is not None or options.get("cluster") is not None
    courses = read_courses(paths, paths.states, data, *map(options.get, ("weights", "cluster")))
    options, column = clustered_on(subject, paths.formula, options), layout.names["transition"]
    fit = layout.analyse(coxph, right_side(paths.formula, column, shared), options)

    sample = fit._fitted.model.sample
    used, stacked = np.zeros((2, len(past.row)), np.bool_)
    used[rows if sample.used is None else rows[sample.used]] = stacked[rows] = True
    lost = past.row[stacked & ~used]
    reasons = _count_dropped(data, layout.n_input, options.get("weights"), lost, fit)
    dropped = count_empty(reasons, past, lasting)
    per_row = [name for name in PER_ROW if options.get(name) is not None]
    given = [option_column(name, options[name], data, layout.n_input) for name in per_row]
    parts = paths.formula.right_parts
    missing = find_incomplete(parts, data.read(paths.formula.right_variables), given).missing
    summary = RowSummary(
        formula, int(used.sum()), fit.n_events, dropped, missing, sample.n_clusters
    )
    model, source = fit._fitted.model, layout.source._replace(values=layout.rows)
    owner = select_used((np.cumsum(past.first, dtype=np.int32) - 1)[rows], sample.used)
    population = model.population._replace(
        whole=("subject", copies_apart(owner, 0 * owner)),
        original=source,
        n_original=layout.n_input,
    )
    moves = count_moves(paths.origin[used], paths.target[used], count)
    first = int(np.bincount(paths.origin[past.first]).argmax())
    return MultistateFit(
        _transitions=Transitions(paths.states, moves, column, first),
        _reading={
            "subject": subject,
            "state": state,
            "initial": initial,
            "censored": censored if censored is None else as_list(censored),
        },
        _wider=wider,
        _own=(population, courses, are_fractional(model.data.row_weights)),
        **wrapping(fit, summary),
    )


def _count_dropped(data: Any, n: int, weights: Any, lost: Array, fit: CoxFit) -> dict[str, int]:
    """By reason, for these of the n input rows. The fit itself counts each of their copies."""
    n_zero = 0
    if "zero weight" in fit._fitted.dropped:
        column = option_column("weights", weights, data, n)
        zero = column.values == 0
        n_zero = int(np.sum((zero if column.missing is None else zero & ~column.missing)[lost]))
    counts = {"missing value": len(lost) - n_zero, "zero weight": n_zero}
    return {reason: count for reason, count in counts.items() if count}
