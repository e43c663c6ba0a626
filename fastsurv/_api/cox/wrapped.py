"""The base of results that are a Cox fit to rearranged rows."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from numpy.typing import ArrayLike

from fastsurv._api.abilities import Saved
from fastsurv._api.cox.result import CoxFit
from fastsurv._api.regression import Regression
from fastsurv._base.options import check_choice
from fastsurv._data.formula.replay import Coding
from fastsurv._data.rows.design import Term
from fastsurv._models.inference.hypotheses import TestResult
from fastsurv._output.results import Result, RowSummary
from fastsurv._output.storage.parts import read_summary
from fastsurv._output.storage.record import Record
from fastsurv_kernels.runtime.arrays import Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WrappedCox(Regression, Saved, Result):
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

    @property
    def _codings(self) -> list[Coding]:
        return self._cox._codings


def wrapping(fit: CoxFit, rows: RowSummary) -> dict[str, Any]:
    """The fields of a `WrappedCox`."""
    own = {"_cox": fit, **rows.fields}
    return own | {f.name: getattr(fit, f.name) for f in fields(WrappedCox) if f.name not in own}


def read_wrapping(content: Record) -> dict[str, Any]:
    rows, fit = read_summary(content.record("rows")), CoxFit._read(content.record("cox"))
    content.require("cox", rows.formula and fit._predictor.coding.recipe)
    return wrapping(fit, rows)
