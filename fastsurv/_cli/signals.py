"""Turn Ctrl-C, SIGTERM and SIGHUP into an exception, so that every `finally` cleans up."""

import _thread
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import Any

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP")
_REPEAT_SECONDS = 0.05


class _Stopped(KeyboardInterrupt):
    pass


class Stop:
    """`number` is that of the first signal to come, whatever then became of its exception."""

    def __init__(self) -> None:
        self.number: int | None = None
        self._watching = True

    @contextmanager
    def watching(self, restore: bool) -> Iterator[None]:
        """Afterwards, signals do what they did before or else end the process at once."""
        before: dict[int, Any] = {}
        hook = sys.unraisablehook
        sys.unraisablehook = lambda lost: None if self.number else hook(lost)
        try:
            for number in (getattr(signal, name) for name in _NAMES if hasattr(signal, name)):
                # nohup and background jobs ignore some. Only the main thread may set a handler.
                if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                    with suppress(ValueError):
                        before[number] = signal.signal(number, self._handle)
            yield
        finally:
            self._watching = False
            if restore or not self.number:
                sys.unraisablehook = hook
                for number, handler in before.items():
                    signal.signal(number, handler if restore else signal.SIG_DFL)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if self.number is None:
            self.number = number
            # An exception is lost if it is raised in a destructor or a callback of the compiler's.
            with suppress(RuntimeError):
                _thread.start_new_thread(self._repeat, (signal.Signals(number),))
        if self._watching and not _is_cleaning_up(frame):
            raise _Stopped

    def _repeat(self, number: signal.Signals) -> None:
        while time.sleep(_REPEAT_SECONDS) or self._watching:  # type: ignore[func-returns-value]
            _thread.interrupt_main(number)


def _is_cleaning_up(frame: FrameType | None) -> bool:
    """Whether a stop is under way, or temporary files are being made or removed."""
    error = sys.exc_info()[1]
    while error is not None:
        if isinstance(error, _Stopped):
            return True
        error = error.__context__
    while frame is not None:
        if frame.f_globals.get("__name__") == "tempfile":
            return True
        frame = frame.f_back
    return False
