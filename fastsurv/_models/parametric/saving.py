"""A parametric fit as the content of a saved file. See docs/saving.md."""

from typing import Any

import numpy as np

from fastsurv._models.parametric.baselines import FORMS, STEPPED, Family
from fastsurv._models.parametric.families import FORMS_OF
from fastsurv._models.parametric.fitted import FittedParametric
from fastsurv._models.parametric.predictor import Predictor
from fastsurv._models.parametric.structure import Scaling, Structure
from fastsurv._output.storage import parts
from fastsurv._output.storage.record import Record
from fastsurv_kernels.parametric.distributions import distributions

_COUNTS = ("df", "n", "n_events", "n_dropped", "n_iter")
_FLAGS = ("converged", "robust")
_NUMBERS = ("loglik", "loglik_null")
_VECTORS = ("all_coef", "all_se")
_MATRICES = ("all_cov", "_all_cov_model")
_TEXTS = ("_all_names", "_warnings")


def parametric_content(fit: FittedParametric) -> dict[str, Any]:
    predictor, structure = fit._predictor, fit._predictor.structure
    names = (*_COUNTS, *_FLAGS, *_NUMBERS, *_VECTORS, *_MATRICES, *_TEXTS, "formula")
    return {
        "fit": {name.lstrip("_"): getattr(fit, name) for name in names} | {"rows": fit._row_lines},
        "family": structure.family._asdict(),
        "scaling": structure.scaling._asdict(),
        "terms": parts.term_fields(fit._terms),
        "coding": parts.coding_fields(predictor.coding),
        "cure_coding": predictor.cure_coding and parts.coding_fields(predictor.cure_coding),
        "search": {
            "beta": predictor.beta,
            "covariance": predictor.covariance,
            "last": predictor.last,
        },
    }


def read_parametric(content: Record) -> FittedParametric:
    fit, search, scaling = map(content.record, ("fit", "search", "scaling"))
    coding = parts.read_coding(content.record("coding"))
    cure = parts.read_coding(content.record("cure_coding")) if content.has("cure_coding") else None
    content.require("coding", coding.recipe and (cure is None or cure.recipe))
    p = len(coding.names)
    columns = (p + len(cure.names if cure else ()),)
    own = Scaling(
        scaling.number("unit"),
        scaling.number("offset"),
        scaling.array("centre", columns),
        scaling.array("scale", columns),
    )
    scaling.require("scale", own.unit > 0 and np.all(own.scale > 0))
    family = _read_family(content.record("family"), p)
    structure = Structure(family, own, len(coding.strata), p, cure is not None)
    size = structure.size

    fields: dict[str, Any] = {name: fit.count(name) for name in _COUNTS}
    fields |= {name: fit.flag(name) for name in _FLAGS}
    fields |= {name: fit.number(name, finite=False) for name in _NUMBERS}
    fields |= {name: fit.array(name, (size,), finite=False) for name in _VECTORS}
    fields |= {name: fit.array(name.lstrip("_"), (size, size), finite=False) for name in _MATRICES}
    fields |= {name: fit.texts(name.lstrip("_")) for name in _TEXTS}
    fit.require("all_names", len(fields["_all_names"]) == size)
    fit.require("n", fields["n"] > 0)
    beta = np.array(search.array("beta", (size,), finite=False))
    covariance = search.array("covariance", (size, size), finite=False)
    known = structure.known(~np.isnan(fields["all_coef"]))
    return FittedParametric(
        **fields,
        formula=fit.text("formula"),
        _row_lines=fit.texts("rows"),
        _terms=parts.read_terms(content, size) or (),
        _predictor=Predictor(
            structure, coding, cure, beta, covariance, known, search.number("last")
        ),
        _source=None,
    )


def _read_family(record: Record, p: int) -> Family:
    forms = {name: FORMS_OF.get(name, (own.form,)) for name, own in distributions().items()}
    forms |= {"spline": FORMS[1:]} | dict.fromkeys(("piecewise", *STEPPED), ("hazard",))
    dist = record.text("dist", forms)
    knots, varying = record.array("knots", (-1,)), record.items("varying")
    least = 2 if dist == "spline" else int(dist in STEPPED)
    record.require("knots", np.all(np.diff(knots, prepend=0.0) > 0) and len(knots) >= least)
    record.require("knots", not (len(knots) and dist in distributions()))
    record.require(
        "varying", all(type(j) is int and 0 <= j < p and dist == "spline" for j in varying)
    )
    form = record.text("form", forms[dist])
    kept = [record.flag(name) if record.has(name) else True for name in Family._fields[-2:]]
    record.require("intercept", kept[0] or form == "time")
    return Family(dist, form, tuple(knots.tolist()), tuple(varying), *kept)
