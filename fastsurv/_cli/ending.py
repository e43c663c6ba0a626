"""How a command ends: its exit status, and one line for each warning or error."""

import errno
import io
import os
import signal
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn, TextIO

from fastsurv._base.errors import FastsurvError
from fastsurv._cli.signals import Stop

# How the system says that it has no memory left to load a library or start a thread.
_SIGNS_OF_NO_MEMORY = ("failed to map segment", "cannot allocate memory", "can't start new thread")


def run_to_end(command: Callable[[], Any], whole_process: bool = False) -> NoReturn:
    """Exit with 0 on success, 1 for a failure, 2 for bad usage, and 128 plus a signal's number."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    stop, message = Stop(), None
    try:
        with stop.watching(restore=not whole_process), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _tell("warning", message)
            status = command() or 0
            if sys.stdout is not None:
                sys.stdout.flush()
    except BaseException as error:
        # On its way here, a signal's exception may have been turned into any other.
        if not stop.number:
            if (verdict := _explain(error)) is None:
                raise
            message, status = verdict
    if stop.number:
        message, status = f"Stopped by {signal.Signals(stop.number).name}.", 128 + stop.number
    if message:
        _tell("error", message)
    for stream in (sys.stdout, sys.stderr):
        _flush_or_discard(stream)
    sys.exit(status)


def _explain(error: BaseException) -> tuple[str | None, int] | None:
    """The line and the exit status, unless the error is a bug."""
    if isinstance(error, FastsurvError):
        return str(error), 1
    if _is_lack_of_memory(error):
        return "There is not enough memory for this model.", 1
    if isinstance(error, KeyboardInterrupt):
        return None, 130
    if isinstance(error, BrokenPipeError):
        return None, 1
    if isinstance(error, OSError):
        place = f": {error.filename}" if error.filename else ""
        return f"{error.strerror or error}{place}.", 1
    # Typer's usage errors come from Click or from its own copy of it, by version.
    return (error.format_message(), 2) if hasattr(error, "format_message") else None


def _is_lack_of_memory(error: BaseException | None) -> bool:
    while error is not None:
        if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
            return True
        if any(sign in str(error).lower() for sign in _SIGNS_OF_NO_MEMORY):
            return True
        error = error.__cause__ or error.__context__
    return False


def _tell(kind: str, message: object) -> None:
    line = "".join(c if c.isprintable() else "?" for c in " ".join(str(message).split()))
    if sys.stderr is not None:
        with suppress(OSError):
            print(f"{kind}: {line}", file=sys.stderr)


def _flush_or_discard(stream: TextIO | None) -> None:
    """Python would try again as it exits, print its own complaint and change the status."""
    if stream is not None:
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
