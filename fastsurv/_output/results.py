"""What results share: how they print and unpickle, and what follows from their coefficients."""

from dataclasses import dataclass, replace
from inspect import getattr_static, isfunction
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._base.errors import minding_memory
from fastsurv._output.report import Report, describe_dropped
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    from fastsurv._analyses.contrasts import Contrast
    from fastsurv._data.rows.design import Term


class Reported:
    """An immutable value that prints as a report, and shows as a table in a notebook."""

    def __init_subclass__(cls) -> None:
        for name in dir(cls):
            method = getattr_static(cls, name)
            if name[0] != "_" and isfunction(method) and not hasattr(method, "__wrapped__"):
                setattr(cls, name, minding_memory(method))

    def _report(self) -> Report:
        raise NotImplementedError

    def _protect_arrays(self) -> None:
        for value in self.__dict__.values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._protect_arrays()

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


class RowSummary(NamedTuple):
    """What a result says about its rows."""

    formula: str | None
    n: int
    n_events: int
    dropped: dict[str, int]
    missing: dict[str, int]
    n_clusters: int = 0
    n_strata: int = 1

    @property
    def fields(self) -> dict[str, Any]:
        """Those of a `Result`."""
        counts = {"n": self.n, "n_events": self.n_events, "n_dropped": sum(self.dropped.values())}
        return counts | {"formula": self.formula, "_rows": self}

    def describe(self, extra: str = "", events: str = "events") -> list[str]:
        """The formula, the counts with any `extra` ones, and the rows that were dropped."""
        counts = f"n = {self.n:,}, {events} = {self.n_events:,}{extra}"
        counts += f", strata = {self.n_strata:,}" * (self.n_strata > 1)
        counts += f", clusters = {self.n_clusters:,}" * (self.n_clusters > 0)
        return [
            *([" ".join(self.formula.split())] if self.formula else []),
            counts,
            *describe_dropped(self.dropped, self.missing),
        ]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Reported):
    """The analysis of a formula's rows."""

    n: int
    """Rows used, or the sum of their frequencies."""
    n_events: int
    n_dropped: int
    """Input rows left out."""
    formula: str
    _rows: RowSummary
    _warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self._protect_arrays()


class Regression:
    """For a result that has `coef`, `cov`, `_names`, `_terms` and `_ratio`."""

    @property
    def names(self: Any) -> list[str]:
        return list(self._names)

    @property
    def terms(self: Any) -> dict[str, list[str]]:
        """The names of each term's coefficients."""
        return name_terms(self._names, self._terms)

    def contrast(self: Any, weights: Any, *, value: ArrayLike = 0.0) -> "Contrast":
        """Estimate linear combinations of `coef`, and test that they equal `value`.

        `weights` is a dict from names to weights or a vector of p weights; or a list of those.
        """
        from fastsurv._analyses.contrasts import estimate_contrast

        contrast = estimate_contrast(self._names, self.coef, self.cov, weights, value)
        return replace(contrast, _ratio=self._ratio)


def name_terms(names: tuple[str, ...], terms: "tuple[Term, ...] | None") -> dict[str, list[str]]:
    if terms is None:
        return {name: [name] for name in names}
    return {term.label: [names[j] for j in term.columns] for term in terms}


def hazard_ratios(fit: Any) -> Floats:
    """An AttributeError for a model whose coefficients give another ratio."""
    if fit._ratio != "hazard ratio":
        raise AttributeError(f"This model's coefficients give a {fit._ratio}. See summary().")
    with np.errstate(over="ignore"):
        return np.asarray(np.exp(fit.coef))
