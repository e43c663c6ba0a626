import json

import fastsurv as fs

FORMULA = "Surv(time, status) ~ hb + age"


def test_bootstrap(run, csv, myeloma):
    arguments = (
        "bootstrap",
        csv,
        FORMULA,
        "--interval",
        "bca",
        "--strata",
        "sex",
        "--cluster",
        "patient",
        "--ties",
        "exact",
        "--n-resamples",
        400,
    )
    record = json.loads(run(*arguments, "--json").out)
    fit = fs.coxph(FORMULA, myeloma, ties="exact")
    boot = fs.bootstrap(
        fit, n_resamples=400, cluster=myeloma.patient, strata=myeloma.sex, rng=record["rng"]
    )
    assert record["se"] == boot.se.tolist()
    report = run(*arguments, "--rng", 1).out
    assert "400 replicates by cluster within 2 strata, bca intervals" in report
    assert "--rng 1" in report


def test_permutation_test(run, csv, myeloma):
    arguments = (
        "permutation-test",
        csv,
        FORMULA,
        "--term",
        "hb",
        "--alternative",
        "less",
        "--rng",
        5,
    )
    record = json.loads(run(*arguments, "--json").out)
    test = fs.permutation_test(fs.coxph(FORMULA, myeloma), "hb", alternative="less", rng=5)
    assert (record["statistic"], record["pvalue"], record["mc_error"]) == (
        test.statistic,
        test.pvalue,
        test.mc_error,
    )
    assert "Null hypothesis" in run(*arguments).out


def test_sample_size(run):
    arguments = "sample-size", "--hazard-ratio", 0.57, "--power", 0.9
    assert run(*arguments).out == f"{fs.sample_size(0.57, power=0.9)}\n"
    record = json.loads(
        run(*arguments, "--survival", 0.7, "--survival", 0.57, "--survival", 0.45, "--json").out
    )
    assert (
        record["patients"] == fs.sample_size(0.57, power=0.9, survival=[0.7, 0.57, 0.45]).patients
    )
    result = run("sample-size", "--hazard-ratio", -1)
    assert (result.status, result.err.count("\n")) == (1, 1)
