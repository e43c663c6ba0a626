"""A frailty fit as the content of a saved file. See docs/saving.md."""

from typing import Any

import numpy as np

from fastsurv._data.tables.columns import Column, as_factor
from fastsurv._models.frailty.cox_hazards import read_cox_conditional
from fastsurv._models.frailty.fitted import FittedFrailty
from fastsurv._models.frailty.groups import Grouping
from fastsurv._models.frailty.parametric_hazards import read_parametric_conditional
from fastsurv._models.frailty.search import Facts
from fastsurv._output.coefficients import INTERCEPT
from fastsurv._output.storage import parts
from fastsurv._output.storage.record import Record
from fastsurv_kernels.frailty.mixing import Mixing
from fastsurv_kernels.frailty.variance import LARGEST
from fastsurv_kernels.runtime.arrays import NO_INTS

_NUMBERS = ("variance", "variance_se", "loglik", "loglik_no_frailty")
_OTHERS = ("coef", "se", "cov", "df", "converged", "dist", "baseline_model", "method")


def frailty_content(fit: FittedFrailty) -> dict[str, Any]:
    facts, (_, examples, named) = fit._facts, fit._grouping
    factor = as_factor(examples)
    # The report of a held variance has no test, and so needs no refit.
    tested = fit.method != "fixed" and fit.converged
    return {
        "fit": {name: getattr(fit, name) for name in (*_NUMBERS, *_OTHERS)},
        "report": {
            "title": facts.title,
            "ratio": facts.ratio,
            "names": facts.names,
            "warnings": fit._warnings,
        },
        "highest": fit._highest if tested else None,
        "laplace": fit._mixing.laplace,
        "rows": parts.summary_fields(fit._rows),
        "terms": parts.term_fields(facts.terms),
        "groups": {
            "name": examples.name,
            "named": named,
            "labels": parts.label_fields(map(factor.value_at, range(fit.n_groups))),
            "effects": fit._effects,
            "se": fit._effects_se,
        },
        "conditional": fit._conditional.content(named),
    }


def read_frailty(content: Record) -> FittedFrailty:
    fit, report, groups = map(content.record, ("fit", "report", "groups"))
    names, labels, named = report.texts("names"), groups.labels("labels"), groups.flag("named")
    p, rows = len(names), parts.read_summary(content.record("rows"))
    effects, se = (groups.array(name, (len(labels),), finite=False) for name in ("effects", "se"))
    fields: dict[str, Any] = {name: fit.number(name, finite=False) for name in _NUMBERS}
    fields |= {name: fit.array(name, (p,), finite=False) for name in ("coef", "se")}
    fit.require("variance", not (fields["variance"] < 0 or fields["variance"] > LARGEST))
    dist, baseline = fit.text("dist", ("gamma", "lognormal")), fit.text("baseline_model")
    read = read_cox_conditional if baseline == "cox" else read_parametric_conditional
    conditional = read(content.record("conditional"), effects, named)
    report.require(
        "names", [name for name in names if name != INTERCEPT] == list(conditional.coding.names)
    )
    terms = parts.read_terms(content, p)
    ratio = report.text("ratio", ("hazard ratio", "time ratio"))
    examples = Column(
        groups.text("name"), np.arange(len(labels), dtype=np.int32), None, labels, True
    )
    return FittedFrailty(
        cov=fit.array("cov", (p, p), finite=False),
        df=fit.count("df"),
        n_groups=len(labels),
        converged=fit.flag("converged"),
        dist=dist,
        baseline_model=baseline,
        method=fit.text("method", ("ml", "reml", "fixed")),
        _facts=Facts(report.text("title"), ratio, names, terms, rows, fields["loglik_no_frailty"]),
        _grouping=Grouping(NO_INTS, examples, named),
        _mixing=Mixing(dist == "gamma", fields["variance"], content.flag("laplace")),
        _model=None,
        _conditional=conditional,
        _effects=effects,
        _effects_se=se,
        _saved_highest=content.number("highest", finite=False) if content.has("highest") else None,
        _warnings=report.texts("warnings"),
        **rows.fields,
        **fields,
    )
