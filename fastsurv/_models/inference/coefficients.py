"""What every fitted regression has."""

from typing import TYPE_CHECKING

from fastsurv._base.errors import OptionError
from fastsurv._data.rows.design import Term
from fastsurv._output.coefficients import coefficient_columns
from fastsurv._output.report import table_cells
from fastsurv_kernels.runtime.arrays import Floats


class Coefficients:
    """A family supplies the members below as fields or as properties."""

    if TYPE_CHECKING:

        @property
        def coef(self) -> Floats: ...
        @property
        def se(self) -> Floats: ...
        @property
        def cov(self) -> Floats: ...
        @property
        def _names(self) -> tuple[str, ...]: ...
        @property
        def _terms(self) -> tuple[Term, ...] | None: ...

    @property
    def names(self) -> list[str]:
        return list(self._names)

    @property
    def terms(self) -> dict[str, list[str]]:
        """The names of each term's coefficients."""
        return name_terms(self._names, self._terms)

    @property
    def _ratio(self) -> str:
        """What the columns of a summary call exp(coef)."""
        return "hazard ratio"

    @property
    def _ratio_title(self) -> str:
        """What a report or a plot calls it."""
        return self._ratio

    def _cells(self, confidence_level: float, robust: bool) -> list[list[str]]:
        """The table of a report."""
        columns = coefficient_columns(self.coef, self.se, confidence_level)
        se = "robust se" if robust else "se"
        return table_cells(self._names, columns, confidence_level, se, self._ratio_title)


def terms_or_columns(names: tuple[str, ...], terms: tuple[Term, ...] | None) -> tuple[Term, ...]:
    """In a fit to arrays, each column is a term."""
    if terms is not None:
        return terms
    return tuple(Term(n, (j,), frozenset([n]), frozenset([n])) for j, n in enumerate(names))


def name_terms(names: tuple[str, ...], terms: tuple[Term, ...] | None) -> dict[str, list[str]]:
    return {term.label: [names[j] for j in term.columns] for term in terms_or_columns(names, terms)}


def needs_rows(what: str, advice: str = "", origin: str = "was loaded from a file") -> OptionError:
    return OptionError(
        f"{what} needs the fit's rows, but this fit {origin} and has none. Fit the model to a "
        f"table in memory.{advice}"
    )
