"""The tuned evaluation of the Breslow and Efron likelihoods: running sums over the sorted rows.

It takes risk scores as plain doubles and removes rows from a risk set by subtraction. It notices
when either would cost accuracy, and then declines to answer.
"""

import numpy as np

from fastsurv_kernels.cox.data import CoxData
from fastsurv_kernels.cox.sweep.derivatives import derivatives
from fastsurv_kernels.cox.sweep.risk import carry_removals, score_rows
from fastsurv_kernels.cox.sweep.scan import join_hazards, scan_times
from fastsurv_kernels.cox.sweep.state import (
    ADDED,
    LARGEST_ETA,
    LOGLIK,
    MOMENT,
    SCORE,
    SQUARES,
    TURNOVER,
    UNKNOWN,
    Sweep,
    scratch_size,
)
from fastsurv_kernels.rows.chunks import cut_chunks
from fastsurv_kernels.runtime.arrays import Floats
from fastsurv_kernels.runtime.gram import aligned_zeros
from fastsurv_kernels.runtime.jit import helper, keep_small, kernel
from fastsurv_kernels.runtime.objective import Evaluation
from fastsurv_kernels.runtime.simd import get, put
from fastsurv_kernels.runtime.threads import run_tasks
from fastsurv_kernels.runtime.vector_math import padded

_SCORE_ROWS, _REMOVALS, _SCAN, _JOIN, _DERIVATIVES, _COLLECT = (1 << k for k in range(6))
_WHOLE_STRATA = _SCORE_ROWS | _SCAN | _DERIVATIVES

ETA_LIMIT = 300.0
# Per unit of event weight. Rounding errors grow in proportion, from about 1e-15.
TURNOVER_LIMIT = 2000.0


class SweepEvaluator:
    def __init__(self, data: CoxData, tied: Floats, one_of_many: bool = False) -> None:
        sets, p = data.sets, data.covariates.p
        n, m, width = len(sets.slot), len(sets.end), padded(p)
        chunks = cut_chunks(sets, p, one_of_many)
        self._count = count = len(chunks.row) - 1
        self._state = state = Sweep(
            p,
            data.covariates.flat,
            data.weight,
            data.offset,
            *sets,
            tied,
            data.failure_weight,
            *chunks,
            beta=np.zeros(width),
            risk=np.empty(n),
            hazard=np.zeros(2 * m + 1),
            mix=np.empty(3 * m),
            carry=np.zeros((count + 1, MOMENT + 2 * width)),
            results=np.zeros((count, SCORE + 2 * width + width * width)),
        )
        self._beta = state.beta[:p]
        self._scratch_size = scratch_size(p)
        self._spare_scratch = [aligned_zeros(self._scratch_size)]
        self._output = output = np.zeros(p * (p + 2))
        self._derivatives = output[:p], output[2 * p :].reshape(p, p), output[p : 2 * p]
        self._turnover_limit = (
            TURNOVER_LIMIT * float(data.failure_weight.sum()) if len(sets.entry) else np.inf
        )
        if count > 1:
            self._is_plain = not (len(data.weight) or len(data.offset) or len(sets.entry))
            self._inherits = inherits = sets.stratum_rows[chunks.stratum] < chunks.row
            self._spanned = inherits[:-1] & (chunks.stratum[:-1] == chunks.stratum[1:])
            cut = inherits[:-1] | inherits[1:]
            self._cut, self._whole = np.flatnonzero(cut).tolist(), np.flatnonzero(~cut).tolist()

    def evaluate(self, beta: Floats, information: bool) -> Evaluation | None:
        """None if these coefficients need the stable evaluation."""
        self._beta[:] = beta
        if self._count == 1:
            steps = _WHOLE_STRATA | _COLLECT
        else:
            steps = _COLLECT
            self._run(_WHOLE_STRATA, self._whole, information)
            if self._cut and information and self._is_plain and not beta.any():
                self._run_at_zero()
            elif self._cut:
                self._run_cut_strata(information)
        loglik, largest_eta, turnover = _run_steps(
            self._state, steps, 0, information, self._spare_scratch[0], self._output
        )
        if largest_eta < ETA_LIMIT and turnover < self._turnover_limit:
            return Evaluation(loglik, *self._derivatives)
        return None

    @property
    def risks_and_mix(self) -> tuple[Floats, Floats]:
        """As the last evaluation left them."""
        return self._state.risk, self._state.mix

    @property
    def hazard_by_slot(self) -> Floats:
        """(2m + 1,) as the last evaluation left it."""
        return self._state.hazard

    def _run_cut_strata(self, information: bool) -> None:
        state = self._state
        self._run(_SCORE_ROWS, self._cut, information)
        if len(state.entry):
            self._run(_REMOVALS, np.flatnonzero(self._inherits[1:]).tolist(), information)
        with np.errstate(all="ignore"):
            for chunk in np.flatnonzero(self._spanned).tolist():
                state.carry[chunk + 1] += state.carry[chunk]
        self._run(_SCAN, self._cut, information)
        self._run(_JOIN, [0], information)
        self._run(_DERIVATIVES, self._cut, information)

    def _run_at_zero(self) -> None:
        """Every risk score is 1, so the rows need only one pass, not two."""
        state, p, cut = self._state, self._state.p, self._cut
        for chunk in cut:
            state.risk[state.chunk_row[chunk] : state.chunk_row[chunk + 1]] = 1.0
        carry, width = state.carry, len(state.beta)
        state.results[cut, :SCORE] = carry[:] = 0.0
        carry[:, ADDED] = state.chunk_row - state.stratum_rows[state.chunk_stratum]
        carry[cut, UNKNOWN] = 1.0
        for steps, chunks in ((_SCAN, cut), (_JOIN, [0]), (_DERIVATIVES, cut)):
            self._run(steps, chunks, True)
        carry[:, UNKNOWN] = 0.0
        moment, cross = carry[:, MOMENT : MOMENT + p], carry[:, MOMENT + width :][:, :p]
        for chunk in np.flatnonzero(self._spanned).tolist():
            moment[chunk + 1] += moment[chunk]
        # Σ (u + k c)(u + k c)ᵀ - u uᵀ = c hᵀ + h cᵀ, with h = Σ k u + c Σ k² / 2.
        half = np.einsum("ci,cj->ij", moment, cross + moment * carry[:, SQUARES, None] / 2)
        state.results[0, SCORE + 2 * width :].reshape(width, width)[:p, :p] -= half + half.T

    def _run(self, steps: int, chunks: list[int], information: bool) -> None:
        def task(number: int) -> None:
            try:
                scratch = self._spare_scratch.pop()
            except IndexError:
                scratch = aligned_zeros(self._scratch_size)
            try:
                _run_steps(self._state, steps, chunks[number], information, scratch, self._output)
            finally:
                self._spare_scratch.append(scratch)

        run_tasks(task, len(chunks))


@kernel
def _run_steps(
    s: Sweep, steps: int, chunk: int, information: bool, scratch: Floats, output: Floats
) -> tuple[float, float, float]:
    """Run the chosen steps on a chunk. One entry point, so a small data set takes a single call."""
    if steps & _SCORE_ROWS:
        score_rows(s, chunk, information, scratch)
    if steps & _REMOVALS:
        carry_removals(s, chunk)
    if steps & _SCAN:
        scan_times(s, chunk)
    if steps & _JOIN:
        join_hazards(s)
    if steps & _DERIVATIVES:
        derivatives(s, chunk, information, scratch)
    if steps & _COLLECT:
        return collect(s.results, s.p, information, output)
    return 0.0, 0.0, 0.0


@helper
def collect(
    results: Floats, p: int, information: bool, output: Floats
) -> tuple[float, float, float]:
    """Sum the chunks in order. output = the score (p,), magnitude (p,) and information (p, p).

    Returns the log-likelihood, a bound on |η| and the turnover.
    """
    keep_small()
    width = padded(p)
    largest = results[0, LARGEST_ETA]
    for chunk in range(1, len(results)):
        if not results[chunk, LARGEST_ETA] <= largest and largest == largest:
            largest = results[chunk, LARGEST_ETA]
        for j in range(results.shape[1] if information else SCORE + width):
            put(results, j, get(results, j) + get(results, chunk * results.shape[1] + j))
    for i in range(p):
        put(output, i, get(results, SCORE + i))
        if information:
            put(output, p + i, get(results, SCORE + width + i))
            for j in range(i + 1):
                value = get(results, SCORE + (2 + i) * width + j)
                put(output, (2 + i) * p + j, value)
                put(output, (2 + j) * p + i, value)
    return results[0, LOGLIK], largest, results[0, TURNOVER]
