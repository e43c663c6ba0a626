"""Jackknife pseudo-values of a Kaplan-Meier curve or the area under it, and regression on them."""

from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import (
    CollinearityWarning,
    ConvergenceWarning,
    DataError,
    FormulaError,
    InfiniteCoefficientWarning,
    OptionError,
    Problem,
    listing,
    shown,
)
from fastsurv._base.options import check_choice
from fastsurv._data.formula.evaluation.learning import level_label
from fastsurv._data.formula.syntax.expressions import Expression
from fastsurv._data.rows.design import Design, uncentre
from fastsurv._data.tables.columns import Column
from fastsurv._data.tables.values import as_finite
from fastsurv._models.curves.groups import read_groups
from fastsurv._models.curves.least_squares import LeastSquares, apply_link
from fastsurv._models.curves.rows import SurvivalRows
from fastsurv._models.curves.steps import step_widths
from fastsurv._models.inference.problems import few_clusters, imprecise
from fastsurv._output.coefficients import INTERCEPT
from fastsurv_kernels.curves.counts import Counts
from fastsurv_kernels.curves.influence import jackknife
from fastsurv_kernels.curves.product_limit import product_limit
from fastsurv_kernels.rows.covariates import Covariates, load_covariates
from fastsurv_kernels.rows.time_codes import snap
from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.newton import Solution

ESTIMANDS = {"survival": "survival", "rmst": "restricted mean survival time"}
METHODS = ("jackknife", "infinitesimal")


def compute_pseudo_values(
    rows: SurvivalRows, within: list[Expression], times: Floats, estimand: Any, method: Any
) -> Floats:
    """(times, n), with a curve for each combination of the variables `within`."""
    check_choice("estimand", estimand, ESTIMANDS)
    exact = check_choice("method", method, METHODS) == "jackknife"
    rows.refuse_delayed_entry("Under delayed entry, pseudo-values do not have the right mean.")
    if not len(times) or times.min() < 0:
        raise OptionError("times must hold at least one time, and none below 0.")
    codes, groups = read_groups(rows, within)
    counts, cells = rows.tally_and_locate(codes, groups.size)
    survival = product_limit(counts.offsets, counts.n_risk, counts.n_event).survival
    times, last = snap(times, rows.times, rows.tolerance), counts.offsets[1:] - 1
    ends = np.where(survival[last] > 0, counts.time[last], np.inf)
    if times.max() > ends.min():
        where = f" of {groups.label(int(ends.argmin()))!r}" if groups.names else ""
        raise OptionError(
            f"times reach {shown(times.max())}, but follow-up{where} ends at {shown(ends.min())}."
        )

    values, place = np.empty((len(times), len(cells.stop))), 2 * cells.stop.astype(np.intp)
    place += cells.event
    people, curve = counts.n_risk[counts.offsets[:-1]], counts.curve
    for time, row in zip(times.tolist(), values, strict=True):
        initial, share = _shares(counts, time, estimand)
        table = jackknife(counts, survival, share, people, exact)
        table += (initial + counts.totals(share * survival))[curve, None]
        table.take(place, out=row, mode="clip")
    return values


def _shares(counts: Counts, time: float, estimand: str) -> tuple[Floats, Floats]:
    """The estimand is initial (c,) + Σ share (m,) · survival."""
    first_times = counts.time[counts.offsets[:-1]]
    if estimand == "rmst":
        return np.minimum(first_times, time), step_widths(counts.offsets, counts.time, time)
    reached = counts.time <= time
    superseded = np.append(reached[1:], False)
    superseded[counts.offsets[1:] - 1] = False
    return (first_times > time).astype(np.float64), (reached & ~superseded).astype(np.float64)


class MeanModel(NamedTuple):
    coef: Floats
    se: Floats
    cov: Floats
    deviance: float
    deviance_null: float
    df: int
    converged: bool


def regress(
    y: Floats,
    times: Floats,
    design: Design,
    rows: SurvivalRows,
    estimand: str,
    link: str,
    robust: bool,
) -> tuple[MeanModel, tuple[str, ...], list[Problem]]:
    """Of `y` (times, n). Also returns the coefficients' names."""
    covariates = _load(design, rows)
    if not design.intercept:
        if len(times) > 1 or not design.names:
            raise FormulaError("Without an intercept, this model needs a term, and a single time.")
        uncentre(covariates)
    intercepts = [f"{INTERCEPT}[{level_label(time)}]" for time in times.tolist()]
    names = (*(intercepts if len(times) > 1 else [INTERCEPT]), *design.names)

    counts = np.ones(y.shape[1]) if rows.frequency is None else rows.frequency
    means = y @ counts / counts.sum()
    for time, row in zip(times, y, strict=True):
        if np.ptp(row) <= 1e-12 * np.abs(row).max():
            raise DataError(f"The pseudo-values at time {shown(time)} are all the same.")
    # The solver's steps and tolerance are sized for a linear predictor of order 1.
    scales = estimand == "rmst" and (design.intercept or link == "identity")
    unit = float(means.max()) if scales else 1.0
    model = LeastSquares(y / unit, covariates.matrix, counts, link)
    start = apply_link(link, means / unit)
    if not np.isfinite(start).all():
        time = times[np.isfinite(start).argmin()]
        raise DataError(f"The estimate at time {shown(time)} is out of range for the {link} link.")
    solution = model.solve(covariates.reach, start, design.intercept)
    coef, cov = _in_user_units(model, solution, rows, robust, covariates, unit)

    first = int(not design.intercept)
    null = model.evaluate(0 * solution.beta).loglik if first else solution.base_loglik
    problems = _diagnose(solution, names, first, rows.summary.n_clusters if robust else 0)
    found = MeanModel(
        coef=coef[first:],
        se=np.sqrt(np.abs(cov.diagonal()[first:])),
        cov=cov[first:, first:],
        deviance=-2 * solution.loglik * unit**2,
        deviance_null=-2 * null * unit**2,
        df=int(np.count_nonzero(solution.estimated)),
        converged=solution.converged and not solution.infinite.any(),
    )
    return found, names[first:], problems


def _load(design: Design, rows: SurvivalRows) -> Covariates:
    n = len(rows.stop)
    position = np.arange(n, dtype=np.int32)
    if rows.used is not None:
        position = np.where(rows.used, np.cumsum(rows.used) - 1, -1).astype(np.int32)
    covariates = load_covariates(design.read, len(design.names), position, n)
    for j in np.flatnonzero(~np.isfinite(covariates.reach)):
        as_finite(Column(design.names[j], design.read(slice(None))[:, j]), rows.used)
        raise DataError(f"{design.names[j]!r} has values too large to compute with.")
    return covariates


def _in_user_units(
    model: LeastSquares,
    solution: Solution,
    rows: SurvivalRows,
    robust: bool,
    covariates: Covariates,
    unit: float,
) -> tuple[Floats, Floats]:
    """The coefficients and their covariance, with NaN or infinity for what has no estimate."""
    beta, k = solution.beta, len(model.y)
    kept = np.ix_(*[solution.estimated & ~solution.infinite] * 2)
    information, cov = model.expected_information(beta)[kept], np.zeros((len(beta), len(beta)))
    size = np.sqrt(np.outer(information.diagonal(), information.diagonal()))
    cov[kept] = np.linalg.pinv(information / size, hermitian=True) / size
    if robust:
        cov = cov @ model.score_variance(beta, rows.cluster, rows.summary.n_clusters) @ cov
    else:
        rest = rows.summary.n - np.count_nonzero(solution.estimated)
        cov *= -2 * solution.loglik / rest if rest > 0 else np.nan

    change = np.diag(np.append(np.ones(k), 1 / covariates.scale))
    change[:k, k:] = -covariates.centre / covariates.scale
    change *= unit if model.link == "identity" else 1.0
    coef, cov = change @ beta, change @ cov @ change.T
    coef[:k] += np.log(unit) if model.link == "log" else 0.0
    aliased, infinite = ~solution.estimated, np.any(change[:, solution.infinite] != 0, axis=1)
    coef[aliased] = cov[aliased | infinite] = cov[:, aliased | infinite] = np.nan
    cov[infinite, infinite] = np.inf
    return coef, cov


def _diagnose(
    solution: Solution, names: tuple[str, ...], first: int, n_clusters: int
) -> list[Problem]:
    """The coefficients before the `first` are held at zero."""
    problems: list[Problem] = []
    if aliased := listing(names[j] for j in np.flatnonzero(~solution.estimated)[first:]):
        message = f"Constant or determined by earlier columns, and reported as NaN: {aliased}."
        problems.append((message, CollinearityWarning))
    if infinite := listing(names[j] for j in np.flatnonzero(solution.infinite)):
        message = (
            f"There is no finite estimate for {infinite}: some mean pseudo-value is at or beyond "
            "the edge of the link's range. The identity link has no edge."
        )
        problems.append((message, InfiniteCoefficientWarning))
    elif not solution.converged:
        message = f"The fit did not converge in {solution.iterations} iterations."
        problems.append((message, ConvergenceWarning))
    else:
        problems += imprecise(names, solution)
    return problems + few_clusters(n_clusters, int(np.count_nonzero(solution.estimated)))
