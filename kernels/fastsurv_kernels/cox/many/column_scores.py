"""The Breslow or Efron score and information of many new columns, each on its own.

With a new column's coefficient at zero, the risk scores are those of the fitted model. Its score
and its information with the old columns are then products with fixed vectors, and its own
information needs one running sum.
"""

from typing import NamedTuple

import numpy as np

from fastsurv_kernels.cox.backend import ColumnScores
from fastsurv_kernels.cox.data import CoxData
from fastsurv_kernels.cox.derived_data import ExtraColumns
from fastsurv_kernels.cox.stable.evaluator import StableEvaluator
from fastsurv_kernels.cox.sweep.evaluator import SweepEvaluator
from fastsurv_kernels.rows.risk_sets import RiskSets
from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.jit import inlined, kernel
from fastsurv_kernels.runtime.simd import LANES, broadcast, fma, get, load, splat, store
from fastsurv_kernels.runtime.vector_math import add_four_products


class FixedVectors(NamedTuple):
    by_row: Floats
    """(n + 4, 2 + p) the martingale residual, the expected events e, and Σ r · step · (z - z̄)."""
    risk: Floats
    mix: Floats
    """See `scan_times`."""


class ColumnScorer(NamedTuple):
    """See `Scorer`."""

    fixed: FixedVectors
    own_score: Floats
    own_information: Floats
    own_magnitude: Floats

    def scores(self, columns: ExtraColumns) -> ColumnScores:
        sets, new = columns.data.sets, columns.data.covariates
        products, squares = np.zeros((self.fixed.by_row.shape[1], new.p)), np.zeros((4, new.p))
        _add_columns(sets, self.fixed, new.flat, products, squares)
        return ColumnScores(products[0], squares[0] - squares[1], squares[0], products[2:].T)


def column_scorer(data: CoxData, tied: Floats, beta: Floats) -> ColumnScorer | None:
    """None if plain running sums are not accurate at these coefficients."""
    sweep, (_, n, p) = SweepEvaluator(data, tied), data.covariates[:3]
    own = sweep.evaluate(beta, True)
    if own is None:
        return None
    by_row = np.zeros((n + LANES, 2 + p))
    by_row[:n, 1:] = StableEvaluator(data, tied).compensators(beta, p)
    by_row[:n, 0] = (data.sets.slot & 1) * data.row_weights - by_row[:n, 1]
    return ColumnScorer(FixedVectors(by_row, *sweep.risks_and_mix), *own[1:])


@kernel
def _add_columns(
    sets: RiskSets, fixed: FixedVectors, g: Floats, products: Floats, squares: Floats
) -> None:
    """products (2 + p, q) = by_rowᵀ g for g (n · q,).

    The rows of `squares` are Σ e g², Σ u₁² + u₂², the running Σ r g, and that before the failures.
    """
    step, q = products.shape
    for row in range(0, len(fixed.risk), LANES):
        at = row * step
        for j in range(0, q, LANES):
            a, b = load(g, row * q + j), load(g, (row + 1) * q + j)
            c, d = load(g, (row + 2) * q + j), load(g, (row + 3) * q + j)
            add_four_products(products, j, a, b, c, d, fixed.by_row, at, step)
            add_four_products(squares, j, a * a, b * b, c * c, d * d, fixed.by_row, at + 1, step)
            for k in range(2, step):
                add_four_products(products, k * q + j, a, b, c, d, fixed.by_row, at + k, step)

    running, before = 2 * q, 3 * q
    for stratum in range(len(sets.stratum_rows) - 1):
        row = sets.stratum_rows[stratum]
        for j in range(0, q, LANES):
            store(squares, running + j, splat(0.0))
        for time in range(sets.stratum_times[stratum], sets.stratum_times[stratum + 1]):
            if len(sets.entry):
                for k in range(sets.entry_offsets[time], sets.entry_offsets[time + 1]):
                    left = get(sets.by_entry, k)
                    _add_row(g, left * q, q, -get(fixed.risk, left), squares, running)
            for i in range(row, get(sets.end, time)):
                if i == get(sets.first_failure, time):
                    for j in range(0, q, LANES):
                        store(squares, before + j, load(squares, running + j))
                _add_row(g, i * q, q, get(fixed.risk, i), squares, running)
            row = get(sets.end, time)
            mix0, mix1 = broadcast(fixed.mix, 3 * time), broadcast(fixed.mix, 3 * time + 1)
            for j in range(0, q, LANES):
                rest = load(squares, before + j)
                u1 = fma(mix0, load(squares, running + j), mix1 * rest)
                u2 = broadcast(fixed.mix, 3 * time + 2) * rest
                store(squares, q + j, fma(u1, u1, fma(u2, u2, load(squares, q + j))))


@inlined
def _add_row(g: Floats, at: int, q: int, risk: float, sums: Floats, to: int) -> None:
    for j in range(0, q, LANES):
        store(sums, to + j, fma(splat(risk), load(g, at + j), load(sums, to + j)))
