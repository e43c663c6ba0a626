"""The rows and their clusters, kept for a robust variance."""

from typing import NamedTuple

import numpy as np

from fastsurv._base.errors import InferenceWarning, Problem, listing
from fastsurv._models.curves.groups import Groups, cross
from fastsurv._models.curves.rows import SurvivalRows
from fastsurv._models.curves.steps import ratio
from fastsurv_kernels.curves.counts import Counts, RowCells, martingale_sums
from fastsurv_kernels.curves.influence import Units
from fastsurv_kernels.runtime.arrays import Floats, Ints


class Sandwich(NamedTuple):
    cells: RowCells
    units: Units
    cluster: Ints
    """(n,) unlike a unit, a cluster may have rows in several curves."""

    @property
    def scale(self) -> Floats:
        """(n,) a row's terms times this, summed by cluster and squared, make a variance."""
        return self.units.weight * np.sqrt(self.units.copies)

    def influence(self, counts: Counts, jump: Floats) -> Floats:
        """(n,) each row's scaled term for Σ jump · n · dH, where jump is (m,)."""
        hazard = ratio(counts.n_event, counts.n_risk)
        return self.scale * martingale_sums(counts.offsets, jump, hazard, self.cells)


def lone_clusters(rows: SurvivalRows, curve: Ints | None, groups: Groups) -> list[Problem]:
    """For a robust variance: the influences on a curve add up to zero."""
    if rows.cluster is None or curve is None:
        return []
    some = np.empty(groups.size, rows.cluster.dtype)
    some[curve] = rows.cluster
    others = np.bincount(curve, rows.cluster != some[curve], groups.size)
    alone = listing(groups.labels(np.flatnonzero(others == 0)))
    message = f"There is only one cluster in {alone}, so the robust errors are zero."
    return [(message, InferenceWarning)] * bool(alone)


def build_sandwich(rows: SurvivalRows, cells: RowCells, curve: Ints | None) -> Sandwich:
    """Without a cluster, each person that a row stands for is a unit."""
    n = len(rows.stop)

    def own(values: Floats | None) -> Floats:
        return np.ones(n) if values is None else values.copy()

    if rows.cluster is None:
        weight, copies = own(rows.weights), own(rows.frequency)
        if cells.start is None:
            # Rows that end alike differ only by weight, so one can stand for their sum of squares.
            squares = np.bincount(2 * cells.stop + cells.event, weight * weight * copies)
            ends = np.flatnonzero(squares > 0).astype(np.int32)
            cells = RowCells(ends // 2, None, ends % 2 == 1)
            weight, copies = np.ones(len(ends)), squares[ends].astype(np.float64)
        each = np.arange(len(weight), dtype=np.int32)
        return Sandwich(cells, Units(each, len(each), weight, copies), each)
    unit, n_units = rows.cluster.copy(), rows.summary.n_clusters
    if curve is not None:
        unit, curves, _ = cross(curve, rows.cluster, n_units)
        n_units = len(curves)
    units = Units(unit, n_units, own(rows.total_weight), own(None))
    return Sandwich(cells, units, rows.cluster.copy())
