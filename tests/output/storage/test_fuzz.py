import copy
import hashlib
import json
from contextlib import suppress

import pytest

import fastsurv as fs
from tests.fuzzing import fuzz, payloads, spoil
from tests.output.storage.models import OTHERS, patients

RIGHT = "ns(hb, df=2) + scale(bun) * C(sex) + offset(age / 99)"
MODELS = {
    "cox": lambda data: fs.coxph(f"Surv(time, status) ~ {RIGHT} + strata(protein)", data),
    "cox-time": lambda data: fs.coxph("Surv(time, status) ~ poly(hb, 2) + bun:time()", data),
    "cox-arrays": lambda data: fs.coxph_arrays(data.time, data.status, data[["hb", "bun"]]),
    "aft": lambda data: fs.aft(f"Surv(time, status) ~ {RIGHT} + strata(protein)", data),
    "piecewise": lambda data: fs.parametric_ph(
        "Surv(time, status) ~ hb", data, dist="piecewise", cuts=[10, 30]
    ),
    "spline": lambda data: fs.royston_parmar(
        "Surv(time, status) ~ hb + bun", data, knots=1, varying="hb"
    ),
    "cure": lambda data: fs.aft("Surv(time, status) ~ hb", data, cure="bun"),
}
ODD = [
    *(None, True, 0, 1, -1, 2, 2**31, 2**62, 10**400, 0.0, -1.5, 1e308, -1e308, 5e-324),
    *("nan", "inf", "-inf", "", "\ud800", "x" * 500, [], [[]], [0], [1e308], ["a"], {}, {"a": {}}),
    *("weibull", "exponential", "gompertz", "spline", "piecewise", "hazard", "odds", "exact"),
    *("Surv(time, status) ~ 1", "Surv(time, status) ~ hb:time() + strata(sex)", "status ~ hb"),
]


def spoil_field(rng, content, odd):
    parent, key = content, rng.choice(list(content))
    while isinstance(value := parent[key], dict | list) and value and rng.random() < 0.85:
        parent, key = value, rng.choice(list(value if type(value) is dict else range(len(value))))
    if rng.random() < 0.05:
        del parent[key]
    elif isinstance(value, list) and rng.random() < 0.5:
        parent[key] = spoil(rng, value, [value[:1]])
    else:
        # One of the same type is more likely to get past the first check.
        alike = [each for each in odd if type(each) is type(value)]
        parent[key] = copy.deepcopy(rng.choice(alike if alike and rng.random() < 0.7 else odd))


def use(path, new):
    fit = fs.load(path)
    calls = {
        "__str__": (),
        "_repr_html_": (),
        "summary": (),
        "confint": (),
        "predict": (new,),
        "predict_linear": (new,),
        "predict_survival": (new, [5, 20]),
        "predict_incidence": (new, [5, 20]),
        "predict_states": (new, [5, 20]),
        "predict_quantile": (new, 0.5),
        "baseline": (),
        "parameters": (),
        "frailties": (),
        "save": (path.with_name("again.json"),),
    }
    with suppress(fs.FastsurvError):
        [getattr(fit, name) for name in ("terms", "aic", "bic") if hasattr(type(fit), name)]
    for name, arguments in calls.items():
        with suppress(fs.FastsurvError):
            found = getattr(fit, name)(*arguments) if hasattr(fit, name) else None
            if hasattr(found, "summary"):
                found.summary()
    with suppress(fs.FastsurvError):
        for term in [None, *fit.terms] if hasattr(fit, "test") else ():
            fit.test(term, method="wald")


# Forged numbers may overflow, which NumPy reports and which is no fault.
@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::fastsurv.InfiniteCoefficientWarning")
@pytest.mark.parametrize("kind", MODELS | OTHERS)
def test_forged_fields(tmp_path, kind):
    (MODELS | OTHERS)[kind](myeloma := patients()).save(path := tmp_path / "model.json")
    saved, code = path.read_text(), payloads(tmp_path / "ran")
    odd = [*ODD, *code, *(f"Surv(time, status) ~ {text}" for text in code)]

    def case(rng):
        document = json.loads(saved)
        for _ in range(rng.choice([1, 1, 2])):
            spoil_field(rng, document["content"], odd)
        text = json.dumps(document["content"], separators=(",", ":"), sort_keys=True)
        document["sha256"] = hashlib.sha256(text.encode()).hexdigest()
        path.write_text(json.dumps(document))
        use(path, myeloma[:2])

    fuzz(case, 60)
    assert not list(tmp_path.glob("ran*"))


@pytest.mark.parametrize("kind", ["cox", "aft"])
def test_damage_is_refused_or_changes_nothing(myeloma, tmp_path, kind):
    (fit := MODELS[kind](myeloma)).save(path := tmp_path / "model.json")
    saved = path.read_bytes()
    extras = [b" ", b"0", b"9", b"-", b'"', b"[" * 5000, b"\xff", b"NaN", b"1e999", b"9" * 5000]

    def case(rng):
        path.write_bytes(bytes(spoil(rng, saved, extras)))
        assert str(fs.load(path)) == str(fit)

    fuzz(case, 200)
