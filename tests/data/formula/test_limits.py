"""Past a stated limit, the refusal comes before the memory is taken."""

import tracemalloc

import numpy as np
import pytest

import fastsurv as fs

N = 20_000


@pytest.fixture(scope="module")
def data():
    rows = np.arange(N)
    columns = {"t": rows + 1.0, "e": rows % 2, "x": np.sin(rows), "id": rows}
    columns |= {"name": np.char.add("P", rows.astype(str)), "a": rows % 200, "b": rows // 100}
    # So that imports and compilation are not counted.
    fs.coxph("Surv(t, e) ~ bs(x, df=4) * a", columns)
    return columns


def terms(pattern, count, sign=" + "):
    return sign.join(pattern.format(k) for k in range(count))


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("x + " * 25_000 + "x", "characters; the most is 100,000"),
        ("(" * 41 + "x" + ")" * 41, "nested over 40 deep"),
        (f"I({terms('{}', 90)} + x)", "over 80 operations"),
        ("I(" + "-" * 50_000 + "x)", "not a valid expression|over 80 operations"),
        (terms("I(x + {})", 30, " * "), "over 20,000 combinations"),
        (f"({terms('I(x + {})', 50)}) ** 9", "over 20,000 combinations"),
        ("C(id)", "19,999 columns; the most is 10,000. An identifier"),
        ("name", "19,999 columns; the most is 10,000. An identifier"),
        ("x:strata(id)", "the most is 10,000"),
        ("C(a):C(b)", "the most is 10,000"),
        (terms("I(x + {})", 1000), "GB of memory, and there is 0.1 GB"),
        (terms("bs(x + {}, df=100)", 90), "GB of memory, and there is 0.1 GB"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(data, monkeypatch, right, message):
    monkeypatch.setattr("fastsurv._data.formula.coding.available_memory", lambda: 10**8)
    tracemalloc.start()
    try:
        with pytest.raises(fs.FastsurvError, match=message):
            fs.coxph(f"Surv(t, e) ~ {right}", data)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1.5e8


def test_an_identifier_in_a_small_table(data):
    with pytest.raises(fs.DataError, match="'name' has 900 different values in 900 rows"):
        fs.coxph("Surv(t, e) ~ name", {name: values[:900] for name, values in data.items()})
