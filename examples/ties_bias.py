"""The bias of each treatment of ties as recorded times get coarser. Prints a Markdown table."""

import numpy as np

import fastsurv as fs

METHODS = ("breslow", "efron", "exact", "discrete")
LOG_HAZARD_RATIO = 1.0


def mean_estimates(unit: float, n_replicates: int) -> list[str]:
    """Two arms of 200, with a control hazard of 1, followed to time 1."""
    studies = [
        fs.simulation_study(
            400,
            [LOG_HAZARD_RATIO],
            covariates="arm",
            follow_up=1,
            round_to=unit,
            ties=ties,
            n_replicates=n_replicates,
            rng=1,
        )
        for ties in METHODS
    ]
    tables = [study.summary().iloc[0] for study in studies]
    error = np.max([table.bias_mc_error for table in tables])
    return [*(f"{t.bias:+.3f} ({t.coverage:.0%})" for t in tables), f"{error:.3f}"]


if __name__ == "__main__":
    print(f"| distinct times | {' | '.join(METHODS)} | Monte Carlo error |")
    print("| --- " * 6 + "|")
    for count in (1000, 50, 20, 10, 5, 2, 1):
        print(f"| {count} | {' | '.join(mean_estimates(1 / count, 2000))} |")
