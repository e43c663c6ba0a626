"""The interface between the analyses and whatever computes their likelihoods."""

from typing import NamedTuple, Protocol

from fastsurv_kernels.cox.data import CoxData
from fastsurv_kernels.cox.derived_data import ExtraColumns
from fastsurv_kernels.cox.likelihood import Likelihood
from fastsurv_kernels.rows.draws import Draws
from fastsurv_kernels.runtime.arrays import Array, Floats


class Fitter(Protocol):
    """Refits a Breslow or Efron model to bootstrap replicates. Each thread needs its own."""

    def fit(self, part: slice) -> Floats:
        """(replicates, p) estimates. NaN for a replicate that needs more care."""


class ColumnScores(NamedTuple):
    """For q new columns, each added alone with a coefficient of zero."""

    score: Floats
    information: Floats
    magnitude: Floats
    cross: Floats
    """(q, p) the information with the model's own columns."""


class Scorer(Protocol):
    """Scores new columns against one Breslow or Efron fit. Threads may share it."""

    @property
    def own_score(self) -> Floats: ...

    @property
    def own_magnitude(self) -> Floats: ...

    @property
    def own_information(self) -> Floats: ...

    def scores(self, columns: ExtraColumns) -> ColumnScores:
        """`columns` come from the same backend, keep none of the model's, and number 4k."""


class Backend(Protocol):
    name: str
    threaded: bool
    """Whether batches should run on every core, or else on the calling thread alone."""

    def likelihood(self, data: CoxData, ties: str, one_of_many: bool = False) -> Likelihood:
        """For "exact" and "discrete", `data.weight` must equal `data.frequency`.

        `one_of_many` says that other threads are at work on other likelihoods.
        """

    def fitter(self, data: CoxData, draws: Draws, efron: bool, start: Floats) -> Fitter: ...

    def columns(self, data: CoxData, kept: Array, count: int) -> ExtraColumns: ...

    def scorer(self, data: CoxData, efron: bool, beta: Floats) -> Scorer | None:
        """None if it would not be accurate at these coefficients."""

    def most_at_once(self, data: CoxData, columns_each: int) -> int | None:
        """How many replicates of so many columns make a batch, where free memory decides that."""
