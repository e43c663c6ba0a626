"""Formulas that must be refused, and never run."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastsurv as fs
from fastsurv._data.formula.evaluation.functions import FUNCTIONS


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("time ~ age", "must start with Surv"),
        ("Surv(time, status)", "exactly one '~'"),
        ("Surv(event=status) ~ age", r"Surv\(time, event\)"),
        ("Surv(time, status=status) ~ age", "may be named time, time2, event"),
        ("Surv('time', 'status') ~ age", "backticks"),
        ("Surv(time, status) ~", "no terms"),
        ("Surv(time, status) ~ age +", "cannot be read"),
        ("Surv(time, status) ~ age hb", "cannot be read"),
        ("Surv(time, status) ~ log(age", "brackets"),
        ("Surv(time, status) ~ Age", "no column 'Age'. Did you mean 'age'"),
        ("Surv(time, status) ~ . - pateint", "Did you mean 'patient'"),
        ("Surv(time, status) ~ age > 60", r"inside I\(...\)"),
        ("Surv(time, status) ~ age + age^2", r"I\(age \*\* 2\)"),
        ("Surv(time, status) ~ age / 10", r"inside I\(...\)"),
        ("Surv(time, status) ~ age | sex", r"inside I\(...\)"),
        ("Surv(time, status) ~ pspline(age)", "cannot call pspline"),
        ("Surv(time, status) ~ log(age, 2, 3)", "arguments of log"),
        ("Surv(time, status) ~ age:offset(hb)", "stand alone"),
        ("Surv(time, status) ~ cluster(sex) + cluster(ca)", "only one"),
        ("Surv(time, status) ~ C(sex, ref=3)", "reference level 3 is not among.*'1', '2'"),
        (
            "Surv(time, status) ~ C(sex, levels=[1])",
            r"'sex' has 19 unlisted values, first 2 in row 3",
        ),
        ("Surv(time, status) ~ ns(age, df=0)", "df must be"),
        ("Surv(time, status) ~ ns(sex, df=4)", "knots of the spline in 'sex'"),
        ("Surv(T, status) ~ age", "no column 'T'"),
        ("Surv(time=T, event=status) ~ age", "no column 'T'"),
        ("Surv(time, status, type='counting') ~ age", r"Surv\(start, stop, event\)"),
        ("Surv(time, status) ~ sex %in% c(1, 2)", r"I\(stage %in% c\(1, 2\)\)"),
        ("Surv(time, status) ~ C(sex, contr.sum(2))", r"contrast\(\)"),
        (
            "Surv(time, status) ~ C(sex, contr.treatment(3, base=2))",
            "level 2 of 3, but 'sex' has 2",
        ),
        ("Surv(time, status) ~ C(sex, Treatment(1, base=2))", "twice"),
        ("Surv(time, status) ~ C(sex, Treatment(1), ref=2)", "one reference"),
        ("Surv(time, status) ~ relevel(factor(sex), 3)", "level 3, but 'sex' has 2"),
        ("Surv(time, status) ~ age + strata(C(sex, ref=5))", "reference level 5"),
        ("Surv(time, status) ~ factor(sex, labels=c('a'))", "one for each level"),
        ("Surv(time, status) ~ poly(age, 2, raw='no')", "raw must be TRUE or FALSE"),
        ("Surv(time, status) ~ cut(age, [60], right='no')", "right must be TRUE or FALSE"),
        ("Surv(time, status) ~ cut(age, c(55, 60, 99), c('a', 'b'))", "outside the breaks"),
        ("Surv(time, status) ~ ns(age, 2, bounds=c(0, 99), Boundary.knots=c(0, 90))", "either"),
        ("Surv(time, status) ~ cut(age, seq(0, 1e9))", "up to 10,000"),
        ("Surv(time, status) ~ poly(sex, 2)", "too few distinct"),
        ("Surv(time, status) ~ cut(age, 3)", "list of increasing breaks"),
        ("Surv(time, status) ~ log(ns(age, df=2))", "a number or a numeric column"),
        ("Surv(time, status == 'dead') ~ age", "'dead' stands where a number"),
        ("Surv(time, status) ~ log(protein)", r"'log\(protein\)' has 33 infinite.*row 2 "),
        ("Surv(time, status) ~ sqrt(60 - age)", "undefined values, first nan in row 1 "),
        ("Surv(time, status) ~ I(sqrt(60 - age) > 1)", "undefined"),
        ("Surv(time, status) ~ I(age & hb)", "non-logical"),
        ("Surv(time, status) ~ " + "(" * 500 + "age" + ")" * 500, "nested"),
        ("Surv(time, status) ~ I(" + "age + " * 5000 + "1)", "chain|not a valid"),
        ("Surv(time, status) ~ " + "*".join(f"I(age + {k})" for k in range(30)), "combinations"),
        ("Surv(time, status) ~ (.)^9", "combinations"),
        ("Surv(time, status) ~ I(age * 9^9^9^9)", "infinite"),
        (None, "must be a string"),
    ],
    ids=lambda value: str(value)[:60],
)
def test_message(myeloma, formula, message):
    with pytest.raises(fs.FastsurvError, match=message):
        fs.coxph(formula, myeloma)


@pytest.mark.parametrize(
    "attack",
    [
        "__import__('pathlib').Path(PATH).touch()",
        "open(PATH, 'w')",
        "I(open(PATH, 'w'))",
        "{open(PATH, 'w')}",
        "np.save(PATH, age)",
        "age.tofile(PATH)",
        "I(age).tofile(PATH)",
        "I((lambda: open(PATH, 'w'))())",
        "I([open(PATH, 'w') for x in age])",
        "C(sex, ref=open(PATH, 'w'))",
        "I(f\"{open(PATH, 'w')}\")",
        "I(eval(\"open(PATH, 'w')\"))",
        "`open(PATH, 'w')`",
    ],
)
def test_no_code_runs(myeloma, tmp_path, attack):
    term = attack.replace("PATH", repr(str(tmp_path / "touched")))
    for formula in (f"Surv(time, status) ~ {term}", f"Surv(time, {term}) ~ age"):
        with pytest.raises(fs.FormulaError):
            fs.coxph(formula, myeloma)
    assert not list(tmp_path.iterdir())


def test_an_identifier_as_a_factor_is_refused():
    n = 30_000
    data = {"time": np.arange(n), "status": np.ones(n), "id": np.arange(n)}
    with pytest.raises(fs.DataError, match=r"C\(id\), the model has 29,999 columns"):
        fs.coxph("Surv(time, status) ~ C(id)", data)


_LEAVES = [
    "age",
    "sex",
    "arm",
    "day",
    "`hb`",
    "0",
    "2",
    "-1.5",
    "'b'",
    "TRUE",
    "[1, 60]",
    "[]",
    ".",
]
_FUNCTIONS = [*FUNCTIONS, "offset", "cluster"]
_SIGNS = ["+", "-", "*", ":", "/", "^", "==", "<", "&", " in ", ",", ", df=", ", ref=", ", knots="]
expressions = st.recursive(
    st.sampled_from(_LEAVES),
    lambda inner: (
        st.tuples(inner, st.sampled_from(_SIGNS), inner).map("".join)
        | st.tuples(st.sampled_from([*_FUNCTIONS, "", "-", "!"]), inner).map(
            "{0[0]}({0[1]})".format
        )
    ),
    max_leaves=5,
)


@settings(max_examples=1500)
@given(st.just("time") | expressions, expressions)
@pytest.mark.filterwarnings("ignore::fastsurv.FastsurvWarning")
def test_any_formula_gives_a_fit_or_one_of_our_errors(time, terms):
    rng = np.random.default_rng(0)
    data = {name: rng.integers(1, 70, 30) for name in ("time", "age")}
    data |= {"hb": rng.random(30), "sex": rng.random(30) < 0.5, "arm": rng.choice(["a", "b"], 30)}
    data["day"] = np.datetime64("2020-01-01") + data["age"]
    try:
        fit = fs.coxph(f"Surv({time}, 1) ~ {terms}", data)
    except fs.FastsurvError:
        return
    assert np.isfinite(fit.loglik)
