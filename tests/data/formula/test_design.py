"""What columns a formula makes."""

import formulaic
import numpy as np
import pandas as pd
import pytest

import fastsurv as fs
from tests.support import assert_close, assert_same_fit


@pytest.fixture(scope="module")
def table():
    rng, n = np.random.default_rng(0), 600
    return pd.DataFrame(
        {
            "time": rng.integers(1, 60, n),
            "status": rng.integers(2, size=n),
            "x": rng.uniform(1, 3, n),
            "y": rng.standard_normal(n),
            "a": rng.choice(["low", "mid", "high"], n),
            "b": rng.choice(["u", "v"], n),
            "k": rng.integers(1, 4, n),
            "small": rng.integers(100, 120, n).astype(np.int8),
        }
    )


def fit(terms, table, **options):
    return fs.coxph(f"Surv(time, status) ~ {terms}", table, **options)


def assert_columns(terms, table, *columns):
    assert_same_fit(
        fit(terms, table), fs.coxph_arrays(table.time, table.status, np.column_stack(columns))
    )


@pytest.mark.parametrize(
    "terms",
    [
        "x + a + C(k)",
        "a * b",
        "a:b",
        "x:a",
        "a / x",
        "b + a:b",
        "a * b * x",
        "a:b:C(k)",
        "x:a:b + y",
        "(x + y + a) ** 2",
        "(x + y + a) ** 3 - x:y:a",
        "C(a, contr.treatment('mid')) * np.log(x)",
        "C(a, Treatment(reference='low')) + C(k, contr.treatment(base=3))",
        "C(a, levels=['mid', 'low', 'high']) + I(x * y) + {x / 2}",
        "center(x) * scale(y) + bs(x, df=5):y + poly(y, 2):x",
    ],
)
@pytest.mark.filterwarnings("ignore::fastsurv.CollinearityWarning")
def test_same_columns_as_formulaic(table, terms):
    matrix = formulaic.model_matrix(terms, table).drop(columns="Intercept")
    ours, theirs = fit(terms, table), fs.coxph_arrays(table.time, table.status, matrix)
    assert sorted(ours.names) == sorted(theirs.names)
    assert_close(ours.summary().coef[theirs.names].fillna(0), np.nan_to_num(theirs.coef), 1e-8)


@pytest.mark.parametrize(
    "terms", ["a - 1", "0 + a", "-1 + a", "1 + a", "a + a", "(a)", "a + x - x"]
)
def test_the_intercept_changes_nothing(table, terms):
    assert fit(terms, table).names == ["a[T.low]", "a[T.mid]"]


def test_arithmetic_and_conditions(table):
    x, y, k, a = table.x, table.y, table.k, table.a
    assert_columns(
        "I(-x^2 + 2 * y) + I(k %  2) + I(small // 7)", table, 2 * y - x**2, k % 2, table.small // 7
    )
    assert_columns("I(small * small)", table, table.small.astype(float) ** 2)
    assert_columns("I(k == 1 | k == 3 & y > 0)", table, (k == 1) | ((k == 3) & (y > 0)))
    assert_columns(
        "I(!(a in ['low', 'mid'])) + I(1.5 < x <= 2)", table, a == "high", x.between(1.5, 2)
    )
    assert_columns("I(a != 'mid') + I(k not in [1, 2])", table, a != "mid", k == 3)
    assert_columns(
        "where(y > 0, log(y), 0) + clip(x, 1.5, 2)",
        table,
        np.log(y.where(y > 0, 1)),
        x.clip(1.5, 2),
    )
    assert_columns("maximum(x, y) + np.sqrt(abs(y))", table, np.maximum(x, y), abs(y) ** 0.5)


def test_cut(table):
    assert fit("cut(k, [1, 2.5])", table).names[0] == "cut(k, [1, 2.5])[T.(1, 2.5]]"
    assert_columns("cut(k, [2])", table, table.k > 2)
    assert_columns("cut(k, [2], right=FALSE)", table, table.k >= 2)


def test_dot_is_every_other_column(table):
    part = table[["y", "time", "k", "status", "x"]]
    assert fit(".", part, weights="k").names == ["y", "x"]
    assert fit(".^2 - k:x", part).names == ["y", "k", "x", "y:k", "y:x"]


def test_strata_offsets_and_cluster(table):
    arrays = fs.coxph_arrays(
        table.time,
        table.status,
        table.x,
        strata=table.a + table.b,
        offset=table.y - table.x**2,
        cluster=table.small,
    )
    rest = "x + offset(y) + offset(-x^2)"
    assert_same_fit(fit(f"{rest} + strata(a, b) + cluster(small)", table), arrays)
    assert_same_fit(fit(f"strata(a) + {rest} + strata(b)", table, cluster="small"), arrays)


def test_effects_by_stratum_equal_separate_fits(table):
    joint = fit("(x + a):strata(b)", table).summary().coef
    separate = fit("x + a", table[table.b == "v"])
    assert_close(joint[[f"{name}:strata(b)[v]" for name in separate.names]], separate.coef, 1e-8)


@pytest.mark.parametrize("terms", ["ns(x, df=4)", "bs(y, df=6, degree=2)", "poly(x, 3) + scale(y)"])
def test_transforms_learn_from_the_rows_used(table, terms):
    counts = np.arange(len(table)) % 4
    repeated = table.loc[table.index.repeat(counts)]
    assert_same_fit(fit(terms, table, frequency=counts), fit(terms, repeated))
    gaps = table.assign(time=table.time.where(table.x < 2.5))
    assert_same_fit(fit(terms, gaps), fit(terms, gaps.dropna()))


def test_levels_are_those_of_the_rows_used(table):
    gaps = table.assign(x=table.x.where(table.a != "high"))
    assert fit("x + a", gaps).names == ["x", "a[T.mid]"]
    with pytest.warns(fs.CollinearityWarning, match=r"'b\[T.u\]' is constant"):
        assert np.isnan(fit("x + b", table[table.b == "u"]).coef[1])


@pytest.mark.parametrize(
    "name", ["class", "lambda", "ph.ecog", "log", "C", "âge", "年齢", "_0_", "f0"]
)
def test_odd_names_without_backticks(table, name):
    result = fit(f"{name} * y + log({name})", table.rename(columns={"x": name}))
    assert result.names == [name, "y", f"log({name})", f"{name}:y"]


@pytest.mark.parametrize("name", ["a b", "x~y", "1st", "it's", "in", "(", "a:b", "%", "."])
def test_odd_names_in_backticks(table, name):
    result = fit(f"`{name}` + log(`{name}`)", table.rename(columns={"x": name}))
    assert result.names[0] == name
    assert_same_fit(result, fit("x + log(x)", table))
