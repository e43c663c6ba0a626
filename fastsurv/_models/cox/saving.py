"""A Cox fit as the content of a saved file. See docs/saving.md."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fastsurv._models.cox.baseline.influence import Nesting
from fastsurv._models.cox.baseline.predictor import METHODS, EventTimes, Linear, Predictor
from fastsurv._models.cox.baseline.robust import ModelBased, RobustBaseline
from fastsurv._models.cox.fitted import Facts, FittedCox, Summary
from fastsurv._models.cox.model import TIES
from fastsurv._models.inference.hypotheses import METHOD_TITLES, TestResult, chi_squared_test
from fastsurv._output.storage import parts
from fastsurv._output.storage.record import Record
from fastsurv_kernels.cox.time_effects import TimeEffects
from fastsurv_kernels.runtime.arrays import Floats

_COUNTS = ("df", "n", "n_dropped", "n_iter")
_FLAGS = ("converged", "robust", "firth")
_OTHERS = ("coef", "se", "cov", "cov_model", "loglik", "loglik_null", "n_events", "ties", "backend")


def cox_content(fit: FittedCox, product_limit: bool = True) -> dict[str, Any]:
    facts = fit._facts
    return predictor_fields(fit._predictor, product_limit) | {
        "fit": {name: getattr(fit, name) for name in (*_COUNTS, *_FLAGS, *_OTHERS, "formula")},
        "report": facts._asdict() | {"tests": _tests_fields(facts.tests)},
        "terms": parts.term_fields(fit._terms),
    }


def predictor_fields(predictor: Predictor, product_limit: bool = False) -> dict[str, Any]:
    """With Kalbfleisch and Prentice's steps only if the model offers them."""
    breslow, efron = map(predictor.steps, METHODS[:2])
    third = predictor.optional_steps(METHODS[2]) if product_limit else None
    effects = predictor.times.time_effects
    hazards = {
        "timing": effects and effects._asdict(),
        "breslow": breslow,
        "efron": None if np.array_equal(efron, breslow) else efron,
        "kalbfleisch-prentice": None if third is None else third[:, 0],
    }
    content = {
        "coding": parts.coding_fields(predictor.coding),
        "linear": predictor.linear._asdict(),
        "baseline": times_fields(predictor.times) | hazards,
    }
    if isinstance(robust := predictor.robust, RobustBaseline):
        content["robust"] = {
            "breslow": robust.steps("breslow"),
            "efron": None if hazards["efron"] is None else robust.steps("efron"),
            "lone": np.flatnonzero(robust.nesting.lone),
            "crossed": robust.nesting.crossed,
        }
    return content


def times_fields(times: EventTimes) -> dict[str, Any]:
    return {name: getattr(times, name) for name in ("time", "offsets", "last", "tolerance")}


def read_predictor(content: Record, ties: str, is_robust: bool = False) -> Predictor:
    coding, record = parts.read_coding(content.record("coding")), content.record("baseline")
    p, times = len(coding.names), read_event_times(record, len(coding.strata))
    if record.has("timing"):
        times = times._replace(
            time_effects=_read_time_effects(record.record("timing"), len(times.time), p)
        )
    steps = _read_steps(record, len(times.time), p)
    linear = read_linear(content.record("linear"), p)
    linear = linear._replace(
        covariance=content.record("linear").array("covariance", (p, p), finite=False)
    )
    robust: RobustBaseline | ModelBased | None = None
    if content.has("robust"):
        content.require("robust", times.time_effects is None)
        robust = _read_robust(content.record("robust"), times, p)
    elif is_robust:
        robust = ModelBased("its file does not hold the baseline's robust variance")
    return Predictor(coding, linear, times, ties, steps.get, robust)


def read_cox(content: Record) -> FittedCox:
    fit, report = content.record("fit"), content.record("report")
    predictor = read_predictor(content, ties := fit.text("ties", TIES), fit.flag("robust"))
    coding, p = predictor.coding, len(predictor.coding.names)
    facts = Facts(
        list(report.texts("rows")),
        _read_tests(report),
        report.texts("warnings"),
        report.flag("matched"),
        report.flag("settled"),
    )
    fields: dict[str, Any] = {name: fit.count(name) for name in _COUNTS}
    fields |= {name: fit.flag(name) for name in _FLAGS}
    fields |= {name: fit.array(name, (p,), finite=False) for name in ("coef", "se")}
    fields |= {name: fit.array(name, (p, p), finite=False) for name in ("cov", "cov_model")}
    fields |= {name: fit.number(name, finite=False) for name in ("loglik", "loglik_null")}
    return FittedCox(
        **fields,
        n_events=fit.count("n_events", 1),
        ties=ties,
        backend=fit.text("backend"),
        formula=fit.text("formula") if fit.has("formula") else None,
        _names=coding.names,
        _source=Summary(facts, parts.read_terms(content, p), predictor, "was loaded from a file"),
    )


def read_linear(record: Record, p: int) -> Linear:
    """Without its covariance."""
    beta, scale, mean, reference = (
        record.array(name, (p,)) for name in ("beta", "scale", "mean", "reference")
    )
    record.require("scale", np.all(scale > 0))
    return Linear(beta, None, scale, mean, reference, record.number("offset_mean"))


def read_event_times(record: Record, n_strata: int) -> EventTimes:
    time, offsets = record.array("time", (-1,)), record.array("offsets", (n_strata + 1,))
    m, sizes = len(time), np.diff(offsets)
    record.require("offsets", offsets[0] == 0 < m == offsets[-1] and np.all(sizes >= 0))
    record.require("offsets", not np.any(offsets % 1))
    record.require("time", np.isin(np.flatnonzero(np.diff(time) <= 0) + 1, offsets).all())
    last, tolerance = record.array("last", (n_strata,)), record.number("tolerance")
    return EventTimes(time, offsets.astype(np.int32), last, tolerance)


def _read_steps(record: Record, m: int, p: int) -> dict[str, Floats]:
    steps = {"breslow": record.array("breslow", (m, 2 + p), finite=False)}
    steps["efron"] = (
        record.array("efron", (m, 2 + p), finite=False) if record.has("efron") else steps["breslow"]
    )
    if record.has(METHODS[2]):
        own = record.array(METHODS[2], (m,), finite=False)
        steps[METHODS[2]] = np.column_stack([own, steps["breslow"][:, 1:]])
    for name, table in steps.items():
        record.require(name, np.all(table[:, :2] >= 0))
    return steps


def _read_robust(record: Record, times: EventTimes, p: int) -> RobustBaseline:
    shape, strata = (len(times.time), 1 + p), np.arange(len(times.last))
    steps = {
        method: record.array(method if record.has(method) else "breslow", shape, finite=False)
        for method in METHODS[:2]
    }
    lone = record.array("lone", (-1,))
    record.require("lone", np.isin(lone, strata).all())
    return RobustBaseline(Nesting(np.isin(strata, lone), record.flag("crossed")), steps)


def _read_time_effects(record: Record, m: int, p: int) -> TimeEffects:
    functions, of_column = record.array("functions", (m, -1)), record.array("of_column", (p,))
    record.require("of_column", np.isin(of_column, range(functions.shape[1])).all())
    return TimeEffects(functions, of_column.astype(np.int32))


def _tests_fields(tests: Sequence[TestResult]) -> list[dict[str, Any]]:
    return [{"method": t.method, "statistic": t.statistic, "df": t.df} for t in tests]


def _read_tests(record: Record) -> list[TestResult]:
    return [
        chi_squared_test(
            own.number("statistic", finite=False),
            own.count("df"),
            own.text("method", METHOD_TITLES),
        )
        for own in record.records("tests")
    ]
