"""Code new rows as a fitted model coded its own."""

from itertools import chain
from typing import Any, NamedTuple, Protocol

import numpy as np

from fastsurv._base.errors import DataError, FormulaError, OptionError, row_name, shown
from fastsurv._data.files.settings import current_settings, keeping_text
from fastsurv._data.formula.coding import code_by_name
from fastsurv._data.formula.evaluation.evaluate import Evaluator
from fastsurv._data.formula.evaluation.learning import Memory, is_odd_number, level_label
from fastsurv._data.formula.evaluation.values import Rows
from fastsurv._data.formula.losses import find_incomplete
from fastsurv._data.formula.syntax.expressions import Expression
from fastsurv._data.formula.syntax.parse import Formula, parse_formula
from fastsurv._data.rows.design import Design, Recipe, matrix_design
from fastsurv._data.rows.sample import Roles
from fastsurv._data.tables.columns import Column, as_factor
from fastsurv._data.tables.conversion import as_column
from fastsurv._data.tables.table import Table, check_rows, index_of, is_path, is_table
from fastsurv._data.tables.values import as_finite, as_groups, refuse_missing
from fastsurv_kernels.runtime.arrays import NO_FLOATS, Array, Bools, Floats, Ints

BLOCK_VALUES = 1 << 20


class Coding(NamedTuple):
    """All that a model needs to read new rows. It holds none of its own."""

    names: tuple[str, ...]
    recipe: Recipe | None
    """None for a model fitted to arrays."""
    strata_names: tuple[str, ...]
    strata: tuple[tuple[str, ...], ...]
    """Each stratum's labels, one for each of `strata_names`."""
    has_offset: bool

    @property
    def formula(self) -> Formula:
        assert self.recipe is not None
        text, columns, timed = self.recipe[:3]
        return parse_formula(text, list(columns), [], timed, any_censoring=True)

    @property
    def text_columns(self) -> list[str]:
        """Those with levels such as 01 or 1.10, which must not be read from a file as numbers."""
        if self.recipe is None:
            return []
        formula, learned = self.formula, self.recipe.covariates
        factors = [(f, learned.get(f.label, {}).get("levels", ())) for f in formula.term_variables]
        factors += zip(formula.strata_variables, zip(*self.strata, strict=True), strict=True)
        odd = [factor for factor, levels in factors if any(map(is_odd_number, levels))]
        return [name for factor in odd for name in factor.variables]

    def open(self, data: Any, *others: Any) -> Table:
        """New rows, to be read once. `others` are further models, or options that name columns."""
        if isinstance(data, Table):
            return data
        models = [self, *(other for other in others if isinstance(other, Coding))]
        as_text = [name for model in models for name in model.text_columns] if is_path(data) else ()
        with keeping_text([*current_settings().text, *as_text]):
            table = Table(one_row_as_table(data))
        own = [model.formula.variables if model.recipe else table.names for model in models]
        table.expected = [*chain(*own), *(name for name in others if isinstance(name, str))]
        return table

    def columns_among(self, names: list[str]) -> list[str]:
        """Those of a file's columns that predictions may need; at least one, to count the rows."""
        if self.recipe is None:
            return list(self.names) if set(self.names) <= set(names) else names
        return [name for name in names if name in self.formula.variables] or names[:1]


def strata_labels(examples: tuple[Column, ...]) -> tuple[tuple[str, ...], ...]:
    """From columns that have a row for each stratum."""
    factors = [as_factor(column) for column in examples]
    labels = [[level_label(f.value_at(row)) for row in range(len(f.values))] for f in factors]
    return tuple(zip(*labels, strict=True)) or ((),)


def row_blocks(n: int, values_each: int) -> list[slice]:
    step = max(BLOCK_VALUES // max(values_each, 1), 1)
    return [slice(at, min(at + step, n)) for at in range(0, n, step)]


class CodedRows(Protocol):
    """What a prediction reads of `NewRows`, which a model's own rows can give too."""

    n: int
    complete: Bools | None
    stratum: Ints
    offset: Floats

    def blocks(self, values_each: int = 0) -> list[slice]: ...

    def matrix(self, rows: slice | Array) -> Floats: ...


class NewRows:
    """A table, or for a model fitted to arrays a matrix, with `strata` and `offset` beside it.

    Only the columns that are needed are read. A row with a missing value is not `complete`.
    """

    def __init__(
        self,
        coding: Coding,
        data: Any,
        *,
        strata: Any = None,
        offset: Any = None,
        needs_strata: bool = True,
        response: tuple[str, ...] = (),
        instead: dict[str, Column] | None = None,
        others: tuple[Any, ...] = (),
        event_times: Floats = NO_FLOATS,
        tolerance: float = 0.0,
    ) -> None:
        """`response` names the parts of it that are wanted: start, stop or event.

        The columns `instead` replace the table's own. `others` are options that may name columns,
        which the caller will then read from `table`.
        """
        self._coding, self._instead = coding, instead or {}
        self.complete: Bools | None = None
        self.row_labels: Any = None
        if coding.recipe or is_table(data) or _is_labelled_row(data, coding.names):
            data = coding.open(data, *others)
        self.table = data
        self.response: dict[str, Column] = {}
        if coding.recipe is None:
            self._from_arrays(data, strata, offset, needs_strata, response)
        elif strata is not None or offset is not None:
            raise OptionError("This model reads its strata and offsets from the table.")
        else:
            clock = Rows(None, None, None, "", event_times, tolerance) if len(event_times) else None
            self._from_table(data, needs_strata, response, clock)
        if not self.n:
            raise DataError("The new data have no rows.")
        self.offset: Floats = sum(
            (as_finite(c, self.complete) for c in self._offsets), np.zeros(self.n)
        )
        self.stratum: Ints = self._match_strata() if self._strata else np.zeros(self.n, np.int32)

    def blocks(self, values_each: int = 0) -> list[slice]:
        return row_blocks(self.n, max(len(self._coding.names), values_each))

    def matrix(self, rows: slice | Array) -> Floats:
        """(rows, p), with NaN throughout a row that is not complete."""
        numbers = np.arange(*rows.indices(self.n)) if isinstance(rows, slice) else rows
        if not self._coding.names:
            return np.empty((len(numbers), 0))
        block = self.design.read(rows)
        known = np.ones(len(block), np.bool_) if self.complete is None else self.complete[rows]
        for i, j in np.argwhere(~np.isfinite(block) & known[:, None])[:1].tolist():
            raise DataError(
                f"{self._coding.names[j]!r} is {shown(block[i, j])} in "
                f"{row_name(int(numbers[i]))} of the new data."
            )
        return block if self.complete is None else np.where(known[:, None], block, np.nan)

    def roles(self, weights: Column | None = None) -> Roles:
        """For new rows whose outcomes are known."""
        stop, event = self.response["stop"], self.response["event"]
        start = self.response.get("start")
        return Roles(stop, event, start, [Column("strata", self.stratum)], None, weights, None, [])

    def _from_table(
        self, table: Table, needs_strata: bool, response: tuple[str, ...], clock: Rows | None
    ) -> None:
        formula, recipe = self._coding.formula, self._coding.recipe
        assert recipe is not None
        strata = formula.strata_variables * needs_strata
        parts: dict[str, Expression] = {
            name: part for name in response if (part := getattr(formula, name))
        }
        needed = [*(f for term in formula.terms for f in term), *strata, *formula.offsets]
        needed += parts.values()
        names = [name for each in needed for name in each.variables]
        try:
            own = [name for name in names if name in table.names or name not in self._instead]
            columns = table.read(own or table.names[:1])
        except FormulaError as error:
            raise DataError(str(error).replace("The data", "The new data")) from None
        self.row_labels = next((column.row_labels for column in columns.values()), None)
        columns |= self._instead
        self.n = len(next(iter(columns.values())).values) if columns else 0
        learned = Memory(recipe.outcome | recipe.covariates)
        self.complete = find_incomplete(needed, columns, (), learned).complete

        outcome = Evaluator(columns, Rows(self.complete, None, Memory(recipe.outcome)))
        self._strata = [outcome.column(part) for part in strata]
        self._offsets = [outcome.column(part) for part in formula.offsets]
        self.response = {name: outcome.column(part) for name, part in parts.items()}
        rows = Rows(self.complete, None, Memory(recipe.covariates))
        clock = clock and clock._replace(memory=rows.memory)
        evaluator = Evaluator(columns, rows)
        self.design: Design = code_by_name(self._coding.names, formula, evaluator, rows, clock)

    def _from_arrays(
        self, X: Any, strata: Any, offset: Any, needs_strata: bool, response: tuple[str, ...]
    ) -> None:
        coding, p = self._coding, len(self._coding.names)
        if response:
            raise OptionError("This needs the new rows' outcomes, and so a model with a formula.")
        if isinstance(table := X, Table):
            by_position = (
                coding.names == tuple(f"x{j}" for j in range(p)) and "x0" not in table.names
            )
            X = table.read(table.names if by_position else coding.names)
            for column in X.values():
                refuse_missing(column)
                as_finite(column, None)
                self.row_labels = column.row_labels
            self.n = len(next(iter(X.values())).values) if X else 0
        else:
            X = [X] if np.ndim(X) == 0 or (np.ndim(X) == 1 and p > 1) else X
            self.n = len(X)
        self.design = matrix_design(X, self.n, None)
        if len(self.design.names) != p:
            raise DataError(f"The new data have {len(self.design.names)} columns, not {p}.")
        has = {"strata": bool(coding.strata_names), "offset": coding.has_offset}
        self._strata = self._beside("strata", strata, has["strata"], needs_strata)
        self._offsets = self._beside("offset", offset, has["offset"], True)

    def _beside(self, option: str, values: Any, in_model: bool, needed: bool) -> list[Column]:
        if values is None:
            if in_model and needed:
                raise OptionError(f"The model has {option}, so the new rows need {option}=.")
            return []
        if not in_model:
            raise OptionError(f"The model has no {option}.")
        column = as_column(option, values if np.ndim(values) else [values] * self.n)
        refuse_missing(column)
        rows = Column("the new data", np.empty(self.n, np.bool_), row_labels=self.row_labels)
        check_rows([rows, column])
        return [column]

    def _match_strata(self) -> Ints:
        coding, used = self._coding, self.complete
        if used is not None and not used.any():
            return np.zeros(self.n, np.int32)
        codes, count = as_groups(self._strata, used)
        rows = np.arange(self.n) if used is None else np.flatnonzero(used)
        example = np.empty(count, np.intp)
        example[codes[rows][::-1]] = rows[::-1]
        found = strata_labels(tuple(column.take(example) for column in self._strata))
        numbers = {labels: number for number, labels in enumerate(coding.strata)}
        for labels, row in zip(found, example.tolist(), strict=True):
            if labels not in numbers:
                pairs = zip(coding.strata_names, labels, strict=True)
                raise DataError(
                    f"The stratum {', '.join(f'{name} = {label!r}' for name, label in pairs)}, in "
                    f"{row_name(row)} of the new data, is not present in the fitted data."
                )
        return np.array([numbers[labels] for labels in found], np.int32)[codes]


def _is_labelled_row(data: Any, names: tuple[str, ...]) -> bool:
    """Whether it is a Series whose labels are meant for columns, and not for rows."""
    labels = index_of(data)
    if labels is None:
        return False
    if any(str(label) in names for label in labels[: len(names) + 100]):
        return len(names) > 1 or len(labels) == 1 or labels.dtype.kind not in "iu"
    return len(names) > 1 and labels.dtype.kind not in "iu"


def one_row_as_table(data: Any) -> Any:
    """A dict may hold single values, which stand for every row, and a Series is one row."""
    if index_of(data) is not None and data.ndim == 1:
        if not data.index.is_unique:
            raise DataError("A Series stands for one row, so its labels must all be different.")
        data = data.to_dict()
    if not isinstance(data, dict):
        return data
    n = max((len(v) for v in data.values() if hasattr(v, "__len__") and np.ndim(v)), default=1)
    return {name: values if np.ndim(values) else [values] * n for name, values in data.items()}
