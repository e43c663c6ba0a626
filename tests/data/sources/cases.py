"""Data with everything that a split could get wrong, and how two results are compared."""

import os
import signal

import numpy as np
import pandas as pd

MODELS = {
    "plain": ("Surv(time, status) ~ x + dose + site", {}),
    "breslow": ("Surv(time, status) ~ x * site + strata(ward)", {"ties": "breslow"}),
    "small strata": ("Surv(time, status) ~ x + dose + strata(family // 2)", {}),
    "start-stop": ("Surv(entry, time, status) ~ x + dose + strata(ward, sex)", {}),
    "weights": ("Surv(time, status) ~ x + offset(dose / 9)", {"weights": "w"}),
    "clusters": ("Surv(entry, time, status) ~ x + site", {"cluster": "family", "weights": "w"}),
    "named clusters": ("Surv(time, status) ~ x + cluster(house) + strata(ward)", {}),
    "frequency": ("Surv(entry, time, status) ~ x + sex", {"frequency": "count", "robust": True}),
    "learned": (
        "Surv(time, status) ~ scale(x) + ns(dose, df=3) + C(grade)",
        {"frequency": "count"},
    ),
    "untied": ("Surv(entry, exact, status) ~ poly(x, 2) + gaps", {}),
}


def registry(n=3000, seed=0):
    """Sorted so that the first rows have only one site, and a small share of the range of x."""
    rng = np.random.default_rng(seed)
    x, dose = rng.normal(50, 10, n), rng.gamma(2, size=n)
    exact = 0.01 + rng.exponential(20 * np.exp(-0.03 * (x - 50) - 0.2 * dose))
    family = rng.integers(n // 4, size=n)
    table = pd.DataFrame(
        {
            "exact": exact,
            "time": np.ceil(exact),
            "entry": np.floor(exact * rng.uniform(size=n)) * (rng.uniform(size=n) < 0.6),
            "status": (rng.uniform(size=n) < 0.6).astype(int),
            "x": x,
            "dose": dose,
            "gaps": np.where(rng.uniform(size=n) < 0.1, np.nan, rng.normal(size=n)),
            "site": rng.choice(["north", "east", "west"], n),
            "sex": rng.integers(2, size=n),
            "grade": rng.choice([2, 10, 1], n),
            "ward": rng.choice(["b", "a", "c", "d"], n, p=[0.5, 0.3, 0.19, 0.01]),
            "w": rng.uniform(0.2, 2, n),
            "count": rng.integers(4, size=n),
            "family": family,
            "house": [f"h{k}" for k in family],
        }
    )
    return table.sort_values(["site", "x"], ascending=False, ignore_index=True)


def pieces(table, cuts=(0, 0, 1, 400, 400, 1700)):
    """Of unequal sizes, and some empty."""
    return [table.iloc[a:b] for a, b in zip(cuts, [*cuts[1:], None], strict=True)]


def write_folder(tables, folder):
    folder.mkdir()
    for k, table in enumerate(tables):
        table.to_parquet(folder / f"part-{k}.parquet", row_group_size=300)
    return folder


def assert_same_fit(fit, whole):
    assert list(fit.names) == list(whole.names)
    for name in ("coef", "se", "cov", "cov_model", "loglik", "loglik_null"):
        np.testing.assert_allclose(
            getattr(fit, name), getattr(whole, name), rtol=1e-9, atol=1e-13, err_msg=name
        )
    assert str(fit) == str(whole)


def assert_same_table(table, whole):
    pd.testing.assert_frame_equal(table, whole, rtol=1e-9, atol=1e-12)


def kill_a_worker(client):
    """Its nanny starts another."""
    address, pid = next(iter(client.run(os.getpid).items()))
    os.kill(pid, signal.SIGKILL)
    return address
