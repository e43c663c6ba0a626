"""A lazy table may give its rows in another order each time, so every analysis reads it once."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import fastsurv as fs
from fastsurv._data.files.formats import TableFile
from tests.support import assert_close

RNG, N = np.random.default_rng(1), 240
TABLE = pl.DataFrame(
    {
        "id": np.arange(N),
        "dose": RNG.normal(size=N),
        "age": np.where(RNG.random(N) < 0.05, np.nan, RNG.uniform(40, 80, N)),
        "arm": RNG.integers(2, size=N),
        "site": RNG.integers(6, size=N),
        "w": RNG.integers(1, 3, N),
        "time": RNG.integers(1, 40, N),
        "why": (why := RNG.integers(3, size=N)),
        "status": (why > 0) * 1,
        "spent": np.full(N, 7),
        "unwanted": np.zeros(N),
    }
)
MODEL, GROUPS = "Surv(time, status) ~ dose + arm", "Surv(time, status) ~ arm"
CAUSES, BY_ARM, ONLY = "Surv(time, why) ~ dose", "Surv(time, why) ~ arm", "Surv(time, status)"
COX = fs.coxph(MODEL, TABLE)
VISITS = {"id": [1, 2], "day": [1, 1], "hb": [9.0, 8.0]}

ANALYSES = {
    "coxph": lambda d: fs.coxph(MODEL, d, weights="w", cluster="site").se,
    "clogit": lambda d: fs.clogit("status ~ dose + strata(site)", d).coef,
    "coxnet": lambda d: fs.coxnet(MODEL, d, penalties=[0.001]).coef,
    "stepwise": lambda d: fs.stepwise(MODEL + " + age", d, keep="dose").fit.coef,
    "fractional": lambda d: fs.fractional_polynomials(GROUPS + " + age", d).fit.coef,
    "kaplan_meier": lambda d: fs.kaplan_meier(GROUPS, d, weights="w").at(9).survival,
    "pseudo": lambda d: fs.pseudo_regression(MODEL, d, 9, cluster="id").se,
    "cure": lambda d: fs.aft(MODEL, d, cure="age", dist="exponential").loglik,
    "distributions": lambda d: (
        fs.compare_distributions(MODEL, d, dists=["weibull", "gompertz"]).aic
    ),
    "rates": lambda d: fs.compare_rates(GROUPS, d, frequency="w").statistic,
    "turnbull": lambda d: fs.turnbull(GROUPS, d, frequency="w").at(9).survival,
    "incidence": lambda d: fs.cumulative_incidence(BY_ARM, d, weights="w").at(9).incidence,
    "gray": lambda d: fs.gray_test(BY_ARM, d, frequency="w").statistic,
    "pepe_mori": lambda d: fs.pepe_mori_test(BY_ARM, d).statistic,
    "fine_gray": lambda d: fs.fine_gray(CAUSES, d, censoring_by="arm", cluster="id").se,
    "cause_specific": lambda d: fs.cause_specific(CAUSES, d, weights="w").summary().coef,
    "cause cure": lambda d: (
        fs.cause_specific(CAUSES, d, dist="exponential", cure="arm").fits[1].loglik
    ),
    "recurrent": lambda d: fs.recurrent_coxph(MODEL, d, subject="id", weights="w").se,
    "marginal": lambda d: fs.marginal_coxph({"a": ONLY, "b": "Surv(time, why == 1)"}, "dose", d).se,
    "mean": lambda d: fs.mean_cumulative(GROUPS, d, subject="id", weights="w").at(9)["mean"],
    "states": lambda d: fs.state_probabilities(BY_ARM, d, subject="id", weights="w").at(9).se,
    "multistate": lambda d: fs.multistate_coxph(CAUSES, d, subject="id", state="spent").se,
    "frailty": lambda d: fs.frailty(MODEL, d, group="site", variance=0.5).frailties().iloc[:, -1],
    "institutions": lambda d: (
        fs.compare_institutions(MODEL, d, group="site", time=9).test().statistic
    ),
    "ipcw": lambda d: fs.ipcw_coxph(MODEL, d, censoring="age", cuts=4).se,
    "ipcw curves": lambda d: fs.ipcw_kaplan_meier(GROUPS, d, censoring="dose").at(9).survival,
    "extremes": lambda d: fs.censoring_extremes(MODEL, d, censoring="Surv(time, why == 0)").coef,
    "sensitivity": lambda d: fs.censoring_sensitivity(MODEL, d, censoring="age").correlation,
    "concordance": lambda d: COX.concordance(d, weights="w").estimate,
    "brier": lambda d: COX.brier_score([9], d, weights="w").iloc[:, 1],
    "adjusted": lambda d: COX.adjusted_survival(d, [9], by="arm", weights="w").survival,
    "by group": lambda d: COX.adjusted_survival(d, [9], by="site", standardize=False).survival,
}


def by_row(fit, predict):
    return lambda d: np.sort(np.ravel(predict(fit(), d)))


ANALYSES |= {
    "cure rows": by_row(
        lambda: fs.aft(GROUPS, TABLE, cure="dose", dist="exponential"),
        lambda fit, d: fit.predict_survival(d, [9]).survival,
    ),
    "incidence rows": by_row(
        lambda: fs.cause_specific(CAUSES, TABLE),
        lambda fit, d: fit.predict_incidence(d, [9]).incidence,
    ),
    "parametric incidence rows": by_row(
        lambda: fs.cause_specific(CAUSES, TABLE, dist="exponential"),
        lambda fit, d: fit.predict_incidence(d, [9]).incidence,
    ),
    "state rows": by_row(
        lambda: fs.multistate_coxph(CAUSES, TABLE, subject="id"),
        lambda fit, d: fit.predict_states(d, [9]).probability,
    ),
    "frailty rows": by_row(
        lambda: fs.frailty(MODEL, TABLE, group="site", variance=0.5),
        lambda fit, d: fit.predict_survival(d, [9], kind="conditional").survival,
    ),
    "sensitivity rows": by_row(
        lambda: fs.censoring_sensitivity(GROUPS, TABLE, censoring="dose"),
        lambda fit, d: fit.predict_survival(d, [9]).iloc[:, -1],
    ),
}

RESHAPING = {
    "split": lambda d: fs.split_follow_up(ONLY, d, [9]),
    "merge": lambda d: fs.merge_measurements(ONLY, d, VISITS, subject="id", time="day"),
    "recurrent": lambda d: fs.recurrent_rows(ONLY, d, subject="id"),
    "weights": lambda d: fs.censoring_weights(ONLY, d, censoring="dose", cuts=3),
}


class Shuffling:
    def __init__(self):
        self.reads = 0
        self.lazy = TABLE.lazy().map_batches(self._shuffle, projection_pushdown=False)

    def _shuffle(self, table):
        self.reads += 1
        return table.sample(fraction=1, shuffle=True, seed=self.reads)


pytestmark = pytest.mark.filterwarnings("ignore::fastsurv.ConvergenceWarning")


@pytest.mark.parametrize("name", ANALYSES)
def test_a_lazy_table_is_collected_once(name):
    source = Shuffling()
    broken = source.lazy.with_columns(unwanted=pl.col("id").cast(pl.String).str.to_date())
    assert_close(ANALYSES[name](broken), ANALYSES[name](TABLE), 1e-6)
    assert source.reads == 1


@pytest.mark.parametrize("name", RESHAPING)
def test_reshaping_collects_once(name):
    source = Shuffling()
    got, expected = (RESHAPING[name](d).sort("id", "start") for d in (source.lazy, TABLE))
    pd.testing.assert_frame_equal(got.to_pandas(), expected.to_pandas())
    assert source.reads == 1


@pytest.mark.parametrize("name", [*ANALYSES, *RESHAPING])
def test_a_file_is_read_once(name, tmp_path, monkeypatch):
    TABLE.write_csv(tmp_path / "data.csv")
    reads, read = [], TableFile.read
    monkeypatch.setattr(TableFile, "read", lambda *given: reads.append(1) or read(*given))
    (ANALYSES if name in ANALYSES else RESHAPING)[name](tmp_path / "data.csv")
    assert len(reads) == 1


def test_a_lazy_table_that_fails_gives_our_error():
    broken = TABLE.lazy().with_columns(dose=pl.col("id").cast(pl.String).str.to_date())
    with pytest.raises(fs.DataError, match="cannot be computed"):
        fs.coxph(MODEL, broken)


def test_a_lazy_table_cannot_vouch_for_a_fits_rows():
    with pytest.warns(fs.DataWarning, match="data is a lazy table"):
        fs.bootstrap(COX, n_resamples=5, cluster="site", data=TABLE.lazy(), rng=1)
    with pytest.warns(fs.DataWarning, match="candidates is a lazy table"):
        fs.scan(COX, TABLE.lazy().select("w"))
