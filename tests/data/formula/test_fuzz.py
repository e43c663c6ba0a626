import re
import warnings

import numpy as np
import pandas as pd

import fastsurv as fs
from fastsurv._data.formula.evaluation.functions import FUNCTIONS
from tests.fuzzing import fuzz, payloads, spoil

VALID = [
    "Surv(time, status) ~ age + C(arm, ref='b') * sex + strata(site)",
    "Surv(exit - entry, cause == 2) ~ ns(age, df=3) + offset(log(age)) + cluster(time)",
    "Surv(entry, exit, status) ~ (age + sex + arm) ** 2 - sex:arm",
    "Surv(time, cause in [1, 2]) ~ cut(age, [40, 60], right=False) + `odd name` / arm",
    "Surv(time, status) ~ bs(age, knots=[50], degree=2, bounds=[0, 99]) + sex:log(time())",
    "Surv(time, status & !sex) ~ poly(age, 2) + I(entry > '2020-02-01') + {age ^ 3}",
    "Surv(time, status) ~ C(arm, levels=['c', 'b', 'a']) + where(sex, scale(age), 0):strata(site)",
    "Surv(time, status, type='right') ~ . - exit - cause",
]
COLUMNS = ["time", "status", "age", "arm", "sex", "site", "entry", "exit", "cause", "`odd name`"]
LITERALS = [
    *("0", "1", "2", "-1", "1e308", "1e999", "1e-320", "9" * 30, "9" * 5000, "007", ".5", "TRUE"),
    *("'a'", "''", "'2020-02-30'", "'9' ", "'99999-01-01'", "[]", "[1, 'a']", "(1, 2)", "[[1]]"),
]
SIGNS = [*"+-*/:^%<>=!&|~.,()[]{}'\"`\\#;@\0\né²\ud800", "**", "==", "!=", "//", "%in%", " in "]
OPTIONS = ["df=", "knots=", "ref=", "levels=", "degree=", "bounds=", "raw=", "right=", "rows="]


def table():
    rng, n = np.random.default_rng(0), 60
    time = rng.integers(1, 90, n)
    entry = np.datetime64("2020-01-01") + rng.integers(0, 60, n)
    columns = {"time": time, "entry": entry, "exit": entry + time, "cause": rng.integers(3, size=n)}
    columns |= {"status": rng.integers(2, size=n), "sex": rng.random(n) < 0.5}
    columns |= {"age": rng.uniform(20, 80, n), "odd name": [np.nan, *rng.normal(size=n - 1)]}
    return pd.DataFrame(columns | {"arm": ["a", "b", "c"] * 20, "site": [1, 1, 2, 3] * 15})


def expression(rng, depth):
    if depth == 0 or rng.random() < 0.3:
        return rng.choice(COLUMNS if rng.random() < 0.7 else LITERALS)
    parts = [expression(rng, depth - 1) for _ in range(rng.choice([1, 1, 2, 2, 3]))]
    if rng.random() < 0.4:
        sign = rng.choice(["+", "-", "*", "/", "**", "%", "//", "==", "<", "&", " in ", "!="])
        return f"I({rng.choice(['', '', '-', '!'])}{sign.join(parts)})"
    if len(parts) > 1 and rng.random() < 0.5:
        parts[-1] = rng.choice(OPTIONS) + parts[-1]
    return f"{rng.choice([*FUNCTIONS, 'offset', 'cluster'])}({', '.join(parts)})"


def fit_and_predict(formula, data):
    try:
        fit = fs.coxph(formula, data)
        assert np.isfinite(fit.loglik)
        assert len(fit.summary()) == len(fit.names)
        with np.errstate(over="ignore"):  # An infinite coefficient gives infinite limits.
            fit.predict_survival(data[1:3], [10])
    except fs.FastsurvError:
        raise
    except Exception as error:
        error.args = (*error.args, formula[:300])
        raise


def test_spoilt_formulas(tmp_path):
    data, words = table(), [*COLUMNS, *LITERALS, *SIGNS, *OPTIONS, *payloads(tmp_path / "ran")]
    extras = [[word] for word in [*words, *(f"{name}(" for name in FUNCTIONS)]]

    def case(rng):
        tokens = re.findall(r"`[^`]*`|'[^']*'|\w+|\*\*|==|\S", rng.choice(VALID))
        fit_and_predict(" ".join(spoil(rng, tokens, extras)), data)

    for formula in VALID:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fs.FastsurvWarning)
            fs.coxph(formula, data)
    fuzz(case, 1000)
    assert not list(tmp_path.iterdir())


def test_expressions_of_any_types():
    data = table()

    def case(rng):
        usual = [rng.choice(["time", "entry, exit"]), "status", "age"]
        usual[rng.choice([0, 1, 2, 2, 2, 2])] = expression(rng, 2)
        more = rng.choice(["", "", rng.choice("+*:") + expression(rng, 1)])
        fit_and_predict("Surv({}, {}) ~ {}".format(*usual) + more, data)

    fuzz(case, 600)
