"""Simulated survival data."""

from typing import TYPE_CHECKING, Any

from fastsurv._base.options import check_rng
from fastsurv._many.simulation.scenario import Scenario

if TYPE_CHECKING:
    import pandas as pd


def simulate(
    n: int,
    coef: Any = (),
    *,
    covariates: Any = "normal",
    baseline: str = "exponential",
    rate: Any = 1.0,
    shape: float | None = None,
    cuts: Any = None,
    accrual: float = 0.0,
    follow_up: float | None = None,
    dropout: float = 0.0,
    round_to: float | None = None,
    delay: Any = 0.0,
    frailty: float = 0.0,
    frailty_dist: str = "gamma",
    cluster_size: int = 1,
    rng: Any = None,
) -> "pd.DataFrame":
    """Draw n people whose hazard is frailty · baseline(t) · exp(x · coef).

    Returns the columns time, status and the covariates; with accrual also entry, the calendar time
    from which `time` runs; and with clusters, cluster.

    Args:
        n: The number of rows.
        coef: Log hazard ratios: a dict by name, or a list for x0, x1, ...
        covariates: ``"normal"``, ``"binary"``, ``"arm"`` (exactly half are 1) or the chance of a 1:
            one for all, a list or a dict. Or an (n, p) matrix, or a function of (rng, n) for one.
        baseline: ``"exponential"`` (hazard `rate`), ``"weibull"`` (rate · shape · t^(shape - 1)),
            ``"gompertz"`` (rate · exp(shape · t)) or ``"piecewise"`` (a list of rates).
        rate: See `baseline`.
        shape: See `baseline`.
        cuts: The times at which a piecewise rate changes.
        accrual: People enter evenly over this long.
        follow_up: The study ends this long after accrual does. By default it never ends.
        dropout: The rate of independent censoring.
        round_to: Times are rounded up to multiples of this.
        delay: An effect starts at this time, and is zero before: one for all, a list or a dict.
        frailty: The variance of a gamma frailty with mean 1, or of the log of a lognormal one.
        frailty_dist: ``"gamma"`` or ``"lognormal"``.
        cluster_size: This many neighbouring rows share a frailty.
        rng: A seed or a NumPy Generator.
    """
    options = dict(locals())
    del options["rng"]
    scenario = Scenario(**options)
    return scenario.frame(scenario.draw(check_rng(rng), 1), 0)
