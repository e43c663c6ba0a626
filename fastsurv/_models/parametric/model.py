"""A parametric model with its data, read from a formula and ready to be maximised."""

import math
from typing import Any, NamedTuple

import numpy as np

from fastsurv._base.errors import DataError, FormulaError, OptionError, row_name, shown
from fastsurv._data.formula.frame import ModelFrame, read_frame
from fastsurv._data.formula.opening import open_table
from fastsurv._data.formula.replay import Coding, strata_labels
from fastsurv._data.formula.syntax.expressions import Expression
from fastsurv._data.formula.syntax.parse import parse_formula
from fastsurv._data.formula.syntax.writing import response_of
from fastsurv._data.rows.design import Term, load_design, uncentre
from fastsurv._data.rows.sample import Sample, are_fractional
from fastsurv._models.parametric.baselines import Family
from fastsurv._models.parametric.structure import Scaling, Structure, Subjects
from fastsurv._models.protocols.units import Population
from fastsurv._output.results import RowSummary
from fastsurv_kernels.parametric.likelihood import ParametricLikelihood, Part
from fastsurv_kernels.parametric.standard import CDF
from fastsurv_kernels.rows.risk_sets import row_strata, sorted_rows
from fastsurv_kernels.rows.time_codes import snap
from fastsurv_kernels.runtime.arrays import Array, Bools, Floats
from fastsurv_kernels.runtime.threads import run_tasks

# Not a power of two, so that a piece's columns fall in different cache sets.
_PIECE_ROWS = 8200
_MOST_VALUES = 10**9


class Outcomes(NamedTuple):
    """Each is (n,). A row is followed from `entry`. An event lies in (lower, time], or is exact."""

    time: Floats
    event: Bools
    lower: Floats | None
    """Equal to `time` for an exact or a right-censored row. None if all are such."""
    entry: Floats | None

    @property
    def exact(self) -> Bools:
        return self.event if self.lower is None else self.event & (self.lower == self.time)

    @property
    def typical(self) -> Floats:
        """The time, or the middle of an interval."""
        return self.time if self.lower is None else (self.lower + self.time) / 2

    def take(self, rows: Array | slice) -> "Outcomes":
        lower, entry = (None if values is None else values[rows] for values in self[2:])
        return Outcomes(self.time[rows], self.event[rows], lower, entry)


class Observed(NamedTuple):
    """A formula's rows, sorted as the sample's index says. They are the fit's own copies."""

    formula: str
    sample: Sample
    missing: dict[str, int]
    outcomes: Outcomes
    subjects: Subjects
    weight: Floats
    """(n,) case weight times frequency."""
    frequency: Floats | None
    scaling: Scaling
    reach: Floats
    """The largest |z| of each column, the cure's last."""
    coding: Coding
    terms: tuple[Term, ...]
    cure_coding: Coding | None
    cure_terms: tuple[Term, ...]
    intercepts: tuple[bool, bool]
    """Whether the columns, and the cure's, have an intercept or a baseline beside them."""

    @property
    def counts(self) -> Floats:
        return np.ones(len(self.weight)) if self.frequency is None else self.frequency

    @property
    def fractional(self) -> bool:
        """Whether some case weight is not a whole number."""
        weights = self.weight if self.frequency is None else self.weight / self.frequency
        return are_fractional(weights)

    @property
    def summary(self) -> RowSummary:
        counts, sample = self.counts, self.sample
        sizes = int(counts.sum()), int(np.sum(counts * self.outcomes.event))
        groups = sample.n_clusters, len(self.coding.strata)
        return RowSummary(self.formula, *sizes, sample.dropped, self.missing, *groups)

    @property
    def population(self) -> Population:
        return Population(self.sample, self.weight, self.frequency)

    def independent(self, scores: Floats) -> Floats:
        """A score for each cluster or row, such that their cross-product is the variance."""
        if self.sample.cluster is None:
            return np.asarray(scores * (self.weight / np.sqrt(self.counts))[:, None])
        cluster = sorted_rows(self.sample.cluster, self.sample.rows.position)
        return np.column_stack([np.bincount(cluster, column * self.weight) for column in scores.T])

    def by_input_row(self, values: Array) -> Floats:
        """With NaN for a dropped row."""
        position = self.sample.input_position
        result: Floats = values[position].astype(np.float64, copy=False)
        result[position < 0] = np.nan
        return result

    def refuse(self, bad: Bools, problem: str, advice: str) -> None:
        """Raise if any row is bad, naming the first in the input."""
        if count := np.count_nonzero(bad):
            row = row_name(int(np.argmax(self.by_input_row(bad) == 1)))
            where = row if count == 1 else f"{count:,} rows, first in {row}"
            raise DataError(f"{problem} in {where}. {advice}")


class Model(NamedTuple):
    structure: Structure
    data: Observed

    @property
    def names(self) -> tuple[str, ...]:
        coding, cure = self.data.coding, self.data.cure_coding
        strata = [
            ", ".join(
                f"{name}={label}" for name, label in zip(coding.strata_names, labels, strict=True)
            )
            for labels in coding.strata
        ]
        return self.structure.names(coding.names, cure.names if cure else (), strata)

    @property
    def sample(self) -> Sample:
        return self.data.sample

    def likelihood(self) -> ParametricLikelihood:
        """For times in the model's own unit: see `log_unit`."""
        structure, (time, event, lower, entry) = self.structure, self.data.outcomes
        kinds, single = event.astype(np.int8), (time > 0) | structure.baseline.allows_zero
        plan: list[tuple[Bools, Array | None, tuple[Floats, ...], float]] = []
        if lower is not None:
            kinds[(lower == 0) & (time > 0)] = CDF
            confined = (lower > 0) & (lower < time)
            single &= ~confined
            plan.append((confined, None, (lower, time), 1.0))
        plan.append((single, kinds, (time,), 1.0))
        if entry is not None:
            plan.append((entry > 0, np.zeros_like(kinds), (entry,), -1.0))
        jobs = [(rows, job[1:]) for job in plan for rows in in_pieces(job[0])]
        parts: list[Any] = [None] * len(jobs)

        def build(number: int) -> None:
            rows, (own, times, sign) = jobs[number]
            who, own = self.data.subjects.take(rows), None if own is None else own[rows]
            parts[number] = Part(structure.piece(who, own, *(t[rows] for t in times)), rows, sign)

        run_tasks(build, len(jobs))
        return ParametricLikelihood(parts, self.data.weight, structure.logged)

    @property
    def log_unit(self) -> float:
        """What the log-likelihood loses when its densities are per unit of the user's time."""
        exact = np.sum(self.data.weight * self.data.outcomes.exact)
        return float(exact * math.log(self.structure.scaling.unit))

    def take(self, rows: Array | slice) -> "Model":
        """Some of the rows, for their likelihood alone."""
        data = self.data
        counts = None if data.frequency is None else data.frequency[rows]
        return self._replace(
            data=data._replace(
                outcomes=data.outcomes.take(rows),
                subjects=data.subjects.take(rows),
                weight=data.weight[rows],
                frequency=counts,
            )
        )

    def without_covariates(self) -> "Model":
        """For its likelihood alone: rows that have become alike may be pooled."""
        data, (time, event, lower, entry) = self.data, self.data.outcomes
        who = data.subjects._replace(x=data.subjects.x[:, :0], cure_x=data.subjects.cure_x[:, :0])
        data = data._replace(subjects=who, reach=data.reach[:0])
        if lower is entry is who.offset is None:
            new = (time[1:] != time[:-1]) | (event[1:] != event[:-1])
            new |= who.stratum[1:] != who.stratum[:-1]
            first = np.flatnonzero(np.append(True, new))
            data = data._replace(
                outcomes=data.outcomes.take(first),
                subjects=who.take(first),
                weight=np.add.reduceat(data.weight, first),
                frequency=np.add.reduceat(data.counts, first),
            )
        return Model(self.structure.without_covariates(), data)


def build_model(family: Family, data: Observed) -> Model:
    coding, outcomes = data.coding, data.outcomes
    cure = data.cure_coding is not None
    family = family._replace(intercept=data.intercepts[0], cure_intercept=data.intercepts[1])
    structure = Structure(family, data.scaling, len(coding.strata), len(coding.names), cure)
    if structure.size > 5000 or structure.size * len(data.weight) > _MOST_VALUES:
        raise DataError(
            f"The model has {structure.size:,} parameters for {len(data.weight):,} rows, which is "
            "too large. Use fewer strata, columns or cuts."
        )
    zero = outcomes.event & (outcomes.time == 0)
    if not structure.baseline.allows_zero:
        data.refuse(
            zero,
            f"{coding.formula.stop.label!r} is 0 for an event",
            f"The {structure.baseline.title} model cannot have one. Give it a small positive time, "
            "such as half the unit of measurement, or make it left-censored at that unit with "
            "Surv(left, right, type='interval2').",
        )
    return Model(structure, data)


def read_observed(
    formula: str,
    table: Any,
    cure: Any,
    weights: Any,
    frequency: Any,
    cluster: Any,
    merge_times: Any,
    form: str = "hazard",
) -> Observed:
    """In the `form` "time" there is one intercept. In the others, each stratum has a baseline."""
    table = open_table(table, formula, cure, weights, frequency, cluster)

    def read(text: str, others: list[Expression], baseline: bool) -> ModelFrame:
        return read_frame(
            text,
            table,
            weights=weights,
            frequency=frequency,
            cluster=cluster,
            merge_times=merge_times,
            complete_in=others,
            any_censoring=True,
            baseline=baseline,
        )

    if cure is None or cure is False:
        frames = [read(formula, [], form != "time")]
    else:
        named = [value for value in (weights, frequency, cluster) if isinstance(value, str)]
        text, own, others = _cure_formula(formula, cure, table.names, named)
        frames = [read(formula, own, form != "time"), read(text, others, False)]
    sample, values, design, missing, lower = frames[0]
    position, n = sample.rows.position, len(sample.stop)
    loaded = [load_design(frame.design, sample) for frame in frames]
    for frame, covariates in zip(frames, loaded, strict=True):
        if not frame.design.intercept:
            uncentre(covariates)
    weight, counts, offset = (None if v is None else sorted_rows(v, position) for v in values)
    weight = np.ones(n) if weight is None else weight
    outcomes = _read_outcomes(sample, lower)

    events = outcomes.typical[outcomes.event]
    events = events[events > 0] if events.max() > 0 else outcomes.time[outcomes.time > 0]
    if not len(events):
        raise DataError("Every time is zero, so there is no distribution to fit.")
    unit = 2.0 ** round(float(np.mean(np.log2(np.abs(events)))))
    origin, has_offset = 0.0 if offset is None else float(offset.mean()), offset is not None
    if not design.intercept:
        # With no intercept to take up the unit of time, the offset does.
        origin, offset = math.log(unit), np.zeros(n) if offset is None else offset
    centre, scale, reach = (
        np.concatenate([getattr(each, name) for each in loaded])
        for name in ("centre", "scale", "reach")
    )
    strata = tuple(column.name for column in sample.strata), strata_labels(sample.strata)
    coding = Coding(design.names, design.recipe, *strata, has_offset)
    last = frames[-1].design if len(frames) > 1 else None
    subjects = Subjects(
        loaded[0].matrix,
        loaded[-1].matrix if last else np.empty((n, 0)),
        row_strata(sample.rows.sets),
        None if offset is None else offset - origin,
    )
    data = Observed(
        formula=formula,
        sample=sample,
        missing=missing,
        outcomes=outcomes,
        subjects=subjects,
        weight=weight if counts is None else weight * counts,
        frequency=counts,
        scaling=Scaling(unit, origin, centre, scale),
        reach=reach,
        coding=coding,
        terms=design.terms or (),
        cure_coding=last and Coding(last.names, last.recipe, (), ((),), False),
        cure_terms=(last.terms or ()) if last else (),
        intercepts=(design.intercept, last is None or last.intercept),
    )
    return _check_entry(data)


def _cure_formula(
    formula: str, cure: Any, columns: list[str], named: list[str]
) -> tuple[str, list[Expression], list[Expression]]:
    """A whole formula for the cure, its expressions, and those of the main formula."""
    if not (cure is True or isinstance(cure, str)):
        raise OptionError(f"cure must be True or terms such as '~ age + sex', not {shown(cure)}.")
    main = parse_formula(formula, columns, named, any_censoring=True)
    text = (
        f"{response_of(formula)}~ {'1' if cure is True else cure.strip().removeprefix('~').strip()}"
    )
    own = parse_formula(text, columns, named, any_censoring=True)
    if own.strata or own.offsets or own.cluster:
        raise FormulaError("cure takes terms alone, without strata(), offset() or cluster().")
    return text, own.right_parts, main.right_parts


def _read_outcomes(sample: Sample, lower: Floats | None) -> Outcomes:
    position = sample.rows.position
    time = sample.times[sorted_rows(sample.stop, position)]
    entry = None if sample.start is None else sample.times[sorted_rows(sample.start, position)]
    event = (sample.rows.sets.slot & 1).astype(np.bool_)
    if lower is not None:
        lower = sorted_rows(lower if sample.used is None else lower[sample.used], position)
        lower = np.where(event, np.minimum(snap(lower, sample.times, sample.tolerance), time), time)
    return Outcomes(time, event, lower, entry)


def _check_entry(data: Observed) -> Observed:
    time, _, lower, entry = data.outcomes
    start = data.coding.formula.start
    if entry is not None and start is not None:
        advice = "A parametric model counts time from an origin at zero."
        data.refuse(entry < 0, f"{start.label!r} is negative", advice)
        if lower is not None:
            advice = "A row is known to be free of the event when it enters."
            data.refuse(
                (lower > 0) & (lower < entry), f"The left limit is before {start.label!r}", advice
            )
            lower = np.maximum(lower, entry)
    if lower is not None and np.array_equal(lower, time):
        lower = None
    return data._replace(outcomes=data.outcomes._replace(lower=lower))


def in_pieces(chosen: Bools) -> list[Any]:
    """The chosen rows, in pieces."""
    if chosen.all():
        return [slice(at, at + _PIECE_ROWS) for at in range(0, len(chosen), _PIECE_ROWS)]
    rows = np.flatnonzero(chosen)
    return [rows[at : at + _PIECE_ROWS] for at in range(0, len(rows), _PIECE_ROWS)]
