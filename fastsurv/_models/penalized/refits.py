"""Refit a penalised model to bootstrap replicates, at one penalty."""

from zlib import crc32

import numpy as np

from fastsurv._models.penalized.fitted import PathState
from fastsurv._models.penalized.fitting import in_user_units, pose
from fastsurv._models.protocols.refits import OneByOne
from fastsurv._models.protocols.resamples import Resamples
from fastsurv_kernels.penalized.path import solve_path
from fastsurv_kernels.runtime.arrays import Floats


class PathRefits(OneByOne):
    """Each replicate standardises its own columns, as a fit to its rows would."""

    def __init__(self, state: PathState, level: float) -> None:
        self._model, posed, self._settings, self._factors = state
        self.population, self.columns, self._level = self._model.population, ~posed.aliased, level

    @property
    def settings(self) -> str:
        own, factors = self._settings, crc32(self._factors.astype(np.float32).tobytes())
        return f"{self._level:.8g}, {own.l1_ratio:g}, {own.standardize}, factors {factors:x}"

    def refit(self, resamples: Resamples, replicate: int) -> Floats:
        if (drawn := resamples.drawn(self._model.data.sets, replicate)) is None:
            return self.failed("no events")
        model, settings = self._model.resampled(drawn), self._settings
        posed = pose(model, self._factors, settings)
        (found,) = solve_path(
            posed.problem, np.array([self._level]), settings.tol, settings.max_iter
        )
        coef = in_user_units(model, posed, found.beta)
        return self.found(coef[self.columns], posed.infinite[self.columns], found.converged)
