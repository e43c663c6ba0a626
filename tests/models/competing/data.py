"""The data of tests/fixtures/r/competing.R with its results, and simulated competing risks."""

import functools
import json

import numpy as np
import pandas as pd

from tests.support import FIXTURES, r_dataset

TIMES = [1, 24, 120, 300]
NEW = {"age": [60, 80], "male": [0, 1], "hgb": [14, 11]}


@functools.cache
def recorded(topic):
    return json.loads((FIXTURES / "r_competing.json").read_text().replace('"NA"', "NaN"))[topic]


def mgus():
    m = r_dataset("mgus2")
    time = np.where(m.pstat == 1, m.ptime, m.futime)
    return m.assign(
        time=time,
        cause=np.where(m.pstat == 1, 1, 2 * m.death),
        male=(m.sex == "M").astype(int),
        band=np.digitize(m.age, [60, 75]),
        w=0.5 + m.id % 7 / 4,
        entry=np.floor(time * (m.id % 5) / 10),
    )


def illness_death():
    m = mgus()
    ill = m[m.pstat == 1]
    onset = m.time - 0.1 * ((m.pstat == 1) & (m.ptime == m.futime))
    names = np.array(["censor", "pcm", "death"])
    first = m.assign(start=0.0, stop=onset, to=names[m.cause], spent="entry")
    second = ill.assign(start=onset, stop=ill.futime, to=names[2 * ill.death], spent="pcm")
    rows = pd.concat([first, second], ignore_index=True).sample(frac=1, random_state=0)
    return rows.assign(to=pd.Categorical(rows.to, names))


def simulate(seed, n=60, grid=10):
    """Three causes, tied with each other and with censoring unless `grid` is None."""
    rng = np.random.default_rng(seed)
    x, b = rng.standard_normal(n), rng.integers(2, size=n)
    hazards = np.array(
        [np.full(n, 0.7), np.exp(0.5 * x - 0.4 * b), 0.5 * np.exp(-x), np.full(n, 0.2)]
    )
    times = rng.exponential(1 / hazards)
    time = times.min(axis=0)
    columns = {
        "time": time if grid is None else np.ceil(time * grid),
        "cause": times.argmin(axis=0),
        "site": rng.integers(3, size=n),
        "centre": rng.integers(2, size=n),
        "family": rng.integers(n // 3, size=n),
        "w": rng.uniform(0.3, 3, n),
        "f": rng.integers(1, 4, size=n),
        "o": rng.normal(1, 0.4, n),
    }
    return pd.DataFrame({"x": x, "b": b, **columns})


def by_time(table, value, n_outcomes):
    """From the layout of `at` to R's: a row for each group and time, a column for each outcome."""
    n_times = table.time.nunique()
    return (
        table[value]
        .to_numpy()
        .reshape(-1, n_outcomes, n_times)
        .transpose(0, 2, 1)
        .reshape(-1, n_outcomes)
    )
