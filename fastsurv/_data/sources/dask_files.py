"""The Parquet files behind a Dask DataFrame, so that they give the model that their folder does.

Dask reads files that a log has discarded, makes a factor of year=2020/, and rounds long integers
that have blanks beside them. So a frame that is just the files is read by our reader, on the
workers. One that the user has worked on keeps Dask's rows, and is checked.
"""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import pandas as pd
import pyarrow as pa
from fsspec.implementations.arrow import ArrowFSWrapper

from fastsurv._base.errors import DataError, DataWarning, warn
from fastsurv._data.conventions import WHOLE_LIMIT
from fastsurv._data.files.parquet import types
from fastsurv._data.files.parquet.dataset import ParquetFiles
from fastsurv._data.files.parquet.file import ParquetFile, Plan
from fastsurv._data.files.parquet.folders import Listing, current_parts, list_parts
from fastsurv._data.files.places import Place, naming_the_file, on_system
from fastsurv._data.sources.blocks import Piece

_ROWS = 1 << 21
_NUMPY_NUMBERS = ("int64", "uint64", "float64")
_PADDED = re.compile("-?0[0-9]{1,9}")
_ADVICE = "Pass dd.read_parquet's result as it is, or the folder's name"

Recoding = dict[str, tuple[Any, Any] | None]
"""By column: Dask's categories and an Arrow array of what they stand for; or None to sort them."""


class DaskFiles:
    def __init__(self, frame: Any) -> None:
        self._frame = frame
        self._reads = [_Read(step) for step in frame.expr.walk() if _is_read(step)]
        step = frame.expr
        while type(step).__name__ == "Projection":
            step = step.frame
        self._untouched = _is_read(step) and _has_default_options(step)
        is_whole = self._untouched and step is frame.expr and step.operand("columns") is None
        self.names: list[str] | None = None
        """If the frame is all of the files. Dask takes them from the first, without its index."""
        if is_whole and step.operand("index") is None:
            read = self._reads[0]
            others = [] if read.is_logged else map(str, frame.columns)
            self.names = list(dict.fromkeys([*read.files.names, *others]))

    def loaders(self, columns: list[str]) -> list[Callable[[int], Piece]] | None:
        """Each takes its piece's number. None unless the frame is just the files."""
        if not self._untouched or not set(columns) <= set((files := self._reads[0].files).names):
            return None
        return [
            partial(_load, file, plan, run)
            for file, plan in zip(files.files, files.plans(columns), strict=True)
            for run in file.runs(_ROWS)
        ] or [partial(Piece, files.read(columns), str(files.path), 0)]

    def checked_recoding(self, columns: list[str]) -> Recoding:
        """For the columns that Dask, when it does the reading, gives another type than we do."""
        kinds = {name: kind for name, kind in self._frame.dtypes.items() if name in columns}
        recoding = Recoding()
        for read in self._reads:
            read.refuse_discarded_files()
            read.warn_of_changed_values(kinds)
            for name in kinds:
                if not self._was_made_a_factor(name) and (own := read.recoding(name, kinds[name])):
                    recoding[name] = own
                elif read.has_unsorted_levels(name, kinds[name]) and not self._was_replaced(name):
                    recoding[name] = None
        if any(type(step).__name__ == "FromGraph" for step in self._frame.expr.walk()):
            self._warn_of_persisted_folders({k: v for k, v in kinds.items() if k not in recoding})
        return recoding

    def _warn_of_persisted_folders(self, kinds: dict[str, Any]) -> None:
        """Such a frame has forgotten its files, but Dask's type for their folders gives a hint."""
        for name, kind in kinds.items():
            is_likely = isinstance(kind, pd.CategoricalDtype) and kind.categories.dtype == "int32"
            if is_likely and not self._was_made_a_factor(name):
                warn(
                    f"{name!r} is taken as a factor, which Dask makes of numbers in folders' "
                    "names. Give it a type with .astype(float) or .astype('category').",
                    DataWarning,
                )

    def _was_replaced(self, name: str) -> bool:
        for step in self._frame.expr.walk():
            if type(step).__name__ == "Assign" and name in step.keys:
                return True
            if type(step).__name__ == "AsType":
                asked = step.operand("dtypes")
                if name in (asked if isinstance(asked, dict) else step.columns):
                    return True
        return False

    def _was_made_a_factor(self, name: str) -> bool:
        for step in self._frame.expr.walk():
            if type(step).__name__ == "AsType" and name in step.columns:
                asked = step.operand("dtypes")
                if str(asked.get(name) if isinstance(asked, dict) else asked) == "category":
                    return True
        return False


def recoded(table: Any, recoding: Recoding) -> Any:
    for name, known in recoding.items():
        if known is None:
            column = table[name].astype("category")
            column = column.cat.reorder_categories(column.cat.categories.sort_values())
        else:
            places = known[0].get_indexer(table[name])
            column = pd.arrays.ArrowExtensionArray(known[1].take(pa.array(places, mask=places < 0)))
        table = table.assign(**{name: column})
    return table


class _Read:
    """One call of dd.read_parquet."""

    def __init__(self, step: Any) -> None:
        given = step.operand("path")
        with naming_the_file(str(given)):
            system, self._paths = _listed_by_dask(step)
            self._kinds = step._meta.dtypes if step._meta.ndim == 2 else {}
            first = given if isinstance(given, str) else str(given[0])
            root = on_system(system, system._strip_protocol(first))
            is_folder = root.is_dir() and (isinstance(given, str) or len(given) == 1)
        self._listing = self._folder(root) if is_folder else current_parts(self._paths)
        self.files = ParquetFiles(root, self._listing)
        self.is_logged = self._listing.columns is not None

    def _folder(self, root: Place) -> Listing:
        parts, logged = list_parts(root)
        if logged is not None:
            return Listing(parts, logged)
        # Dask passes over files with other suffixes.
        chosen = {path.parts for path in self._paths}
        return Listing([part for part in parts if part.path.parts in chosen])

    def refuse_discarded_files(self) -> None:
        current = {part.path.parts for part in self._listing.parts}
        for path in self._paths:
            if path.parts not in current:
                raise DataError(
                    f"Dask reads {path}, which is no part of the table: it was removed by the "
                    f"table's log, or left by a job. {_ADVICE}, or give Dask only the right files."
                )

    def warn_of_changed_values(self, kinds: dict[str, Any]) -> None:
        plain = [name for name, kind in kinds.items() if str(kind) in _NUMPY_NUMBERS]
        checks = [
            dask.delayed(partial(_changed_value, file, list(kinds), plain))()
            for file in self.files.files
            if file.int96 & kinds.keys() or any(_is_wide(file, name) for name in plain)
        ]
        for problem in [*filter(None, dask.compute(*checks))][:1]:
            warn(f"{problem}. {_ADVICE}.", DataWarning)

    def has_unsorted_levels(self, name: str, kind: Any) -> bool:
        """Dask lists the levels of a categorical of numbers as they appear in each partition."""
        return kind == self._kinds.get(name) and all(
            file.noted.get(name) == "categorical"
            and name in file.stored
            and types.family(file.schema.field(name).type) != "text"
            for file in self.files.files
        )

    def recoding(self, name: str, kind: Any) -> tuple[Any, Any] | None:
        """The column may have been renamed, so it is known by its categories."""
        if not isinstance(kind, pd.CategoricalDtype) or kind.ordered or not self.files.files:
            return None
        keys = [key for key in self.files.files[0].folders if self._kinds.get(key) == kind]
        if not keys or (name not in keys and name in self._kinds):
            return None
        key = name if name in keys else keys[0]
        plans = self.files.plans([key])
        meanings: dict[Any, Any] = {}
        is_number = kind.categories.dtype.kind == "i"
        for file, plan in zip(self.files.files, plans, strict=True):
            if (text := file.folders[key]) is None:
                continue
            value = plan.constants[key].as_py()
            is_merged = meanings.setdefault(int(text) if is_number else text, value) != value
            # Among text, Dask takes 01 for 1, or for a blank if no folder has that.
            if is_merged or (not is_number and len(kind.categories) and _PADDED.fullmatch(text)):
                raise DataError(f"Dask changes the folders' value {text!r} of {key!r}. {_ADVICE}.")
        values = pa.array(list(meanings.values()), plans[0].kinds[key])
        is_factor = key in plans[0].factors
        return pd.Index(list(meanings)), (
            types.as_factor(pa.chunked_array([values])) if is_factor else values
        )


def _is_read(step: Any) -> bool:
    return type(step).__name__.startswith("ReadParquet")


def _has_default_options(step: Any) -> bool:
    """Apart from those that choose columns, or say only how to split and hold the rows."""
    options = dict(zip(step._parameters, step.operands, strict=False))
    extra = set(options.get("kwargs") or ()) - {"dtype_backend"}
    return not extra and not any(map(options.get, ("filters", "categories", "_partitions")))


def _listed_by_dask(step: Any) -> tuple[Any, list[Place]]:
    """The file system, as fsspec's, and the files on it."""
    facts = step._dataset_info
    if "ds" in facts:
        system, paths = facts["fs"], facts["ds"].files
    else:
        system, paths = ArrowFSWrapper(step.fs), [file.path for file in facts["all_files"]]
    return system, [on_system(system, path) for path in paths]


def _is_wide(file: ParquetFile, name: str) -> bool:
    return name in file.stored and file.schema.field(name).type in (pa.int64(), pa.uint64())


def _changed_value(file: ParquetFile, columns: list[str], plain: list[str]) -> str | None:
    """`plain` are those that pandas holds in NumPy's types, which have no blank integer."""
    for name in columns:
        if not file.fits_nanoseconds([name]):
            return f"{name!r} in {file.path} has dates outside 1678 to 2261, which Dask changes"
        if name in plain and _is_wide(file, name):
            known = [own for own in file.statistics(name) if own is not None]
            is_long = any(own.has_min_max and max(-own.min, own.max) > WHOLE_LIMIT for own in known)
            if is_long and any(own.null_count for own in known):
                return f"{name!r} in {file.path} has long integers and blanks, which Dask rounds"
    return None


def _load(file: ParquetFile, plan: Plan, run: range, number: int) -> Piece:
    tables = list(file.read(plan, file.n_rows, [run]))
    return Piece(pa.concat_tables(tables), str(file.path), file.first_row(run), number)
