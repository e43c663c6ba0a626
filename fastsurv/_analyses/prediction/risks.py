"""Linear predictors, risk scores, expected events and the baseline hazard."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._analyses.checks.cox_residuals import residuals
from fastsurv._base.errors import OptionError
from fastsurv._base.options import check_choice
from fastsurv._data.rows.times import read_times
from fastsurv._data.tables.values import refuse
from fastsurv._models.cox.baseline.exposure import Exposure, find_spans
from fastsurv._models.cox.baseline.predictor import Predictor
from fastsurv._models.cox.fitted import FittedCox
from fastsurv._models.cox.risks import own_eta
from fastsurv_kernels.curves.counts import running_sums
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd


KINDS = ("linear", "risk", "expected")


def predict(fit: FittedCox, data: Any, kind: Any, reference: Any, **beside: Any) -> Floats:
    if data is None and any(value is not None for value in beside.values()):
        raise OptionError("strata and offset describe new rows, but there are none.")
    if check_choice("kind", kind, KINDS) == "expected":
        return (
            residuals(fit, "cox-snell", None, 1.0, True)
            if data is None
            else _expected(fit._predictor, data, beside)
        )
    predictor = fit._predictor
    if predictor.varies:
        raise OptionError("With terms in time(), a row has no single linear predictor or risk.")
    if data is None:
        model, linear = fit._fitted.model, predictor.linear
        eta = model.by_input_row(own_eta(model, linear)) - linear.eta_at(reference)
    else:
        eta = linear_predictors(predictor, data, reference, **beside)
    with np.errstate(over="ignore"):
        return np.asarray(np.exp(eta) if kind == "risk" else eta)


def linear_predictors(predictor: Predictor, data: Any, reference: Any, **beside: Any) -> Floats:
    origin = predictor.linear.eta_at(reference)
    rows = predictor.read(data, needs_strata=False, **beside)
    return np.asarray(
        np.concatenate([predictor.eta(rows, part)[1] for part in rows.blocks()]) - origin
    )


def _expected(predictor: Predictor, data: Any, beside: dict[str, Any]) -> Floats:
    rows = predictor.read(data, response=("start", "stop"), **beside)
    times = read_times(rows.response["stop"], rows.response.get("start"), rows.complete)
    stop, start = times.stop.values, np.broadcast_to(-np.inf, rows.n)
    start = start if times.start is None else times.start.values
    refuse(rows.response["stop"], stop < start, rows.complete, "early", "It is before the start.")
    exposure = Exposure(predictor, None, errors=False)
    spans = (find_spans(predictor, rows, part, start[part], stop[part]) for part in rows.blocks())
    return np.concatenate([exposure.over(each)[:, 0, 0] for each in spans])


def baseline(fit: FittedCox, method: Any, reference: Any) -> "pd.DataFrame":
    import pandas as pd

    predictor = fit._predictor
    times, coding = predictor.times, predictor.coding
    eta = predictor.linear.eta_at(
        reference, times.time_effects.by_column if times.time_effects else 1.0
    )
    with np.errstate(over="ignore", divide="ignore"):
        steps = np.exp(np.log(predictor.steps(method)[:, 0]) + eta)
    cumulative = running_sums(times.offsets, steps)
    labels = np.array(coding.strata, object).reshape(len(coding.strata), -1)[times.stratum]
    jump = -np.expm1(-steps) if method == "kalbfleisch-prentice" else steps
    columns = {"time": times.time, "hazard": jump, "cumulative_hazard": cumulative}
    columns["survival"] = np.exp(-cumulative)
    names = [name + "_" * (name in columns) for name in coding.strata_names]
    return pd.DataFrame(dict(zip(names, labels.T, strict=True)) | columns)
