import dataclasses

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import fastsurv as fs
from tests.support import OPTIONS, fit_data, simulate


def genotypes(n, count, frequency=0.3, seed=0):
    return np.random.default_rng(seed).binomial(2, frequency, (n, count)).astype(np.int8)


@pytest.mark.parametrize(
    ("ties", "options", "p"),
    [
        ("efron", (), 0),
        ("efron", OPTIONS, 3),
        *(
            (ties, ("start", "strata", "offset", "frequency"), 2)
            for ties in ("efron", "breslow", "exact", "discrete")
        ),
    ],
)
def test_each_candidate_equals_its_own_fit(ties, options, p):
    data, candidates = simulate(0, n=200, p=p, options=options), genotypes(200, 21).astype(float)
    candidates[:, 3] = 1e-30 * (candidates[:, 3] + data.X.sum(axis=1))
    candidates[:, 4] += 1e6
    table = fs.scan(fit_data(data, ties=ties), candidates, refit=True)
    for j, row in table.iterrows():
        fit = fit_data(
            dataclasses.replace(data, X=np.column_stack([candidates[:, j], data.X])), ties=ties
        )
        test = fit.test("x0", method="score")
        assert (row.statistic, row.pvalue_normal) == pytest.approx(
            (test.statistic, test.pvalue), rel=1e-6
        )
        assert (row.coef, row.se) == pytest.approx((fit.coef[0], fit.se[0]), rel=1e-7)
        assert np.sign(row.z) == np.sign(fit.coef[0])
        expected = np.nan if fit.robust else fit.test("x0").statistic
        assert row.lr_statistic == pytest.approx(expected, abs=1e-8, nan_ok=True)


def test_every_kind_of_input(myeloma, tmp_path):
    myeloma.loc[[0, 3], "hb"] = np.nan
    fit, values = fs.coxph("Surv(time, status) ~ hb", myeloma), genotypes(48, 45)
    values[[0, 5, 6], 40] = -9
    gaps = np.where(values < 0, np.nan, values)
    filled = np.where(values < 0, np.nanmean(gaps[myeloma.hb.notna()], axis=0), values)
    expected = fs.scan(fit, filled)
    np.save(tmp_path / "values.npy", values)
    results = [
        fs.scan(fit, np.load(tmp_path / "values.npy", mmap_mode="r"), missing=-9, batch=1),
        *(
            fs.scan(fit, source)
            for source in (
                np.asfortranarray(gaps, np.float32),
                np.ma.masked_less(values, 0),
                pd.DataFrame(gaps).convert_dtypes(),
                pl.DataFrame(gaps),
            )
        ),
    ]
    for table in results:
        np.testing.assert_allclose(
            table[["statistic", "pvalue"]], expected[["statistic", "pvalue"]], rtol=1e-6
        )
        assert table.n_missing.tolist() == [0] * 40 + [2, 0, 0, 0, 0]
    assert fs.scan(fit, myeloma[["bun", "ca"]], refit=0.05).coef.isna().to_dict() == {
        "bun": False,
        "ca": True,
    }


def test_candidates_without_an_estimate_are_reported(myeloma):
    fit = fs.coxph("Surv(time, status) ~ hb + strata(sex)", myeloma)
    candidates = {
        "same": 0.1 + 0 * myeloma.hb,
        "hb": 3 * myeloma.hb,
        "sex": myeloma.sex,
        "none": myeloma.hb * np.nan,
    }
    with pytest.warns(fs.CollinearityWarning, match="4 candidates.*'same', 'hb', 'sex', 'none'"):
        assert fs.scan(fit, candidates).pvalue.isna().all()
    with pytest.warns(fs.ResamplingWarning, match="1 refits have no finite estimate"):
        assert np.isinf(fs.scan(fit, 1 - myeloma.status, refit=True).se[0])
    with pytest.raises(fs.DataError, match="47 rows"):
        fs.scan(fit, np.ones((47, 2)))
    with pytest.raises(fs.DataError, match="'b' is infinite in row 2 "):
        fs.scan(fit, np.where(np.arange(96) == 3, np.inf, 1).reshape(48, 2), names=["a", "b"])


def rare(rng, chance, count):
    return (rng.random((count, len(chance)), np.float32) < chance).view(np.int8).T


@pytest.mark.filterwarnings("ignore::fastsurv.CollinearityWarning")
@pytest.mark.parametrize(
    ("rate", "carriers", "slope"), [(0.03, 30, 0), (0.03, 30, 0.7), (3, 12, 0), (0.3, 20, 0.7)]
)
def test_saddlepoint_pvalues_hold_for_rare_variants(rate, carriers, slope):
    """With a slope, carriers are also those at higher risk."""
    rng, pvalues = np.random.default_rng(1), []
    for _ in range(4):
        data = fs.simulate(2000, [0.7], rate=rate, accrual=1, follow_up=0.5, rng=rng)
        chance = np.exp(slope * data.x0.to_numpy())
        table = fs.scan(
            fs.coxph("Surv(time, status) ~ x0", data),
            rare(rng, chance * carriers / chance.sum(), 10_000),
        )
        pvalues.append(table[["pvalue", "pvalue_normal"]].dropna())
    corrected, normal = (pd.concat(pvalues) < 0.001).mean() / 0.001
    assert 0.4 < corrected < 1.6
    assert normal > 2.2


def test_saddlepoint_against_the_exact_tail():
    """With one event time, a variant's score is its number of cases, which is hypergeometric."""
    n, cases, carriers = 20_000, 400, 150
    event = np.arange(n) < cases
    fit = fs.coxph_arrays(2.0 - event, event, ties="breslow")
    counts = np.array([9, 12, 16])
    variants = np.array(
        [np.isin(np.arange(n), np.arange(cases - k, cases - k + carriers)) for k in counts]
    ).T
    table, law = fs.scan(fit, variants), stats.hypergeom(n, cases, carriers)
    sides = table.pvalue / (law.sf(counts) + law.pmf(counts) / 2)
    # Against the mid-p. Too few cases is so unlikely that it counts only deep in the tail.
    np.testing.assert_allclose(sides, [1, 2, 2], rtol=0.1)
    assert np.all(table.pvalue_normal < law.sf(counts))
    assert fs.scan(fit, variants, saddlepoint=False).pvalue.equals(table.pvalue_normal)


@pytest.mark.filterwarnings("ignore::fastsurv.CollinearityWarning")
@pytest.mark.parametrize("chance", [0.01, 0.05, 0.3])
@pytest.mark.parametrize(
    "design", ["half fail at once", "pairs", "sets of five", "robust", "weights"]
)
def test_pvalues_hold_where_rows_are_not_alike_and_independent(design, chance):
    rng, n = np.random.default_rng(0), 1000
    x = rng.standard_normal(n)
    t, ones = rng.exponential(size=n) / np.exp(x), np.ones(n)
    time, event, options = {
        "half fail at once": (ones, t < np.median(t), {"ties": "discrete"}),
        "pairs": (t, ones, {"strata": np.arange(n) // 2}),
        "sets of five": (t, ones, {"strata": np.arange(n) // 5}),
        "robust": (t, t < 0.02, {"robust": True}),
        "weights": (t, t < 0.1, {"weights": rng.uniform(0.2, 3, n)}),
    }[design]
    table = fs.scan(
        fs.coxph_arrays(time, event, x, **options), rare(rng, np.full(n, chance), 5000)
    ).dropna()
    assert (table.pvalue >= table.pvalue_normal).all()
    assert (table.pvalue < 0.001).sum() <= stats.poisson.isf(0.001, 5)
    assert 0.01 < (table.pvalue < 0.05).mean() < 0.06


def test_a_missing_code_is_matched_in_single_precision(myeloma):
    values = myeloma.bun.where(myeloma.index > 2, -99.9).astype(np.float32)
    for source in (values.to_numpy(), values.to_frame()):
        table = fs.scan(fs.coxph("Surv(time, status) ~ hb", myeloma), source, missing=-99.9)
        assert table.n_missing.tolist() == [3]


@pytest.mark.parametrize("robust", [True, False])
def test_a_copy_of_a_column_is_always_found_collinear(robust):
    for seed in range(100):
        data = simulate(seed, n=60)
        with pytest.warns(fs.CollinearityWarning, match="3 candidates"):
            fs.scan(fit_data(data, robust=robust), data.X)


def test_a_matrix_on_disk_is_only_ever_sliced(myeloma):
    values = np.random.default_rng(0).normal(size=(len(myeloma), 40))

    class OnDisk:
        shape, dtype = values.shape, values.dtype

        def __getitem__(self, index):
            assert values[index].shape[1] <= 16
            return values[index]

        def __array__(self, *_, **__):
            raise AssertionError("read whole")

    fit = fs.coxph("Surv(time, status) ~ hb", myeloma)
    np.testing.assert_allclose(
        fs.scan(fit, OnDisk(), batch=16).statistic, fs.scan(fit, values).statistic, rtol=1e-12
    )
