"""A model for each cause's hazard, and the incidence that they imply together."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._analyses.prediction.linear import linear_table
from fastsurv._analyses.prediction.outcomes import PredictedIncidence, band_fields, check_band
from fastsurv._analyses.validation.concordance import Concordance
from fastsurv._api.abilities import DevianceTables, Judging, Saved
from fastsurv._api.cox.result import CoxFit
from fastsurv._api.parametric.result import ParametricFit
from fastsurv._api.regression import Regression
from fastsurv._base.options import check_time
from fastsurv._data.formula.causes import KnownCauses, find_label, plain_label
from fastsurv._data.formula.replay import Coding
from fastsurv._data.rows.design import Term
from fastsurv._models.competing.hazards import CoxHazards, ParametricHazards
from fastsurv._models.competing.submodels import JointSubmodels
from fastsurv._models.protocols.refits import Refittable, refittable
from fastsurv._models.protocols.risks import Judged, Risks
from fastsurv._output.report import Report
from fastsurv._output.results import Result
from fastsurv._output.storage.parts import (
    causes_fields,
    label_fields,
    read_known_causes,
    read_summary,
    summary_fields,
)
from fastsurv._output.storage.record import Record
from fastsurv_kernels.runtime.arrays import Floats, read_only

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CauseSpecificFit(Regression, Judging, DevianceTables, Saved, Result):
    """A model for each cause, made by `cause_specific`. Print it for the report.

    `coef` and the like hold each cause's in turn, under names such as "age:cause[1]".
    """

    dist: str | None
    """None for Cox models."""
    _labels: tuple[Any, ...]
    _fits: tuple[Any, ...]
    _notes: tuple[str, ...]
    _causes: KnownCauses
    _saved_joint: Floats | None = None

    @property
    def causes(self) -> list[Any]:
        """Those that have events."""
        return list(self._labels)

    @property
    def fits(self) -> dict[Any, Any]:
        """A `CoxFit` or `ParametricFit` by cause. Each takes the others' failures as censored."""
        return dict(zip(self._labels, self._fits, strict=True))

    @property
    def coef(self) -> Floats:
        return read_only(np.concatenate([fit.coef for fit in self._fits]))

    @property
    def se(self) -> Floats:
        return read_only(np.concatenate([fit.se for fit in self._fits]))

    @cached_property
    def cov(self) -> Floats:
        """Different causes' estimates are correlated only where the fits are `robust`."""
        from scipy.linalg import block_diag

        to_user = block_diag(*self._hazards.to_user())
        own = block_diag(*(fit.cov for fit in self._fits))
        same = block_diag(*(np.ones_like(fit.cov) for fit in self._fits)) > 0
        usable = np.outer(*[np.isfinite(self.se)] * 2)
        return read_only(
            np.where(same, own, np.where(usable, to_user @ self._joint @ to_user.T, np.nan))
        )

    @property
    def loglik(self) -> float:
        """The sum of the fits'."""
        return float(sum(fit.loglik for fit in self._fits))

    @property
    def df(self) -> int:
        return int(sum(fit.df for fit in self._fits))

    @property
    def converged(self) -> bool:
        return all(fit.converged for fit in self._fits)

    @property
    def robust(self) -> bool:
        return bool(self._fits[0].robust)

    def summary(self, *, confidence_level: float = 0.95) -> "pd.DataFrame":
        """The fits' summaries, indexed by cause and name."""
        import pandas as pd

        tables: list[pd.DataFrame] = [
            fit.summary(confidence_level=confidence_level) for fit in self._fits
        ]
        return pd.concat(tables, keys=self._labels, names=["cause"])

    def predict_linear(
        self,
        new_data: Any = None,
        *,
        by_term: bool = False,
        reference: str | None = None,
        confidence_level: float = 0.95,
    ) -> "pd.DataFrame":
        """As `CoxFit.predict_linear`, for each row and cause."""
        table = self._open(new_data)
        fits = [(fit._linear(table, reference, None), np.isinf(fit.se)) for fit in self._fits]
        return linear_table(fits, by_term, confidence_level, "cause", self._labels)

    def predict_incidence(
        self,
        new_data: Any,
        times: ArrayLike | None = None,
        *,
        cause: Any = 1,
        given: float | None = None,
        method: str = "exponential",
        interval: str = "log",
        confidence_level: float | None = 0.95,
    ) -> PredictedIncidence:
        """Each new row's chance of having failed from one cause, with its error and limits.

        Args:
            new_data: A table with the formula's columns. A row with a missing value gives NaN.
            times: By default every event time, or for parametric models a grid over the follow-up.
            cause: The one to predict.
            given: Condition on being free of every cause at this time.
            method: For Cox models, a rise h in the total hazard spares exp(−h) if this is
                ``"exponential"``, as in R's survival, and 1 − h if it is ``"product-limit"``.
            interval: ``"log"``, ``"plain"``, ``"log-log"`` or ``"logit"``.
            confidence_level: None leaves out the errors and limits, which is faster.
        """
        chosen = find_label("cause", cause, self._labels)
        level = check_band(interval, confidence_level)
        given = None if given is None else check_time("given", given)
        covariance = self._joint if level else None
        found = self._hazards.incidence(
            self._open(new_data), chosen, times, given, method, covariance
        )
        steps = times is None and self.dist is None
        return PredictedIncidence(
            _labels=(self._labels[chosen],),
            _start=(given or 0.0, np.zeros(1)) if steps else None,
            **band_fields(*found, interval, level),
        )

    def concordance(
        self,
        new_data: Any = None,
        *,
        cause: Any = 1,
        method: str = "harrell",
        tau: float | None = None,
        weights: str | ArrayLike | None = None,
    ) -> Concordance:
        """As `FineGrayFit.concordance`, for the predicted incidence of one cause by `tau`."""
        return self._concordance(new_data, method, tau, weights, cause)

    def brier_score(
        self,
        times: ArrayLike,
        new_data: Any = None,
        *,
        cause: Any = 1,
        weights: str | ArrayLike | None = None,
    ) -> "pd.DataFrame":
        """As `CoxFit.brier_score`, for the predicted incidence of one cause."""
        return self._brier_score(times, new_data, weights, cause)

    @property
    def _names(self) -> tuple[str, ...]:
        pairs = zip(self._labels, self._fits, strict=True)
        return tuple(f"{name}:cause[{plain_label(k)}]" for k, fit in pairs for name in fit.names)

    @property
    def _terms(self) -> tuple[Term, ...]:
        """Each has its coefficients for every cause."""
        first, width = self._fits[0], len(self._fits[0].coef)
        places = {name: j for j, name in enumerate(first.names)}
        found = (
            (term, [places[name] for name in names if name in places])
            for term, names in zip(first._terms, first.terms.values(), strict=True)
        )
        shifts = range(0, len(self._names), max(width, 1))
        return tuple(
            term._replace(columns=tuple(j + shift for shift in shifts for j in own))
            for term, own in found
            if own
        )

    @property
    def _ratio(self) -> str:
        return str(self._fits[0]._ratio)

    @property
    def _hazards(self) -> CoxHazards | ParametricHazards:
        return CoxHazards(self._fits) if self.dist is None else ParametricHazards(self._fits)

    @cached_property
    def _joint(self) -> Floats:
        """The covariance of all the fits' own parameters."""
        from scipy.linalg import block_diag

        if self._saved_joint is not None:
            return self._saved_joint
        if not self.robust:
            return np.asarray(block_diag(*self._hazards.covariances()))
        influence = np.hstack(self._hazards.influences())
        return np.asarray(influence.T @ influence)

    @property
    def _codings(self) -> list[Coding]:
        return list(self._fits[0]._codings)

    def _open(self, data: Any) -> Any:
        return None if data is None else self._codings[0].open(data, *self._codings[1:])

    def _plotted(self, terms: Any) -> list[int]:
        self._fits[0]._plotted(None)  # Refuses effects that vary.
        return super()._plotted(terms)

    def _risks(self, asked: Judged, cause: Any) -> Risks:
        asked, hazards = asked.opened(*self._codings), self._hazards
        risks = hazards.risks(asked, find_label("cause", cause, self._labels))
        if asked.data is not None:
            failed = self._causes.failed(self.formula, asked.data)
        else:
            failed = np.any(
                [own.rows.sets.slot[own.input_position] & 1 for own in hazards.samples()], axis=0
            )
        return risks._replace(outcomes=risks.outcomes.beside(failed))

    def _submodels(self) -> JointSubmodels:
        parts = [fit._submodels() for fit in self._fits]
        return JointSubmodels(self._labels, parts, self.n_events if self.dist is None else self.n)

    def _refits(self) -> Refittable:
        return refittable(self, *(fit._refits().parts[0] for fit in self._fits))

    def _content(self) -> tuple[str, dict[str, Any]]:
        return "cause-specific", {
            "dist": self.dist,
            "labels": label_fields(self._labels),
            "fits": [fit._content()[1] for fit in self._fits],
            "joint": self._joint if self.robust else None,
            "rows": summary_fields(self._rows),
            "notes": self._notes,
            "causes": causes_fields(self._causes),
        }

    @staticmethod
    def _read(content: Record) -> "CauseSpecificFit":
        dist = content.text("dist") if content.has("dist") else None
        labels = content.labels("labels")
        family = CoxFit if dist is None else ParametricFit
        fits: tuple[Any, ...] = tuple(family._read(own) for own in content.records("fits"))
        rows = read_summary(content.record("rows"))
        content.require("fits", len(fits) == len(labels) and len({fit._names for fit in fits}) == 1)
        content.require("fits", rows.formula and all(fit._codings[0].recipe for fit in fits))
        size = sum(len(fit.coef if dist is None else fit.all_coef) for fit in fits)
        return CauseSpecificFit(
            dist=dist,
            _labels=labels,
            _fits=fits,
            _notes=content.texts("notes"),
            _causes=read_known_causes(content.record("causes")),
            _saved_joint=content.array("joint", (size, size), False) if fits[0].robust else None,
            **rows.fields,
        )

    def _report(self) -> Report:
        reports, before = [fit._report() for fit in self._fits], self._rows.describe()
        sections = [
            report._replace(
                title=f"Cause {label}: {fit.n_events:,} events", before=report.before[len(before) :]
            )
            for label, fit, report in zip(self._labels, self._fits, reports, strict=True)
        ]
        title = f"Cause-specific hazards. {reports[0].title}"
        return Report(title, before, [], [], self._notes, sections)
