"""Many independent data sets in one call."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fastsurv._base.errors import DataError, FastsurvError, NoEventsError
from fastsurv._data.rows.design import matrix_design
from fastsurv._data.tables.conversion import on_host
from fastsurv._data.tables.table import Table
from fastsurv._models.cox.fitting import Settings, in_user_units, solve_model
from fastsurv._models.cox.model import EXACT_TIES, model_from_arrays
from fastsurv._output.coefficients import coefficient_columns
from fastsurv._output.report import MOST_PRINTED_ROWS, Report, format_number, rows_left_out
from fastsurv._output.results import Reported
from fastsurv_kernels.cox.small_fit import MOST_COLUMNS, fit_small
from fastsurv_kernels.rows.time_codes import TIE_TOLERANCE
from fastsurv_kernels.runtime import newton
from fastsurv_kernels.runtime.arrays import Array, Bools, Floats, read_only

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoxBatch(Reported):
    """Fits to k data sets. Print it for the report.

    The leading axis of each array is the data set. As in a single fit, a collinear column is NaN
    and an infinite estimate has an infinite `se`. A data set with no events is NaN throughout.
    """

    coef: Floats
    se: Floats
    cov: Floats
    loglik: Floats
    loglik_null: Floats
    converged: Bools
    """Whether every coefficient has a finite estimate."""
    backend: str
    _names: tuple[str, ...]
    _ties: str

    @property
    def names(self) -> list[str]:
        return list(self._names)

    @property
    def n_failed(self) -> int:
        return int(np.count_nonzero(~self.converged))

    def summary(self, *, confidence_level: float = 0.95) -> "pd.DataFrame":
        """The columns of `CoxFit.summary`, indexed by data_set and name."""
        import pandas as pd

        columns = coefficient_columns(self.coef.ravel(), self.se.ravel(), confidence_level)
        index = [range(len(self.coef)), self._names]
        return pd.DataFrame(columns, pd.MultiIndex.from_product(index, names=["data_set", "name"]))

    def _report(self) -> Report:
        coef, se = self.coef[self.converged], self.se[self.converged]
        table = []
        if len(coef) and self._names:
            spread = coef.std(axis=0, ddof=1) if len(coef) > 1 else np.nan * coef[0]
            rows = zip(self._names, coef.mean(axis=0), spread, se.mean(axis=0), strict=True)
            table = [["", "mean coef", "sd of coef", "mean se"]]
            table += [[name, *map(format_number, row)] for name, *row in rows][:MOST_PRINTED_ROWS]
        counts = f"{len(self.coef):,} data sets"
        counts += f", of which {self.n_failed:,} failed and are left out here" * bool(self.n_failed)
        title = f"Cox models, {self._ties.capitalize()} ties"
        return Report(title, [counts], table, rows_left_out(len(self._names)))


class BatchJob:
    """Threads may run different parts at once."""

    def __init__(
        self, arrays: dict[str, Any], ties: str, merge_times: bool, settings: Settings
    ) -> None:
        # Many data sets keep every core busy, and each would have to go to a device by itself.
        settings = settings._replace(backend="gpu" if settings.backend == "gpu" else "cpu")
        self._arrays, self._ties, self._merge_times = arrays, ties, merge_times
        self._settings = settings
        self.count, n, self._labels = _check_shapes(arrays)
        self._p = len(self._labels)
        k, p, first = self.count, self._p, arrays["X"][0]
        self._names = tuple(Table(first).names) if hasattr(first, "columns") else None
        self._small = (
            len(arrays) == 3
            and ties not in EXACT_TIES
            and not settings.robust
            and settings.backend == "cpu"
            and 0 < p <= MOST_COLUMNS
        )
        self.cost = n * (p + 2) * (1 if self._small else 20)
        shapes = {
            "coef": (k, p),
            "se": (k, p),
            "cov": (k, p, p),
            "loglik": (k,),
            "loglik_null": (k,),
        }
        self._out = {name: np.full(shape, np.nan) for name, shape in shapes.items()}
        self._converged = np.zeros(k, np.bool_)

    def run(self, part: slice) -> None:
        if self._small:
            self._run_small(part)
        for k in np.flatnonzero(~self._converged[part]).tolist():
            self._run_one(part.start + k)

    def result(self) -> CoxBatch:
        arrays = {name: read_only(values) for name, values in self._out.items()}
        return CoxBatch(
            converged=read_only(self._converged),
            backend=self._settings.backend,
            _names=self._labels,
            _ties=self._ties,
            **arrays,
        )

    def _run_small(self, part: slice) -> None:
        p, settings = self._p, self._settings
        joined = [
            _joined(self._arrays[name][part], width)
            for name, width in (("time", 0), ("event", 0), ("X", p))
        ]
        if joined[0] is None or joined[1] is None or joined[2] is None:
            return
        (time, edges), (event, event_edges), (x, x_edges) = joined[0], joined[1], joined[2]
        if not (np.array_equal(edges, event_edges) and np.array_equal(edges, x_edges)):
            return
        tolerance = TIE_TOLERANCE * self._merge_times
        options = self._ties == "efron", tolerance, settings.max_iter, settings.tol
        results = fit_small(time, event, x, edges, p, *options)
        clean = results[:, newton.CONVERGED] != 0
        rows, results = part.start + np.flatnonzero(clean), results[clean]
        table = results[:, newton.SCALARS :].reshape(len(rows), 1 + newton.table_rows(p), p)
        self._out["se"][rows], self._out["coef"][rows] = table[:, 0], table[:, 1 + newton.BETA]
        self._out["cov"][rows] = table[:, 1 + newton.COVARIANCE : 1 + newton.COVARIANCE + p]
        self._out["loglik"][rows] = results[:, newton.LOGLIK]
        self._out["loglik_null"][rows] = results[:, newton.BASE_LOGLIK]
        self._converged[rows] = True

    def _run_one(self, k: int) -> None:
        own = {name: values[k] for name, values in self._arrays.items()}
        time, event, X = own.pop("time"), own.pop("event"), own.pop("X")
        try:
            model, weights = model_from_arrays(
                time, event, X, own, None, self._ties, self._merge_times
            )
            if len(model.names) != self._p:
                raise DataError(f"X has {len(model.names)} columns, but {self._p} in data set 0.")
            if self._names not in (None, model.names) and hasattr(X, "columns"):
                raise DataError("X has other columns than in data set 0, or in another order.")
            _, solution, covariance, _ = solve_model(model, self._settings, weights)
        except NoEventsError:
            return
        except FastsurvError as error:
            raise type(error)(f"In data set {k}: {error}") from None
        values = *in_user_units(model, solution, covariance), solution.loglik, solution.base_loglik
        for array, value in zip(self._out.values(), values, strict=True):
            array[k] = value
        self._converged[k] = (
            solution.converged and solution.estimated.all() and not solution.infinite.any()
        )


def _check_shapes(arrays: dict[str, Any]) -> tuple[int, int, tuple[str, ...]]:
    """The number of data sets, and the first one's rows and column names."""
    for name, values in arrays.items():
        is_stack = isinstance(values, np.ndarray | list | tuple) and np.iterable(values)
        if not (is_stack and len(values) and np.iterable(on_host(values[0]))):
            raise DataError(
                f"{name} must be an array whose first axis is the data sets, or a list of arrays."
            )
        if len(values) != len(arrays["time"]):
            raise DataError(
                f"{name} has {len(values)} data sets, but time has {len(arrays['time'])}."
            )
    n = len(arrays["time"][0])
    try:
        return len(arrays["time"]), n, matrix_design(arrays["X"][0], n, None).names
    except DataError as error:
        raise DataError(f"In data set 0: {error}") from None


def _joined(stack: Any, columns: int) -> tuple[Floats, Array] | None:
    """Data sets end to end, and where each begins. None unless all are plain numeric arrays."""
    parts = [stack[0]] if isinstance(stack, np.ndarray) and stack.dtype != object else stack
    allowed = {(columns,)} if columns > 1 else {(), (columns,)} if columns else {()}
    if not all(
        type(a) is np.ndarray and a.dtype.kind in "fiub" and a.ndim and a.shape[1:] in allowed
        for a in parts
    ):
        return None
    if parts is stack:
        flat = np.concatenate([a.ravel() for a in parts], dtype=np.float64)
        return read_only(flat), np.cumsum([0, *map(len, parts)])
    flat = np.ascontiguousarray(stack, np.float64).ravel()
    return read_only(flat), np.arange(len(stack) + 1) * stack.shape[1]
