"""Draw many data sets in blocks, and measure how their estimates perform."""

from dataclasses import dataclass

import numpy as np

from fastsurv._many.batch import BatchJob
from fastsurv._many.simulation.scenario import Drawn, Scenario
from fastsurv._models.cox.fitting import Settings
from fastsurv._output.coefficients import wald_interval
from fastsurv_kernels.runtime.arrays import Floats

# Data sets are drawn in blocks of about this many rows. A change would change the replicates.
_BLOCK_ROWS = 1 << 15


@dataclass
class Simulator:
    scenario: Scenario
    seed: int
    ties: str
    settings: Settings

    def __call__(self, part: slice) -> Floats:
        """For each data set: whether its fit converged, its events, estimates and errors."""
        scenario, used = self.scenario, part.stop - part.start
        drawn = draw_block(scenario, self.seed, part.start // block_size(scenario))
        arrays = {"time": drawn.time[:used], "event": drawn.status[:used], "X": drawn.X[:used]}
        if self.settings.robust:
            arrays["cluster"] = np.broadcast_to(scenario.cluster, (used, scenario.n))
        job = BatchJob(arrays, self.ties, True, self.settings)
        job.run(slice(0, used))
        fits = job.result()
        return np.column_stack([fits.converged, arrays["event"].sum(axis=1), fits.coef, fits.se])


def fingerprint(scenario: Scenario, seed: int) -> Floats:
    """A scenario may hold a function, so it is known by what it draws."""
    drawn = draw_block(scenario, seed, 0)
    totals = np.log1p(drawn.time).sum(), drawn.status.sum(), np.abs(drawn.X).sum()
    return np.append(scenario.coef, totals)


def block_size(scenario: Scenario) -> int:
    return max(_BLOCK_ROWS // scenario.n, 1)


def draw_block(scenario: Scenario, seed: int, block: int) -> Drawn:
    return scenario.draw(np.random.default_rng([seed, block]), block_size(scenario))


def performance(truth: Floats, coef: Floats, se: Floats, level: float) -> dict[str, Floats]:
    """Of the estimates and errors (replicates, p), with Monte Carlo errors."""
    if len(coef) < 2:
        coef = se = np.full((2, len(truth)), np.nan)
    count, spread = len(coef), coef.std(axis=0, ddof=1)
    lower, upper = wald_interval(coef.ravel(), se.ravel(), level).T.reshape(2, *coef.shape)
    columns = {
        "truth": truth,
        "bias": coef.mean(axis=0) - truth,
        "bias_mc_error": spread / np.sqrt(count),
        "empirical_se": spread,
        "empirical_se_mc_error": spread / np.sqrt(2 * (count - 1)),
        "mean_se": se.mean(axis=0),
    }
    hits = {
        "coverage": (lower <= truth) & (truth <= upper),
        "power": (lower > 0) | (upper < 0),
    }
    for name, hit in hits.items():
        share = np.where(np.isnan(spread), np.nan, hit.mean(axis=0))
        columns |= {name: share, f"{name}_mc_error": np.sqrt(share * (1 - share) / count)}
    return columns
