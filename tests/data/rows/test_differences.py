"""Equal durations that were made by subtraction are tied."""

import numpy as np
import pandas as pd
import pytest

import fastsurv as fs
from tests.support import assert_close

RNG, N = np.random.default_rng(2), 300
BEGAN, MINUTES = RNG.integers(10**6, size=N), RNG.integers(2, 30, N)
DATA = pd.DataFrame(
    {
        "began": 45000 + BEGAN / 1440,
        "entered": 45000 + (BEGAN + MINUTES // 2) / 1440,
        "ended": 45000 + (BEGAN + MINUTES) / 1440,
        "half": MINUTES // 2 / 1440,
        "time": MINUTES / 1440,
        "status": RNG.integers(2, size=N),
        "x": RNG.normal(size=N),
        "id": np.arange(N),
    }
)
AT = np.arange(2, 25) / 1440

ANALYSES = {
    "coxph": lambda a, b: fs.coxph(f"Surv({b}, status) ~ x", DATA).loglik,
    "scaled": lambda a, b: fs.coxph(f"Surv(24 * pmin({b}, 1) / 7, status) ~ x", DATA).loglik,
    "entry": lambda a, b: fs.coxph(f"Surv({a}, {b}, status) ~ x", DATA).loglik,
    "predicted": lambda a, b: (
        fs.coxph(f"Surv({b}, status) ~ x", DATA).predict_survival({"x": 0}, AT).survival
    ),
    "curve": lambda a, b: fs.kaplan_meier(f"Surv({b}, status) ~ 1", DATA).at(AT).survival,
    "later": lambda a, b: fs.kaplan_meier(f"Surv({b}, status) ~ 1", DATA, start_time=AT[3]).n,
    "recurrent": lambda a, b: (
        fs.recurrent_coxph(f"Surv({b}, status) ~ x", DATA, subject="id").loglik
    ),
    "pieces": lambda a, b: len(fs.split_follow_up(f"Surv({b}, status)", DATA, AT)),
    "intervals": lambda a, b: (
        fs.turnbull(f"Surv({a}, {b}, type='interval2') ~ 1", DATA).summary().survival
    ),
}


@pytest.mark.parametrize("name", ANALYSES)
def test_spreadsheet_times(name):
    analyse = ANALYSES[name]
    assert_close(analyse("entered - began", "ended - began"), analyse("half", "time"), 1e-9)


def test_across_blocks(tmp_path):
    DATA.to_parquet(tmp_path / "data.parquet", row_group_size=7)
    fit = fs.coxph("Surv(ended - began, status) ~ x", tmp_path / "data.parquet", memory_limit="1MB")
    assert_close(fit.loglik, fs.coxph("Surv(time, status) ~ x", DATA).loglik, 1e-12)


def count_times(data, **options):
    return len(fs.kaplan_meier("Surv(ended - began) ~ 1", data, **options).summary())


def test_it_can_be_turned_off():
    assert count_times(DATA) == 28
    assert count_times(DATA, merge_times=False) == (DATA.ended - DATA.began).nunique() > 28


def test_whole_numbers_are_never_tied():
    assert count_times({"began": np.full(N, 1e12), "ended": 1e12 + np.arange(N)}) == N
    assert count_times({"began": np.full(N, 1e12 + 0.5), "ended": 1e12 + 0.5 + np.arange(N)}) == N


def test_close_times_do_not_join_into_a_chain():
    """Each is a fifth of the limit from the next, so only five or so can be one."""
    data = {"began": np.full(1000, 2000.5), "ended": 2001.75 + 4e-8 * np.arange(1000)}
    assert 190 <= count_times(data) <= 210
