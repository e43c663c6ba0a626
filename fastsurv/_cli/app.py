"""The `fastsurv` command and its subcommands."""

from typing import Annotated, Any, NoReturn

import typer

from fastsurv import __version__
from fastsurv._cli.competing import fine_gray, incidence
from fastsurv._cli.cox import clogit, cox, ties
from fastsurv._cli.curves import km, logrank
from fastsurv._cli.ending import run_to_end
from fastsurv._cli.interval import grouped_ph, interval_ph, turnbull
from fastsurv._cli.machine import check_gpu, info
from fastsurv._cli.parametric import (
    aft,
    distributions,
    parametric_ph,
    proportional_odds,
    royston_parmar,
)
from fastsurv._cli.planning import sample_size
from fastsurv._cli.predict import predict
from fastsurv._cli.reading import for_arguments
from fastsurv._cli.resampling import bootstrap, permutation_test

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
_ANALYSES = (cox, predict, clogit, ties, km, logrank, bootstrap, permutation_test, sample_size)
_PARAMETRIC = (aft, parametric_ph, proportional_odds, royston_parmar, distributions)
_INTERVAL = (turnbull, interval_ph, grouped_ph)
for _command in (*_ANALYSES, *_PARAMETRIC, *_INTERVAL, incidence, fine_gray, info, check_gpu):
    app.command()(_command)


@app.callback(invoke_without_command=True)
def _options(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Fast survival analysis."""
    if version or context.invoked_subcommand is None:
        print(f"fastsurv {__version__}" if version else context.get_help())
        raise typer.Exit(0 if version else 2)


def dispatch(arguments: list[str] | None) -> Any:
    """Returns the exit status, or None for success."""
    chosen = for_arguments(app, arguments)
    return chosen(arguments, prog_name="fastsurv", standalone_mode=False)


def main(arguments: list[str] | None = None) -> NoReturn:
    """Run a command within a process that has other work. `fastsurv.__main__` is the program."""
    run_to_end(lambda: dispatch(arguments))
