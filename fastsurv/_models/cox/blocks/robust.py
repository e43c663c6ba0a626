"""The robust variance of a baseline hazard, which adds up over blocks that hold whole units."""

import operator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastsurv._data.sources.blocks import Routed
from fastsurv._models.cox.baseline.influence import BaselineInfluence, Nesting, Slopes, UnitRows
from fastsurv._models.cox.baseline.robust import ModelBased, RobustBaseline
from fastsurv._models.cox.blocks.by_time import TimeLikelihood
from fastsurv._models.cox.blocks.likelihood import destination, join_keys, split_keys
from fastsurv._models.cox.blocks.rows import Block, Labels
from fastsurv_kernels.cox.partitions import Part, Placement
from fastsurv_kernels.runtime.arrays import Bools, Floats, Ints

_MOST_BLOCKS_IN_ONE = 3
_KEYS, _FIELDS = 2, 7


class _Job(NamedTuple):
    strata: dict[Labels, int]
    offsets: Ints
    clustered: bool
    lone: Bools
    beta: Floats
    bread: Floats
    origin: float
    slopes: list[Slopes]


def robust_baseline(
    likelihood: TimeLikelihood, beta: Floats, bread: Floats, origin: float,
    slopes: dict[str, Slopes],
) -> RobustBaseline | ModelBased:  # fmt: skip
    """For each method's `slopes`. `origin` is the blocks' own linear predictor where η = 0."""
    setting, offsets = likelihood.setting, likelihood.stratum_times
    places, blocks, residuals, _ = likelihood.residuals(beta)
    assert blocks is not None
    lone, count = np.zeros(len(setting.strata), np.bool_), -(-setting.n_rows // setting.block_rows)
    if setting.clustered:
        survey = blocks.fold("baseline", partial(_survey, setting.strata, count), _add_surveys)
        assert survey is not None
        least, most, rows, sizes = survey
        if sizes.max() > _MOST_BLOCKS_IN_ONE * setting.block_rows:
            return ModelBased("it was made block by block, and a cluster is too large for a block")
        lone = (least == most) & (rows > 1) & (np.diff(offsets) > 0)
    job = _Job(
        setting.strata, offsets, setting.clustered, lone, beta, bread, origin, [*slopes.values()]
    )
    table = partial(_table, job, residuals)
    if setting.clustered:
        shape = count, _FIELDS + len(beta)
        moved = places.shuffle("baseline", partial(_route, table, count), shape, blocks)
        total = moved.fold("baseline", partial(_steps, job), _add_steps)
    else:
        total = places.fold("baseline", partial(_steps_in_place, job, table), _add_steps, blocks)
    assert total is not None
    return RobustBaseline(Nesting(lone, total[1]), dict(zip(slopes, total[0], strict=True)))


def _survey(strata: dict[Labels, int], count: int, kept: tuple[Block | None, Any]) -> Any:
    """Each stratum's least and greatest key and its rows, and the rows bound for each block."""
    if (block := kept[0]) is None:
        return None
    stratum, limits = block.global_strata(strata), np.iinfo(np.int64)
    least, most = np.full(len(strata), limits.max), np.full(len(strata), limits.min)
    np.minimum.at(least, stratum, block.key)
    np.maximum.at(most, stratum, block.key)
    sizes = np.bincount(destination(block.key, count), minlength=count)
    return least, most, np.bincount(stratum, minlength=len(strata)), sizes


def _add_surveys(first: Any, second: Any) -> Any:
    how: Any = np.minimum, np.maximum, operator.add, operator.add
    return tuple(add(a, b) for add, a, b in zip(how, first, second, strict=True))


def _table(job: _Job, residuals: Any, placement: Placement, kept: tuple[Block, Any]) -> Floats:
    """(n, 7 + p) a row's key in halves, the rest of `UnitRows`, and its share of the score."""
    block, (scores, frequency, keys) = kept[0], residuals(placement, kept)
    stratum, ones = block.global_strata(job.strata), np.ones(len(keys))
    each = 1 / np.sqrt(frequency) if len(frequency) else ones
    weight = block.rows.weight if len(block.rows.weight) else ones
    weight = weight * np.where(job.lone[stratum] | (not job.clustered), each, 1.0)
    risks = Part(block.rows, placement, job.beta).scores
    assert risks is not None
    fields = stratum, placement.slot, placement.spans.high, weight, risks.eta - job.origin
    scores = scores if job.clustered else scores * each[:, None]
    return np.column_stack([split_keys(keys), *fields, scores])


def _route(table: Any, count: int, *blocks: Any) -> Routed:
    rows = table(*blocks)
    return destination(join_keys(rows[:, :_KEYS]), count), rows


def _steps_in_place(job: _Job, table: Any, *blocks: Any) -> tuple[Floats, bool]:
    return _steps(job, table(*blocks))


def _steps(job: _Job, table: Floats) -> tuple[Floats, bool]:
    """(methods, m, 1 + p) these units' part of the steps, and whether one is in two strata."""
    stratum, slot, high = table[:, _KEYS : _KEYS + 3].T.astype(np.int32)
    unit, scores = np.arange(len(table)), table[:, _FIELDS:]
    if job.clustered:
        unit = np.unique(join_keys(table[:, :_KEYS]), return_inverse=True)[1]
        scores = np.zeros((unit.max() + 1, len(job.beta)))
        np.add.at(scores, unit, table[:, _FIELDS:])
    home = np.empty(len(scores), np.int32)
    home[unit] = stratum
    crossed = bool(np.any(home[unit] != stratum))
    unit = np.where(job.lone[stratum], len(scores) + np.arange(len(unit)), unit)
    weight, eta = table[:, _FIELDS - 2 : _FIELDS].T.copy()
    rows = UnitRows(unit, stratum, slot, high, weight, eta)
    influence = (
        BaselineInfluence(rows, job.offsets, own, scores @ job.bread) for own in job.slopes
    )
    return np.array([each.steps() for each in influence]), crossed


def _add_steps(first: tuple[Floats, bool], second: tuple[Floats, bool]) -> tuple[Floats, bool]:
    return first[0] + second[0], first[1] or second[1]
