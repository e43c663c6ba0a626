"""The arguments that several commands share, and reading the file that they name."""

import secrets
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from fastsurv._base.errors import OptionError
from fastsurv._cli.output import check_destination

File = Annotated[Path, Argument(help="CSV, Parquet, Excel, SAS, Stata or SPSS; - for a pipe.")]
Formula = Annotated[str, Argument(help="Such as 'Surv(time, status) ~ age + C(stage)'.")]
_TIES = 'efron, breslow, exact (sum over orderings) or discrete (sum over subsets, R\'s "exact").'
Ties = Annotated[str, Option(metavar="METHOD", help=_TIES)]
Alternative = Annotated[str, Option(metavar="SIDE", help="two-sided, less or greater.")]
Weights = Annotated[str | None, Option(metavar="COLUMN", help="Case weights.")]
Frequency = Annotated[str | None, Option(metavar="COLUMN", help="Counts of repeated rows.")]
Cluster = Annotated[str | None, Option(metavar="COLUMN", help="Groups of dependent rows.")]
Robust = Annotated[
    bool | None, Option(help="Sandwich variance. On with a cluster or fractional weights.")
]
MaxIter = Annotated[int, Option(help="The most Newton steps.")]
MergeTimes = Annotated[bool, Option(help="Tie times that differ only by rounding.")]
ConfidenceLevel = Annotated[float, Option(help="Of the intervals.")]
Backend = Annotated[str, Option(metavar="NAME", help="auto, cpu or gpu.")]
Seed = Annotated[
    int | None, Option("--rng", "--seed", help="The seed. By default a new one, which is reported.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
MemoryLimit = Annotated[
    str | None, Option(metavar="SIZE", help="Read Parquet in blocks, within this budget: 2GB.")
]
Checkpoint = Annotated[
    Path | None, Option(metavar="FILE", help="Keep finished replicates here, and resume from it.")
]
Save = Annotated[Path | None, Option(metavar="FILE", help="Save the model, for predict.")]
Output = Annotated[
    Path | None, Option(metavar="FILE", help="Write here: .json, .csv, .html or else text.")
]


def source(file: Path, output: Path | None) -> Path:
    """For a command whose function reads the file itself, whole or in blocks."""
    check_destination(output, file)
    return file


def read_data(
    file: Path, formula: str, columns: list[str | None], output: Path | None, timed: bool = True
) -> Any:
    """The columns that the formula and options name."""
    from fastsurv._data.files.formats import read_columns
    from fastsurv._data.formula.syntax.parse import parse_formula

    check_destination(output, file)
    named = [name for name in columns if name is not None]
    return read_columns(
        file, lambda names: [*parse_formula(formula, names, named, timed, True).mentioned, *named]
    )


def parse_numbers(option: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise OptionError(f"{option} must be numbers with commas between, not {text!r}.") from None


def check_save(save: Path | None, file: Path, output: Path | None) -> None:
    check_destination(save, file, "--save")
    if save and output and save.resolve() == output.resolve():
        raise OptionError("--save and --output name the same file.")


def check_level(confidence_level: float) -> None:
    from fastsurv._base.options import check_fraction

    check_fraction("--confidence-level", confidence_level)


def check_plot(plot: Path, kind: str, file: Path, output: Path | None) -> None:
    from fastsurv._base.options import check_choice
    from fastsurv._output.plots.base import prepare_for_file
    from fastsurv._output.plots.curves import KINDS

    check_choice("--plot-kind", kind, KINDS)
    check_destination(plot, file, "--plot")
    if output is not None and output.resolve() == plot.resolve():
        raise OptionError("--plot and --output name the same file.")
    prepare_for_file(plot)


def parse_times(text: str | None) -> Any:
    from fastsurv._base.options import check_times

    return None if text is None else check_times("--times", parse_numbers("--times", text))


def choose_seed(rng: int | None) -> int:
    """A new one is drawn here, so that it can be reported."""
    return secrets.randbelow(2**32) if rng is None else rng
