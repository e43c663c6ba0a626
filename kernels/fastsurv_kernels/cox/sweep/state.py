"""What the kernels of the sweep read and write. w is p rounded up to whole vectors."""

from typing import NamedTuple

from fastsurv_kernels.runtime.arrays import Floats, Ints
from fastsurv_kernels.runtime.gram import BLOCK, packed_size
from fastsurv_kernels.runtime.jit import shared
from fastsurv_kernels.runtime.simd import LANES
from fastsurv_kernels.runtime.vector_math import padded

# A chunk's row of `results`: these scalars, then the score (w), magnitude (w) and information (w²).
LOGLIK, LARGEST_ETA, TURNOVER = range(3)
SCORE = LANES

# A chunk's row of `carry`: Σ r over the rows added and those removed, then the net Σ r z (w).
# If that last is UNKNOWN as yet, there follows what `derivatives` needs to make up for it.
ADDED, REMOVED, UNKNOWN, SQUARES = range(4)
MOMENT = LANES

LINE = BLOCK + 2 * LANES
"""Room for one value per row of a block."""


class Sweep(NamedTuple):
    """One flat record, as Numba unpacks that fastest. See `RiskSets`, `CoxData` and `Chunks`."""

    p: int
    z: Floats
    weight: Floats
    offset: Floats
    slot: Ints
    first_failure: Ints
    end: Ints
    stratum_rows: Ints
    stratum_times: Ints
    entry: Ints
    by_entry: Ints
    entry_offsets: Ints
    tied: Floats
    """(m,) Efron's d. Empty for Breslow, which is Efron with d = 1."""
    failure_weight: Floats
    chunk_row: Ints
    chunk_time: Ints
    chunk_stratum: Ints
    beta: Floats
    """(w,) zero beyond p."""
    risk: Floats
    """(n,) r = weight · exp(η)."""
    hazard: Floats
    """(2m + 1,) by slot: the hazard that a row has met since its stratum's first event."""
    mix: Floats
    """(3m,) the factors that turn risk-set sums into the rows of the second Gram matrix."""
    carry: Floats
    """(c + 1, MOMENT + 2w) the sums that a chunk inherits when it begins inside a stratum."""
    results: Floats
    """(c, SCORE + 2w + w²)"""


@shared
def scratch_size(p: int) -> int:
    """The work space of one task: two packed blocks, running sums, and three lines."""
    return 3 * packed_size(p) + 2 * padded(p) + 3 * LINE
