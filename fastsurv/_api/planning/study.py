"""A simulation study of the Cox model: bias, coverage and power."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._api.planning.simulate import simulate
from fastsurv._base.errors import OptionError, ResamplingWarning, suggestion, warn
from fastsurv._base.options import check_choice, check_count, check_flag
from fastsurv._many.replicates.checkpoint import Identity
from fastsurv._many.replicates.run import Run
from fastsurv._many.replicates.task import Task
from fastsurv._many.simulation.scenario import Scenario
from fastsurv._many.simulation.study import (
    Simulator,
    block_size,
    draw_block,
    fingerprint,
    performance,
)
from fastsurv._models.cox.fitting import check_settings
from fastsurv._models.cox.model import TIES
from fastsurv._output.coefficients import as_frame
from fastsurv._output.report import Report, format_number
from fastsurv._output.results import Reported
from fastsurv_kernels.runtime.arrays import Bools, Floats, read_only
from fastsurv_kernels.runtime.newton import MAX_ITER, TOLERANCE

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SimulationStudy(Reported):
    """Cox fits to simulated data sets. Print it for the report."""

    truth: Floats
    """(p,) the coefficients that made the data."""
    coef: Floats
    """(n_replicates, p)"""
    se: Floats
    converged: Bools
    n_events: Floats
    """(n_replicates,)"""
    ties: str
    _scenario: Scenario
    _seed: int

    @property
    def names(self) -> list[str]:
        return list(self._scenario.names)

    @property
    def n_replicates(self) -> int:
        return len(self.converged)

    @property
    def n_failed(self) -> int:
        return int(np.count_nonzero(~self.converged))

    def data(self, k: int) -> "pd.DataFrame":
        """Replicate k's data, as `simulate` gives them."""
        if check_count("k", k, 0) >= self.n_replicates:
            raise OptionError(f"k must be below n_replicates, {self.n_replicates}, not {k}.")
        block, place = divmod(int(k), block_size(self._scenario))
        return self._scenario.frame(draw_block(self._scenario, self._seed, block), place)

    def summary(self, *, confidence_level: float = 0.95) -> "pd.DataFrame":
        """A row for each name, over the replicates that converged.

        The columns are truth; bias, empirical_se, coverage and power, each with its Monte Carlo
        error in a column ending _mc_error; and mean_se. Coverage is that of the Wald interval, and
        power is how often that leaves out zero.
        """
        return as_frame(self.names, self._columns(confidence_level))

    def _columns(self, confidence_level: float) -> dict[str, Floats]:
        kept = self.converged
        return performance(self.truth, self.coef[kept], self.se[kept], confidence_level)

    def _describe_failures(self) -> str:
        return (
            f"{self.n_failed:,} of {self.n_replicates:,} replicates lack a finite estimate of some "
            "coefficient, and are left out of the summary. See `converged`."
        )

    def _report(self) -> Report:
        columns = self._columns(0.95)

        def cell(name: str, j: int) -> str:
            error = columns.get(f"{name}_mc_error")
            return format_number(columns[name][j]) + ("" if error is None else f" ({error[j]:.4f})")

        keys = [name for name in columns if not name.endswith("_mc_error")]
        table = [["", *(key.replace("_", " ") for key in keys)]]
        table += [[name, *(cell(key, j) for key in keys)] for j, name in enumerate(self.names)]
        line = f"{self.n_replicates:,} data sets of {self._scenario.n:,} rows"
        line += f", with {self.n_events.mean():,.1f} events on average"
        after = [
            "Monte Carlo errors are in brackets. Coverage and power are of 95% Wald intervals."
        ]
        warnings = [self._describe_failures()] if self.n_failed else []
        title = f"Simulation study of the Cox model, ties={self.ties!r}"
        return Report(title, [line], table, after, warnings=warnings)


def simulation_study(
    n: int,
    coef: Any,
    *,
    n_replicates: int = 1000,
    ties: str = "efron",
    robust: bool = False,
    rng: Any = None,
    progress: bool | None = None,
    executor: Any = None,
    checkpoint: Any = None,
    **scenario: Any,
) -> SimulationStudy:
    """Simulate many data sets, and fit a Cox model with all the covariates to each.

    `n`, `coef` and any further options are those of `simulate`. The same `rng` gives the same data
    sets whatever the `ties` method, and more replicates only add to them. With `robust`, standard
    errors are clustered on the rows that share a frailty. `executor` and `checkpoint` are as in
    `bootstrap`.
    """
    defaults = {k: v for k, v in (simulate.__kwdefaults__ or {}).items() if k != "rng"}
    for name in scenario.keys() - defaults.keys():
        raise OptionError(f"There is no option {name!r}. {suggestion(name, defaults, 'options')}")
    run = Run("simulation", executor, checkpoint, progress)
    recipe, seed = Scenario(n, coef, **defaults | scenario), run.seed(rng)
    count, size = check_count("n_replicates", n_replicates, 2), block_size(recipe)
    if not recipe.names:
        raise OptionError("A study needs at least one coefficient.")
    check_choice("ties", ties, TIES)
    settings = check_settings(check_flag("robust", robust), None, MAX_ITER, TOLERANCE, "cpu")
    options = {"n": recipe.n, "n_replicates": count, "ties": ties, "robust": settings.robust}
    run.begin(lambda: Identity(options, 0, fingerprint(recipe, seed)))
    p = len(recipe.names)
    rows = run.fill(Task(partial(Simulator, recipe, seed, ties, settings), count, 2 + 2 * p, size))
    converged, n_events = rows[:, 0] == 1, rows[:, 1].copy()
    estimates, errors = rows[:, 2 : 2 + p].copy(), rows[:, 2 + p :].copy()
    study = SimulationStudy(
        truth=read_only(recipe.coef),
        coef=read_only(estimates),
        se=read_only(errors),
        converged=read_only(converged),
        n_events=read_only(n_events),
        ties=ties,
        _scenario=recipe,
        _seed=seed,
    )
    if study.n_failed:
        warn(study._describe_failures(), ResamplingWarning)
    return study
