"""What a robust fit knows of its baseline's errors, and what it must say that it does not."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from fastsurv._base.errors import InferenceWarning, warn
from fastsurv_kernels.runtime.arrays import Array, Floats

if TYPE_CHECKING:
    from fastsurv._models.cox.baseline.influence import BaselineInfluence, Nesting


class ModelBased:
    """For a robust fit whose baseline has only its model-based variance."""

    def __init__(self, reason: str) -> None:
        self._reason = reason

    def check(self, strata: Array) -> None:
        warn(
            f"The fit is robust, but these errors are not, because {self._reason}. They take the "
            "baseline's rows as independent and its weights as counts, and can be far too small.",
            InferenceWarning,
        )


class RobustBaseline:
    """Methods are "breslow" and "efron". A fit in memory has each unit's influence, and one that
    was saved or made in blocks only the `steps` that follow from it."""

    def __init__(
        self,
        nesting: "Nesting",
        steps: dict[str, Floats],
        find_influence: "Callable[[str], BaselineInfluence] | None" = None,
    ) -> None:
        self.nesting, self._steps, self._find_influence = nesting, steps, find_influence
        self._influence: dict[str, BaselineInfluence] = {}

    @property
    def has_rows(self) -> bool:
        return self._find_influence is not None

    def steps(self, method: str) -> Floats:
        """See `BaselineInfluence.steps`."""
        if method not in self._steps:
            influence = self.influence(method)
            assert influence is not None
            self._steps[method] = influence.steps()
        return self._steps[method]

    def influence(self, method: str) -> "BaselineInfluence | None":
        if self._find_influence and method not in self._influence:
            self._influence[method] = self._find_influence(method)
        return self._influence.get(method)

    def check(self, strata: Array) -> None:
        if np.isin(strata, np.flatnonzero(self.nesting.lone)).any():
            warn(
                "A stratum lies within one cluster, which says nothing of how its baseline would "
                "vary between clusters. These errors take that stratum's rows as independent.",
                InferenceWarning,
            )
