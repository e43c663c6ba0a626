"""The arguments that several commands share, and reading the file that they name."""

import secrets
from collections.abc import Callable
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from typer import Argument, Option

from fastsurv._base.errors import OptionError
from fastsurv._cli.output import check_destination

File = Annotated[Path, Argument(help="CSV, Parquet, Excel, SAS, Stata or SPSS; - for a pipe.")]
Formula = Annotated[str, Argument(help="Such as 'Surv(time, status) ~ age + C(stage)'.")]
Alternative = Annotated[str, Option(metavar="SIDE", help="two-sided, less or greater.")]
ConfidenceLevel = Annotated[float, Option(help="Of the intervals.")]
Interval = Annotated[str, Option(metavar="NAME", help="log, plain, log-log or logit.")]
StartTime = Annotated[float | None, Option(help="Condition on reaching this time.")]
Plot = Annotated[
    Path | None, Option(metavar="FILE", help="Draw the curves here: .png, .pdf or .svg.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]

_C = TypeVar("_C", bound=Callable[..., None])
_TIES = 'efron, breslow, exact (sum over orderings) or discrete (sum over subsets, R\'s "exact").'
_SEED = "The seed. By default a new one, which is reported."
_CURE = "Add a cured fraction: 1, or terms for its log odds."
_ROBUST = "Sandwich variance. On with a cluster, or fractional weights if not parametric."
_OUTPUT = "Write here: .json, .csv, .html or else text."
_MEMORY = "Read Parquet in blocks, within this budget: 2GB."
_CHECKPOINT = "Keep finished replicates here, and resume from it."
_SHARED: dict[str, tuple[Any, Any, Any]] = {
    "ties": (str, "efron", Option(metavar="METHOD", help=_TIES)),
    "cure": (str | None, None, Option(metavar="TERMS", help=_CURE)),
    "weights": (str | None, None, Option(metavar="COLUMN", help="Case weights.")),
    "frequency": (str | None, None, Option(metavar="COLUMN", help="Counts of repeated rows.")),
    "cluster": (str | None, None, Option(metavar="COLUMN", help="Groups of dependent rows.")),
    "robust": (bool | None, None, Option(help=_ROBUST)),
    "firth": (bool, False, Option(help="Firth's correction, which keeps estimates finite.")),
    "max_iter": (int, 100, Option(help="The most Newton steps.")),
    "merge_times": (bool, True, Option(help="Tie times that differ only by rounding.")),
    "confidence_level": (float, 0.95, get_args(ConfidenceLevel)[1]),
    "backend": (str, "auto", Option(metavar="NAME", help="auto, cpu or gpu.")),
    "rng": (int | None, None, Option("--rng", "--seed", help=_SEED)),
    "as_json": (bool, False, get_args(Json)[1]),
    "output": (Path | None, None, Option(metavar="FILE", help=_OUTPUT)),
    "save": (Path | None, None, Option(metavar="FILE", help="Save the model, for predict.")),
    "memory_limit": (str | None, None, Option(metavar="SIZE", help=_MEMORY)),
    "checkpoint": (Path | None, None, Option(metavar="FILE", help=_CHECKPOINT)),
}
"""Each option's type, default and help. Its name is that of the library's argument."""


def sharing(*names: str) -> Callable[[_C], _C]:
    """Give a command these options after its own. They reach it as keyword arguments."""

    def extend(command: _C) -> _C:
        own = [
            p for p in signature(command).parameters.values() if p.kind == p.POSITIONAL_OR_KEYWORD
        ]
        for name in " ".join(names).split():
            kind, default, option = _SHARED[name]
            own.append(keyword(name, Annotated[kind, option], default))
        return with_parameters(command, own)

    return extend


def keyword(name: str, annotation: Any, default: Any) -> Parameter:
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def with_parameters(command: _C, parameters: list[Parameter]) -> _C:
    """As Typer will see it."""
    command.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


def source(file: Path, output: Path | None) -> Path:
    """For a function that reads the file itself."""
    check_destination(output, file)
    return file


def read_once(file: Path, output: Path | None, *arguments: Any) -> Any:
    """For several functions, with the columns that these formulas and options name."""
    from fastsurv._data.formula.opening import open_table

    return open_table(source(file, output), *arguments)


def parse_numbers(option: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise OptionError(f"{option} must be numbers with commas between, not {text!r}.") from None


def parse_optional(option: str, text: str | None) -> list[float] | None:
    return None if text is None else parse_numbers(option, text)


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
