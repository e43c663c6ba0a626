"""The sensitivity of a Weibull model to dependent censoring."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._api.censoring.functions import fit_censoring
from fastsurv._api.parametric.functions import parametric_ph
from fastsurv._api.parametric.result import ParametricFit
from fastsurv._base.errors import DataError, FormulaError, OptionError, shown
from fastsurv._base.options import check_times
from fastsurv._data.episodes.histories import parse_for
from fastsurv._data.formula.opening import open_table
from fastsurv._data.formula.syntax.writing import right_side
from fastsurv._models.censoring.sensitivity import Bias, correlation, estimate_bias
from fastsurv._models.censoring.weights import read_censoring
from fastsurv._output.report import Report, format_number
from fastsurv._output.results import Result
from fastsurv_kernels.runtime.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_PERCENTILES = (5, 25, 50, 75, 95)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CensoringSensitivity(Result):
    """Made by `censoring_sensitivity`. Print it for the report.

    A score is log λ + xβ, in a model whose cumulative hazard is λ exp(xβ) t^γ.
    """

    event_fit: ParametricFit
    censoring_fit: ParametricFit
    phi: Floats
    risk_score: Floats
    """One for each input row, like `censoring_score`. NaN for a dropped row."""
    censoring_score: Floats
    correlation: float
    """Between the two scores. NaN if either is constant."""
    _bias: Bias
    _percentiles: Floats

    def at(self, censoring_score: ArrayLike) -> "pd.DataFrame":
        """A row for each phi and score: phi, censoring_score, shift and median_reduction.

        The shift is that in the risk score, and the reduction is a fraction of the median.
        """
        import pandas as pd

        scores = check_times("censoring_score", censoring_score)
        shift = self._bias.shift(scores, self.phi).T
        phi, score = np.meshgrid(self.phi, scores, indexing="ij")
        with np.errstate(over="ignore"):
            reduction = -np.expm1(-shift / _shape(self.event_fit))
        columns = {"phi": phi, "censoring_score": score, "shift": shift}
        columns["median_reduction"] = reduction
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()})

    def summary(self) -> "pd.DataFrame":
        """`at` the 5th, 25th, 50th, 75th and 95th percentiles of the censoring score."""
        table = self.at(self._percentiles)
        table.insert(1, "percentile", np.tile(_PERCENTILES, len(self.phi)))
        return table

    def predict_survival(self, new_data: Any, times: ArrayLike) -> "pd.DataFrame":
        """For each new row, phi and time: row, phi, time and survival. phi = 0 is among them."""
        new_data = self._open(new_data)
        curves = self.event_fit.predict_survival(new_data, check_times("times", times))
        phi, ratio = self._hazard_ratios(new_data)
        survival = np.exp(-curves.cumulative_hazard[:, None] * ratio[..., None])
        return _by_row_and_phi(phi, time=curves.times, survival=survival)

    def predict_quantile(self, new_data: Any, probability: float = 0.5) -> "pd.DataFrame":
        """When the chance of the event reaches `probability`: row, phi and time, as above."""
        new_data = self._open(new_data)
        plain = self.event_fit.predict_quantile(new_data, probability, confidence_level=None)
        phi, ratio = self._hazard_ratios(new_data)
        time = plain.time.to_numpy()[:, None] * ratio ** (-1 / _shape(self.event_fit))
        return _by_row_and_phi(phi, time=time[..., None])

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """The reduction in the median against the censoring score, with a line for each phi."""
        from fastsurv._output.plots.sensitivity import plot_reduction

        low, high = self._percentiles[[0, -1]]
        margin = 0.5 * (low == high)
        scores = np.linspace(low - margin, high + margin, 100)
        reductions = self.at(scores).median_reduction.to_numpy().reshape(-1, len(scores))
        return plot_reduction(scores, reductions, self.phi, ax)

    def plot_scores(self, *, ax: "Axes | None" = None) -> "Axes":
        """Each row's risk score against its censoring score."""
        from fastsurv._output.plots.sensitivity import plot_scores

        return plot_scores(self.censoring_score, self.risk_score, ax)

    def _open(self, data: Any) -> Any:
        models = (fit._predictor.coding for fit in (self.event_fit, self.censoring_fit))
        return None if data is None else next(models).open(data, *models)

    def _hazard_ratios(self, data: Any) -> tuple[Floats, Floats]:
        phi = np.union1d(self.phi, [0.0])
        shift = self._bias.shift(_score(self.censoring_fit, data), phi)
        return phi, np.exp(np.clip(shift, -300, 300))

    def _report(self) -> Report:
        table = [["phi", "percentile", "censoring score", "shift in risk", "median reduction"]] + [
            [f"{phi:g}", f"{percentile:g}", *map(format_number, numbers), f"{reduction:.1%}"]
            for phi, percentile, *numbers, reduction in self.summary().to_numpy()
        ]
        before = self._rows.describe(f", censored = {self.censoring_fit.n_events:,}")
        after = [
            f"Correlation of the risk and censoring scores = {format_number(self.correlation)}"
        ]
        others = (f"In the censoring model: {text}" for text in self.censoring_fit._warnings)
        title = "Sensitivity of a Weibull model to dependent censoring"
        return Report(title, before, table, after, warnings=[*self.event_fit._warnings, *others])


def censoring_sensitivity(
    formula: str,
    data: Any,
    *,
    censoring: str | None = None,
    phi: ArrayLike = (-0.3, 0.3),
    weights: str | ArrayLike | None = None,
    frequency: str | ArrayLike | None = None,
    merge_times: bool = True,
) -> CensoringSensitivity:
    """Find how a Weibull model would change if failure and censoring times were a little dependent.

    Args:
        formula: Such as ``"Surv(time, status) ~ age + severity"``.
        data: A pandas, Polars or Arrow table, or a dict of columns.
        censoring: The censoring model, as for `censoring_weights`. By default, the same terms.
        phi: One or more bounds on the correlation of the two times. It is positive if the censored
            are those who would have failed soon.

    The other options are those of `parametric_ph`.
    """
    values = np.unique(check_times("phi", phi))
    if not len(values) or np.abs(values).max() > 1:
        raise OptionError(f"phi must hold numbers between -1 and 1, not {shown(phi)}.")
    data = open_table(data, formula, censoring, weights, frequency)
    parsed = parse_for(formula, data, [weights, frequency])
    if parsed.start is not None:
        raise FormulaError("This analysis has no form for delayed entry. Use Surv(time, event).")
    text = right_side(parsed._replace(offsets=())) if censoring is None else censoring
    described = read_censoring(parsed, data, None, merge_times, text, [weights, frequency])
    if parsed.strata or described.formula.strata:
        raise FormulaError("This analysis needs one shape for each model. Leave out strata().")
    options: dict[str, Any] = {"weights": weights, "frequency": frequency}
    event_fit = parametric_ph(formula, data, merge_times=merge_times, **options)
    censoring_fit, layout = fit_censoring(
        described, data, "weibull", merge_times=merge_times, **options
    )

    observed = event_fit._needs_rows("That").model.data
    score, lost = np.full(layout.n_input, np.nan), np.zeros(layout.n_input)
    score[layout.rows], lost[layout.rows] = _score(censoring_fit, None), described.lost
    risk, time = _score(event_fit, None), observed.by_input_row(observed.outcomes.time)
    used = ~np.isnan(risk + score) & (time > 0)
    if not used.any():
        raise DataError("No row has all the values that both models need.")
    weight = observed.by_input_row(observed.weight)[used]
    return CensoringSensitivity(
        event_fit=event_fit,
        censoring_fit=censoring_fit,
        phi=values,
        risk_score=risk,
        censoring_score=score,
        correlation=correlation(risk[used], score[used], weight),
        _bias=estimate_bias(
            time[used], lost[used], weight, _shape(event_fit), _shape(censoring_fit)
        ),
        _percentiles=np.percentile(
            score[used], _PERCENTILES, weights=weight, method="inverted_cdf"
        ),
        **observed.summary.fields,
    )


def _score(fit: ParametricFit, data: Any) -> Floats:
    return np.asarray(fit.all_coef[0] + fit.predict(data))


def _shape(fit: ParametricFit) -> float:
    return float(fit.parameters().estimate.iloc[1])


def _by_row_and_phi(phi: Floats, **columns: Floats) -> "pd.DataFrame":
    """The last of the columns is (rows, phi, times), and the others broadcast to it."""
    import pandas as pd

    rows = np.arange(len(list(columns.values())[-1]))
    every = np.broadcast_arrays(rows[:, None, None], phi[:, None], *columns.values())
    return pd.DataFrame(dict(zip(["row", "phi", *columns], map(np.ravel, every), strict=True)))
