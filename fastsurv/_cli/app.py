"""The `fastsurv` command: its subcommands, and how it reports errors and warnings."""

import io
import os
import sys
import warnings
from typing import Annotated, Any, NoReturn

import typer

from fastsurv import __version__
from fastsurv._cli.competing import fine_gray, incidence
from fastsurv._cli.cox import clogit, cox, ties
from fastsurv._cli.curves import km, logrank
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
from fastsurv._errors import FastsurvError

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


def main(arguments: list[str] | None = None) -> NoReturn:
    """Exit with 0 on success, 1 for bad input, 2 for bad usage and 130 after Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            chosen = for_arguments(app, arguments)
            status = chosen(arguments, prog_name="fastsurv", standalone_mode=False)
        sys.stdout.flush()
    except FastsurvError as error:
        _fail(str(error), 1)
    except MemoryError:
        _fail("There is not enough memory for this model.", 1)
    except (KeyboardInterrupt, typer.Abort):
        sys.exit(130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except Exception as error:
        # Typer's usage errors come from Click or from its own copy of it, by version.
        if not hasattr(error, "format_message"):
            raise
        _fail(error.format_message(), 2)
    sys.exit(status or 0)


def _tell(kind: str, message: object) -> None:
    line = " ".join(str(message).split())
    print(f"{kind}: {''.join(c if c.isprintable() else '?' for c in line)}", file=sys.stderr)


def _show_warning(message: object, *_: Any, **__: Any) -> None:
    _tell("warning", message)


def _fail(message: str, status: int) -> NoReturn:
    _tell("error", message)
    sys.exit(status)
