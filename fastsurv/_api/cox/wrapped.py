"""The base of results that are a Cox fit to rearranged rows."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar

from numpy.typing import ArrayLike

from fastsurv._api.cox.result import CoxFit
from fastsurv._base.options import check_choice
from fastsurv._data.rows.design import Term
from fastsurv._models.inference.hypotheses import TestResult
from fastsurv._output.results import Regression, Result, RowSummary
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WrappedCox(Regression, Result):
    coef: Floats
    se: Floats
    cov: Floats
    cov_model: Floats
    loglik: float
    loglik_null: float
    df: int
    n_iter: int
    converged: bool
    ties: str
    robust: bool
    _names: tuple[str, ...]
    _terms: tuple[Term, ...] | None
    _cox: CoxFit

    _ratio: ClassVar[str] = "hazard ratio"
    _RATIO_TITLE: ClassVar[str] = "Hazard"

    @property
    def hazard_ratio(self) -> Floats:
        return self._cox.hazard_ratio

    def confint(self, *, confidence_level: float = 0.95) -> Floats:
        """(p, 2) Wald limits for the coefficients."""
        return self._cox.confint(confidence_level=confidence_level)

    def summary(self, *, confidence_level: float = 0.95) -> "pd.DataFrame":
        """A row for each name: coef, se, hazard_ratio, hr_lower, hr_upper, z and pvalue."""
        return self._cox.summary(confidence_level=confidence_level)

    def test(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        method: str = "wald",
        value: ArrayLike = 0.0,
    ) -> TestResult:
        """As `CoxFit.test`, by the ``"wald"`` or ``"score"`` test, which can be robust."""
        check_choice("method", method, ("wald", "score"))
        return self._cox.test(terms, method=method, value=value)

    def plot(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        confidence_level: float = 0.95,
        labels: Sequence[str] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """A forest plot of the ratios."""
        axes = self._cox.plot(terms, confidence_level=confidence_level, labels=labels, ax=ax)
        axes.set_xlabel(axes.get_xlabel().replace("Hazard", self._RATIO_TITLE))
        return axes


def wrapping(fit: CoxFit, rows: RowSummary) -> dict[str, Any]:
    """The fields of a `WrappedCox`."""
    own = {"_cox": fit, **rows.fields}
    return own | {f.name: getattr(fit, f.name) for f in fields(WrappedCox) if f.name not in own}
