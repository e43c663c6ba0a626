"""Parts of a baseline's errors that come from the fit's rows, or from a table in its file."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from fastsurv._base.errors import InferenceWarning, warn
from fastsurv._models.cox.baseline.predictor import EventTimes
from fastsurv._output.storage.record import Record
from fastsurv_kernels.runtime.arrays import Floats, Ints


class Moments(NamedTuple):
    at: Callable[[int, int], Floats]
    """For a stratum, and the place after the last of its event times that counts."""
    table: Callable[[], Floats | None]
    """(m, ·) the same at every event time, for a saved file. None if that would cost too much."""


def read_moments(record: Record, times: EventTimes, widths: Sequence[int]) -> Moments | None:
    if not record.has("moments"):
        return None
    table = record.array("moments", (len(times.time), -1), finite=False)
    record.require("moments", table.shape[1] in widths)
    return Moments(partial(_look_up, table, times.offsets), table.copy)


def _look_up(table: Floats, offsets: Ints, stratum: int, end: int) -> Floats:
    return np.asarray(table[end - 1]) if end > offsets[stratum] else np.zeros(table.shape[1])


def warn_of_no_errors() -> None:
    warn(
        "The errors and limits are NaN. They need the fit's rows, or a table that was too large "
        "for its file. To have them, predict from the fit itself, or round its times.",
        InferenceWarning,
    )
