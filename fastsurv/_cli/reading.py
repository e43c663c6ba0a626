"""Give every command that reads a file the options that say how."""

import copy
import functools
import inspect
import sys
from collections.abc import Callable
from typing import Annotated, Any, get_args

from typer import Option, Typer

from fastsurv._cli.options import File, keyword, with_parameters
from fastsurv._data.files.places import local_path


def _option(name: str, kind: Any, metavar: str, help: str) -> inspect.Parameter:
    flag = f"--{name.replace('_', '-')}"
    option = Option(flag, metavar=metavar, help=help)
    return keyword(name, Annotated[kind | None, option], None)


_LABELS = Option(help="Read labelled Stata and SPSS columns as factors.")
_PARAMETERS = [
    _option("sheet", str, "NAME", "The Excel sheet to read."),
    _option("separator", str, "SIGN", "Between the file's cells: such as ';', tab or space."),
    _option("decimal", str, "SIGN", "The file's decimal mark: '.' or ','."),
    _option("thousands", str, "SIGN", "The file's mark between thousands."),
    _option("encoding", str, "NAME", "The file's encoding, such as cp1250."),
    _option("header_row", int, "N", "The row that holds the names, counting from 1."),
    _option("date_order", str, "ORDER", "Of dates such as 01/02/2024: dmy, mdy or ymd."),
    _option("missing", list[str], "VALUE", "Also means missing, such as -99. May be repeated."),
    keyword("value_labels", Annotated[bool, _LABELS], True),
]


def for_arguments(app: Typer, arguments: list[str] | None) -> Typer:
    """With only the command that is called, since building every one's options slows the start."""
    words = sys.argv[1:] if arguments is None else arguments
    called = next((word for word in words if not word.startswith("-")), None)
    for command in map(copy.copy, app.registered_commands):
        assert command.callback is not None
        if called == (command.name or command.callback.__name__.replace("_", "-")):
            command.callback = _with_reading_options(command.callback)
            # Help that is asked for before the command's name lists them all.
            others = [] if words[0] == called else app.registered_commands
            app = copy.copy(app)
            app.registered_commands = [*others, command]
            break
    return app


def _with_reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """A command without a `file: options.File` is returned as it is."""
    own = inspect.signature(command, eval_str=True).parameters
    if "file" not in own or own["file"].annotation != File:
        return command

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        from fastsurv._data.files.settings import check_settings, reading_with

        given = {parameter.name: arguments.pop(parameter.name) for parameter in _PARAMETERS}
        settings = check_settings(**given, command_line=True)
        arguments["file"] = local_path(arguments["file"])
        with reading_with(settings):
            command(**arguments)

    # As a Path, an address would lose one of its two slashes.
    file = own["file"].replace(annotation=Annotated[str, get_args(File)[1]])
    return with_parameters(run, [*{**own, "file": file}.values(), *_PARAMETERS])
