"""A penalised path as the content of a saved file. See docs/saving.md."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from fastsurv._data.formula.replay import Coding
from fastsurv._models.cox.baseline.predictor import EventTimes, Linear, Predictor
from fastsurv._models.cox.model import TIES
from fastsurv._models.cox.saving import read_event_times, read_linear, times_fields
from fastsurv._models.inference.coefficients import needs_rows
from fastsurv._models.penalized.fitted import FittedPath
from fastsurv._output.storage import parts
from fastsurv._output.storage.record import Record
from fastsurv_kernels.runtime.arrays import Floats

_MOST_STEPS = 2 * 10**6
"""Event times times penalties. Beyond that, only the cross-validated choices keep a baseline."""
_BY_PENALTY = ("loglik", "cv_loglik", "cv_deviance", "cv_se")


def path_content(path: FittedPath) -> dict[str, Any]:
    predictor, count = path._predictor(path.penalties[0]), len(path.penalties)
    kept: Iterable[int] = range(count)
    if count > 1 and count * len(predictor.times.time) > _MOST_STEPS:
        kept = [] if path.cv_deviance is None else [path._choice("min"), path._choice("1se")]
    steps = {str(k): path._predictor(path.penalties[k]).steps(None)[:, 0] for k in kept}
    fields = ("penalties", "coef", "l1_ratio", "ties", *_BY_PENALTY)
    return {
        "fit": {name: getattr(path, name) for name in fields} | {"converged": 1 * path.converged},
        "report": {"spread": path._spread, "n_folds": path._n_folds, "warnings": path._warnings},
        "clustered": path._has_clusters,
        "rows": parts.summary_fields(path._rows),
        "terms": parts.term_fields(path._terms),
        "coding": parts.coding_fields(predictor.coding),
        "linear": predictor.linear._asdict(),
        "baseline": times_fields(predictor.times) | {"steps": steps},
    }


def read_path(content: Record) -> FittedPath:
    fit, report, baseline = map(content.record, ("fit", "report", "baseline"))
    coding = parts.read_coding(content.record("coding"))
    rows = parts.read_summary(content.record("rows"))
    penalties = fit.array("penalties", (-1,))
    p = len(coding.names)
    ties = fit.text("ties", TIES[:2])
    fit.require("penalties", len(penalties) and np.all(np.diff(penalties, append=0.0) < 0))
    coef, validated = fit.array("coef", (len(penalties), p), finite=False), fit.has("cv_deviance")
    fields: dict[str, Any] = dict.fromkeys(_BY_PENALTY)
    for name in _BY_PENALTY[: None if validated else 1]:
        fields[name] = fit.array(name, penalties.shape, finite=False)
    fit.require("cv_deviance", not (validated and np.isnan(fields["cv_deviance"]).all()))
    times, saved = read_event_times(baseline, len(coding.strata)), baseline.record("steps")
    steps = {place: saved.array(place, times.time.shape, finite=False) for place in saved.names()}
    baseline.require("steps", all(np.all(own >= 0) for own in steps.values()))
    linear = read_linear(content.record("linear"), p)
    return FittedPath(
        penalties=penalties,
        coef=coef,
        converged=fit.array("converged", penalties.shape) > 0,
        folds=None,
        l1_ratio=fit.number("l1_ratio"),
        ties=ties,
        _names=coding.names,
        _terms=parts.read_terms(content, p),
        _spread=report.array("spread", (p,)),
        _has_clusters=content.flag("clustered"),
        _n_folds=report.count("n_folds"),
        _warnings=report.texts("warnings"),
        _source=partial(_predictor, coding, linear, times, ties, coef, steps),
        **rows.fields,
        **fields,
    )


def _predictor(
    coding: Coding, linear: Linear, times: EventTimes, ties: str, coef: Floats,
    steps: dict[str, Floats], place: int,
) -> Predictor:  # fmt: skip
    linear = linear._replace(beta=np.nan_to_num(coef[place]) * linear.scale)
    return Predictor(coding, linear, times, ties, partial(_steps, steps.get(str(place))))


def _steps(saved: Floats | None, method: str) -> Floats:
    if saved is None:
        advice = " Or save a path with fewer penalties, whose baselines all fit in its file."
        raise needs_rows("Survival at this penalty", advice)
    return saved[:, None]
