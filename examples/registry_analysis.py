"""A registry study from file to report, on a million simulated patients.

python examples/registry_analysis.py [ROWS]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import fastsurv as fs

MODEL = "Surv(days, died) ~ treated + ns(age, df=3) + stage + strata(region)"


def simulate_registry(n: int) -> pd.DataFrame:
    """Treatment has a hazard ratio of 0.8, but goes more often to the sicker patients."""
    rng = np.random.default_rng(1)
    age, stage = rng.normal(65, 11, n), rng.integers(3, size=n)
    treated = rng.random(n) < 0.2 + 0.25 * stage
    rows = fs.simulate(
        n,
        [np.log(0.8), 0.04, 0.6],
        covariates=np.column_stack([treated, age - 65, stage]),
        rate=1e-4,
        accrual=3000,
        follow_up=650,
        round_to=1,
        rng=rng,
    )
    columns = {"days": rows.time, "died": rows.status, "treated": treated, "age": age}
    labels = {"stage": np.array(["I", "II", "III"])[stage], "region": rng.integers(8, size=n)}
    return pd.DataFrame(columns | labels)


def analyse(folder: Path, n: int) -> None:
    simulate_registry(n).to_parquet(folder / "registry.parquet")
    registry = pd.read_parquet(folder / "registry.parquet")

    print("Unadjusted, the treatment looks harmful:")
    print(fs.kaplan_meier("Surv(days, died) ~ treated", registry).at([1825]), end="\n\n")

    fit = fs.coxph(MODEL, registry)
    print(fit, fit.ph_test().round(3), fit.concordance(), sep="\n\n", end="\n\n")

    print("With both groups given the registry's mix of patients:")
    print(fit.adjusted_survival(registry, [1825], by="treated"), end="\n\n")

    fit.save(folder / "model.json")
    patient = {"treated": True, "age": 70, "stage": "II", "region": 3}
    print(fs.load(folder / "model.json").predict_survival(patient, [365, 1825]))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        analyse(Path(name), int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000)
