"""Permutation tests of a Cox model's terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._base.errors import InferenceWarning, OptionError, ResamplingWarning, warn
from fastsurv._base.options import ALTERNATIVES, check_choice, check_count
from fastsurv._many.replicates.run import Run
from fastsurv._many.resampling.permutation import permutation_pvalues, permute_terms
from fastsurv._models.cox.fitted import FittedCox, check_fit
from fastsurv._models.inference.hypotheses import METHOD_TITLES, select_columns
from fastsurv._models.protocols.units import find_units
from fastsurv._output.coefficients import as_frame
from fastsurv._output.report import Report, format_number, format_pvalue
from fastsurv._output.results import Reported
from fastsurv_kernels.runtime.arrays import Array, Floats, read_only

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PermutationTest(Reported):
    """A permutation test. Print it for the report.

    After max-T adjustment the fields are those of the most significant term, and `summary` has all.
    """

    statistic: float
    """Chi-squared, or its signed root for a one-sided test."""
    df: int
    pvalue: float
    mc_error: float
    """The p-value's Monte Carlo standard error. Zero if `enumerated`."""
    null_distribution: Floats
    """(n_resamples,) NaN for a replicate that failed. After max-T, the most extreme term's."""
    n_resamples: int
    n_failed: int
    enumerated: bool
    method: str
    alternative: str
    backend: str
    _terms: tuple[str, ...]
    _table: dict[str, Array]
    _description: tuple[str, str]

    def summary(self) -> "pd.DataFrame":
        """A row for each thing tested: statistic, df, pvalue, pvalue_adjusted and its mc_error."""
        return as_frame(self._terms, self._table)

    def _describe_failures(self) -> str:
        return (
            f"{self.n_failed:,} of {self.n_resamples:,} refits had no finite estimate. They count "
            "as more extreme than the data, which makes the p-value too large. The score statistic "
            "needs no refit."
        )

    def _report(self) -> Report:
        shown = ["pvalue", "pvalue_adjusted"][: 1 + (len(self._terms) > 1)]
        table = [["", "statistic", "df", *["p", "max-T p"][: len(shown)], "Monte Carlo se"]]
        for k, term in enumerate(self._terms):
            row = {key: values[k] for key, values in self._table.items()}
            pvalues = [format_pvalue(row[key]) for key in shown]
            numbers = f"{row['statistic']:.3f}", str(row["df"])
            table.append([term, *numbers, *pvalues, format_number(row["mc_error"])])
        scheme, hypothesis = self._description
        count = (
            f"All {self.n_resamples:,} arrangements"
            if self.enumerated
            else f"{self.n_resamples:,} permutations"
        )
        title = f"{METHOD_TITLES[self.method]} test by permutation"
        warnings = [self._describe_failures()] if self.n_failed else []
        before = [f"{count} {scheme}, alternative: {self.alternative}"]
        return Report(title, before, table, [], [hypothesis], warnings=warnings)


def permutation_test(
    fit: FittedCox,
    terms: str | Sequence[str] | None = None,
    *,
    method: str = "score",
    n_resamples: int = 9999,
    alternative: str = "two-sided",
    adjust: str | None = None,
    by: str = "auto",
    cluster: Any = None,
    strata: Any = None,
    data: Any = None,
    rng: Any = None,
    backend: str = "auto",
    batch: int | None = None,
    progress: bool | None = None,
    executor: Any = None,
    checkpoint: Any = None,
) -> PermutationTest:
    """Test that some terms have no effect on the hazard, given the model's other covariates.

    What is permuted is the part of the terms that the other covariates do not predict. With no
    other covariates the test is exact; with them it holds its level approximately. If there are at
    most `n_resamples` distinct arrangements, all are enumerated.

    Args:
        fit: From `coxph`, `coxph_arrays` or `clogit`.
        terms: Terms or coefficient names, tested together. By default, the whole model.
        method: The statistic: ``"score"``, or ``"wald"`` or ``"lr"``, which refit each time.
        n_resamples: The number of random permutations.
        alternative: ``"two-sided"``; or, for one coefficient, ``"less"`` or ``"greater"``.
        adjust: ``"max-t"`` tests each of the terms on its own, controlling the family-wise error.
        by: ``"row"`` or ``"cluster"``. By default clusters if there are any, and otherwise rows.
        strata: Permute within these groups. By default the model's strata, unless clusters cross
            them. False permutes freely.

    The other options are those of `bootstrap`.
    """
    model = check_fit(fit, finite=False)
    run = Run("permutations", executor, checkpoint, progress)
    backend = run.backend(backend)
    check_choice("method", method, METHOD_TITLES)
    check_choice("alternative", alternative, ALTERNATIVES)
    n_resamples = check_count("n_resamples", n_resamples, 1)
    hypotheses = _hypotheses(fit, terms, adjust)
    signed = alternative != "two-sided"
    if signed and any(len(columns) > 1 for columns in hypotheses.values()):
        raise OptionError(f"alternative={alternative!r} needs a term with a single coefficient.")
    if len(model.data.weight) and not np.array_equal(model.data.weight, model.data.frequency):
        warn(
            "The weights stay with their rows, so the test is valid only if they do not depend on "
            "the permuted terms, as weights for treatment do.",
            InferenceWarning,
        )
    units = find_units(model.population, by, cluster, strata, data, whole_sets=False)
    arrangements, observed, null, backend = permute_terms(
        fit, units, hypotheses, method, signed, n_resamples, run, rng, backend, batch
    )
    df = np.array([len(columns) for columns in hypotheses.values()])
    table, top, extreme = permutation_pvalues(
        observed, null, df, alternative, arrangements.enumerated
    )
    given = " given the other covariates" if arrangements.adjusted else ""
    result = PermutationTest(
        statistic=float(observed[top]),
        df=int(df[top]),
        pvalue=float(table["pvalue_adjusted"][top]),
        mc_error=float(table["mc_error"][top]),
        null_distribution=read_only(extreme),
        n_resamples=len(null),
        n_failed=int(np.count_nonzero(np.isnan(null).any(axis=1))),
        enumerated=arrangements.enumerated,
        method=method,
        alternative=alternative,
        backend=backend,
        _terms=tuple(hypotheses),
        _table={"statistic": observed, "df": df, **table},
        _description=(
            arrangements.units.describe(),
            f"Null hypothesis: no effect on the hazard{given}.",
        ),
    )
    if result.n_failed:
        warn(result._describe_failures(), ResamplingWarning)
    return result


def _hypotheses(fit: FittedCox, terms: Any, adjust: Any) -> dict[str, Array]:
    """The estimated columns of each thing tested."""
    model, estimated = fit._state.model, fit._state.solution.estimated
    every = select_columns(terms, model.names, model.terms)
    labels = (
        list(fit.terms) if terms is None else [terms] if isinstance(terms, str) else list(terms)
    )
    chosen = {" + ".join(labels): every}
    if adjust is not None:
        check_choice("adjust", adjust, ("max-t",))
        chosen = {label: select_columns(label, model.names, model.terms) for label in labels}
    hypotheses = {
        label: np.array([j for j in columns if estimated[j]]) for label, columns in chosen.items()
    }
    for label, columns in hypotheses.items():
        if not len(columns):
            raise OptionError(f"{label!r} has no estimate to test: it is constant or collinear.")
    return hypotheses
