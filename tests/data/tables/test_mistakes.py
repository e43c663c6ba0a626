"""Cells that were mistyped, and follow-up as dates."""

import numpy as np
import pandas as pd
import pytest

import fastsurv as fs
from tests.data.files.samples import trial


@pytest.fixture
def data():
    return trial(60)


@pytest.mark.parametrize(
    "formula",
    [
        "Surv(cost, status) ~ x",
        "Surv(cost, status) ~ x:site",
        "Surv(cost, status) ~ log(x)",
        "Surv(cost, status) ~ I(x == 2)",
        "Surv(cost, status) ~ offset(x)",
        "Surv(x, status) ~ age",
        "Surv(cost, x == 2) ~ age",
    ],
)
@pytest.mark.parametrize("fit", [fs.coxph, fs.aft])
def test_one_stray_cell_is_named(data, formula, fit):
    data["x"] = pd.Series([1, 2, 3] * 20, dtype=object).mask(data.index == 7, "two")
    with pytest.raises(fs.DataError, match=r"'x' should hold numbers.*row 8 .* holds 'two'"):
        fit(formula, data)


@pytest.mark.parametrize(
    "cells",
    [
        ["not done"] * 55 + ["0.5", "1.5", "2.5", "3.5", "7"],
        [f"({k}.5)" if k % 3 else f"{k}.5" for k in range(60)],
        [f"{k % 25} mg" for k in range(60)],
        [f"1:{k:02}" for k in range(60)],
        [f"{k}%" for k in range(12)],
    ],
    ids=lambda cells: cells[1],
)
def test_measurements_stored_as_text_are_no_factor(data, cells):
    with pytest.raises(fs.DataError, match=r"'x' should hold numbers.*write C\(x\)"):
        fs.coxph("Surv(cost, status) ~ x", data[: len(cells)].assign(x=cells))


@pytest.mark.parametrize("levels", [["5 mg", "10 mg", "20 mg"], ["0", "1-2", "3+"]])
def test_a_few_doses_or_bands_are_a_factor(data, levels):
    assert fs.coxph("Surv(cost, status) ~ x", data.assign(x=levels * 20)).df == 2


@pytest.mark.parametrize(
    ("fit", "right"),
    [(fs.coxph, "age + strata({})"), (fs.kaplan_meier, "{}"), (fs.logrank, "site + strata({})")],
)
def test_a_stray_cell_that_makes_a_group(data, fit, right):
    data["x"] = ["1", "2"] * 29 + ["?", "2"]
    with pytest.warns(fs.DataWarning, match=r"row 59 .* holds '\?', which makes a group"):
        fit("Surv(cost, status) ~ " + right.format("x"), data)
    fit("Surv(cost, status) ~ " + right.format("C(x)"), data)


@pytest.mark.parametrize(
    "right", ["g", "C(g)", "age + strata(g)", "age + cluster(g)", "I(g == 'b c')"]
)
@pytest.mark.parametrize("other", ["B C", "b  c", "b c "])
def test_levels_that_look_alike(data, right, other):
    data["g"] = ["a", "b c", other, *"defghijklmno"] * 4
    with pytest.warns(fs.FastsurvWarning) as caught:
        fs.coxph(f"Surv(cost, status) ~ {right}", data)
    assert any("only in case or spacing" in str(each.message) for each in caught)


@pytest.mark.parametrize("as_text", [False, True])
def test_follow_up_as_two_dates(data, as_text):
    entry, exit = ((data[name] - data.entry.min()).dt.days for name in ("entry", "exit"))
    if as_text:
        data[["entry", "exit"]] = data[["entry", "exit"]].astype(str)
    fit = fs.coxph("Surv(exit - entry, status) ~ cost", data)
    assert fit.loglik == fs.coxph_arrays(exit - entry, data.status, data.cost).loglik
    fit = fs.coxph("Surv(entry, exit, status) ~ cost", data)
    assert fit.loglik == fs.coxph_arrays(exit, data.status, data.cost, start=entry).loglik


def test_mistakes_in_dates(data):
    formula = "Surv(exit - entry, status) ~ age"
    with pytest.raises(fs.DataError, match=r"Surv\(exit - entry, status\)"):
        fs.coxph("Surv(exit, status) ~ age", data)
    with pytest.raises(fs.DataError, match=r"'exit - entry' has 1 negative value.*row 4 "):
        fs.coxph(formula, data.assign(exit=data.exit.mask(data.index == 3, data.entry.min())))
    with pytest.raises(fs.DataError, match=r"'exit' should hold dates.*row 4 .* 'alive'"):
        fs.coxph(formula, data.assign(exit=data.exit.astype(str).mask(data.index == 3, "alive")))
    with pytest.raises(fs.DataError, match=r"'exit' holds dates stored as text.*read_table"):
        fs.coxph(formula, data.assign(exit=data.exit.dt.strftime("%d/%m/%Y")))


def test_large_numbers_are_not_taken_for_dates(data):
    seconds = np.random.default_rng(0).integers(19_000_000, 21_000_000, 60)
    fit = fs.coxph("Surv(b - a, status) ~ age", data.assign(a=seconds, b=seconds + data.cost))
    assert fit.loglik == fs.coxph("Surv(cost, status) ~ age", data).loglik
