"""Size a trial by formula, then see what a delayed effect does to its power.

python examples/simulation_study.py [REPLICATES]
"""

import sys

import numpy as np

import fastsurv as fs

HAZARD_RATIO, MEDIAN, ACCRUAL, FOLLOW_UP = 0.7, 20, 18, 12


def study(n_replicates: int) -> None:
    size = fs.sample_size(
        HAZARD_RATIO, power=0.9, median=MEDIAN, accrual=ACCRUAL, follow_up=FOLLOW_UP
    )
    print(size, end="\n\n")
    print("delay  power  (Monte Carlo error)  hazard ratio found")
    for delay in (0, 2, 4, 6):
        trials = fs.simulation_study(
            size.patients,
            [np.log(HAZARD_RATIO)],
            covariates="arm",
            rate=np.log(2) / MEDIAN,
            accrual=ACCRUAL,
            follow_up=FOLLOW_UP,
            delay=delay,
            n_replicates=n_replicates,
            rng=1,
        )
        row, found = trials.summary().iloc[0], np.exp(trials.coef.mean())
        print(f"{delay:5}  {row.power:.3f}  ({row.power_mc_error:.3f}) {found:31.3f}")


if __name__ == "__main__":
    study(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000)
