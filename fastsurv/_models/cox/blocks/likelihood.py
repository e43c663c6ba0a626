"""What both likelihoods over blocks share: the failures' own terms, and the robust variance."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastsurv._data.sources.blocks import Blocks, Routed
from fastsurv._models.cox.blocks.rows import Labels
from fastsurv_kernels.cox.likelihood import is_wide
from fastsurv_kernels.runtime.arrays import Array, Floats, Ints
from fastsurv_kernels.runtime.objective import Evaluation, undefined

_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)


class Setting(NamedTuple):
    efron: bool
    failed: Floats
    """(p + 1,) the failures' weighted sums of z and of the offset."""
    strata: dict[Labels, int]
    clustered: bool
    n_rows: int
    block_rows: int


class Residuals(NamedTuple):
    blocks: Blocks
    beside: Blocks | None
    work: Callable[..., tuple[Floats, Floats, Array]]
    """Gives a block's score residuals, frequencies and keys."""
    split: bool
    """Whether one row's residual may lie in two blocks."""


class SplitLikelihood(ABC):
    """See `Likelihood`. It knows its own clusters, and counts them as it sums over them."""

    def __init__(self, setting: Setting) -> None:
        self.setting, self.n_clusters = setting, 0
        # As in memory, so that the search takes the same steps and stops at the same point.
        self.information_is_costly = is_wide(setting.n_rows, len(setting.failed) - 1)

    @abstractmethod
    def denominators(
        self, beta: Floats, information: bool
    ) -> tuple[Evaluation, Floats | None] | None:
        """The event times' own terms and Σ expected · z zᵀ. None for a wild predictor."""

    @abstractmethod
    def residuals(self, beta: Floats) -> Residuals: ...

    def evaluate(self, beta: Floats, information: bool = True) -> Evaluation:
        found, failed = self.denominators(beta, information), self.setting.failed
        if found is None:
            return undefined(len(beta))
        (loglik, score, matrix, _), gram = found
        gram = np.zeros_like(matrix) if gram is None else gram
        loglik += float(failed[:-1] @ beta + failed[-1])
        return Evaluation(loglik, score + failed[:-1], matrix + gram, gram.diagonal().copy())

    def score_variance(self, beta: Floats, cluster: Ints | None, n_clusters: int) -> Floats:
        (blocks, beside, residuals, split), setting = self.residuals(beta), self.setting
        work = partial(_by_person, residuals, setting.clustered)
        if setting.clustered or split:
            count = -(-setting.n_rows // setting.block_rows)
            moved = blocks.shuffle(
                "clustering", partial(_route, work, count), (count, 2 + len(beta)), beside
            )
            total = moved.fold("clustering", _square_by_key, _add)
        else:
            total = blocks.fold("clustering", partial(_square, work), _add, beside)
        assert total is not None
        self.n_clusters = total[1] * setting.clustered
        return np.asarray(total[0])


def split_keys(keys: Array) -> Floats:
    """(n, 2) halves, which doubles can hold."""
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF]).astype(np.float64)


def join_keys(halves: Floats) -> Array:
    return np.asarray(halves[:, 0].astype(np.int64) << 32 | halves[:, 1].astype(np.int64))


def destination(keys: Array, count: int) -> Array:
    """Which of `count` blocks each key is sent to."""
    return ((keys.view(np.uint64) * _SCRAMBLE) >> np.uint64(32)).astype(np.int64) % count


def _by_person(work: Callable[..., Any], clustered: bool, *blocks: Any) -> tuple[Floats, Array]:
    """Without clusters, a row that stands for f people is f clusters, each with 1/f of it."""
    residuals, frequency, keys = work(*blocks)
    if len(frequency) and not clustered:
        residuals = residuals / np.sqrt(frequency)[:, None]
    return residuals, keys


def _sum_by_key(residuals: Floats, keys: Array) -> tuple[Floats, Array]:
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    return np.add.reduceat(residuals[order], starts), distinct


def _route(work: Callable[..., Any], count: int, *blocks: Any) -> Routed:
    sums, keys = _sum_by_key(*work(*blocks))
    return destination(keys, count), np.hstack([split_keys(keys), sums])


def _square(work: Callable[..., Any], *blocks: Any) -> tuple[Floats, int]:
    residuals = work(*blocks)[0]
    return residuals.T @ residuals, len(residuals)


def _square_by_key(rows: Floats) -> tuple[Floats, int]:
    return _square(_sum_by_key, rows[:, 2:], join_keys(rows[:, :2]))


def _add(first: tuple[Floats, int], second: tuple[Floats, int]) -> tuple[Floats, int]:
    return first[0] + second[0], first[1] + second[1]
