"""A fit and its usual checks, and what the slower analyses cost at registry size."""

import numpy as np
import pandas as pd
import pytest

import fastsurv as fs
from benchmarks import peers, workloads
from benchmarks.costs import median_seconds

STEPS = {
    "martingale residuals": lambda fit: fit.residuals("martingale"),
    "delta-betas": lambda fit: fit.residuals("dfbeta"),
    "proportional hazards test": lambda fit: fit.ph_test(),
    "concordance": lambda fit: fit.concordance(),
}


@pytest.fixture(scope="module")
def data():
    return workloads.registry()


def fitting(data, **options):
    time, status, X = data["time"], data["status"], peers.matrix(data)
    return lambda: fs.coxph_arrays(time, status, X, **options)


def rust(data):
    from survival.regression import cox_zph, coxph_fit

    time, status, X = data["time"], data["status"].astype(np.int32), peers.matrix(data)

    def run():
        fit = coxph_fit(time, status, X, method="efron")
        test, concordance = cox_zph(fit).global_test.chisq, np.ravel(fit.concordance.concordance)
        return [fit.residuals[0], fit.dfbeta()[0][0], test, concordance[0]]

    return run


def in_r(r, data):
    peers.r_frame(r, data)
    parts = "resid(f)[1], resid(f, 'dfbeta')[1], tail(cox.zph(f)$table, 1)[1], f$concordance[6]"
    return lambda: r.numbers(f"{{f <- coxph({peers.formula(data)}, d, x = TRUE); c({parts})}}")


@pytest.mark.parametrize("name", ["survival (Rust)", "R"])
def test_fit_and_checks(request, race, data, name):
    # R's score residuals take time quadratic in the rows, so it gets fewer.
    data, goal = (workloads.registry(n=20_000), "none") if name == "R" else (data, "10x")
    fit_once = fitting(data)

    def ours():
        fit = fit_once()
        martingale, dfbeta, test, concordance = (step(fit) for step in STEPS.values())
        return [martingale[0], dfbeta[0, 0], test["statistic"]["GLOBAL"], concordance.estimate]

    peer = in_r(request.getfixturevalue("r"), data) if name == "R" else rust(data)
    answers = race(
        f"registry, {len(data['time']):,} rows, fit and four checks", goal, ours, name, peer
    )
    np.testing.assert_allclose(*answers, rtol=1e-5)


def test_each_check(results, data):
    fit_once = fitting(data)
    fit = fit_once()
    own, *others = median_seconds(fit_once, *(lambda s=step: s(fit) for step in STEPS.values()))
    for name, seconds in zip(STEPS, others, strict=True):
        results.figures.append((f"registry: {name} / fit time", f"{seconds / own:.1f}", "≤ 3"))


def test_slower_analyses(results, data):
    table, formula = pd.DataFrame(data), peers.formula(data)
    fit = fs.coxph(formula, table)
    jobs = {
        "Firth fit": lambda: fs.coxph(formula, table, firth=True),
        "fit with an effect in log(time())": lambda: fs.coxph(f"{formula} + x0:log(time())", table),
        "survival of every row at 5 times": lambda: fit.predict_survival(
            table, 500 * np.arange(1, 6)
        ),
        "adjusted curves of two groups": lambda: fit.adjusted_survival(table, by="x1"),
        "Gönen-Heller concordance": lambda: fit.concordance(method="gonen-heller"),
    }
    for name, job in jobs.items():
        results.figures.append(
            (f"registry: {name}", f"{median_seconds(job, rounds=1)[0]:.2g} s", "none")
        )
