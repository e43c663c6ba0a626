"""Inference for a study of 48 patients that does not lean on large-sample theory.

python examples/bootstrap_and_permutation.py [RESAMPLES]
"""

import sys

import numpy as np

import fastsurv as fs


def analyse(n_resamples: int) -> None:
    fit = fs.coxph("Surv(time, status) ~ bun + hb + protein", fs.datasets.myeloma())
    print(fit, end="\n\n")

    boot = fs.bootstrap(fit, n_resamples=n_resamples, rng=1)
    print("Bootstrap, with BCa limits:", boot.summary(method="bca").round(4).to_string(), sep="\n")
    low, high = np.ravel(boot.confint(statistic=lambda coef: np.exp(10 * coef[0] - 2 * coef[1])))
    print(f"Hazard ratio for 10 more of bun and 2 less of hb: {low:.2f} to {high:.2f}\n")

    test = fs.permutation_test(fit, fit.names, adjust="max-t", n_resamples=n_resamples, rng=1)
    print("Permutation tests, adjusted for their number:", test.summary().round(4), sep="\n")


if __name__ == "__main__":
    analyse(int(sys.argv[1]) if len(sys.argv) > 1 else 9_999)
