"""Parts of a baseline's errors that take a pass over the fit's rows for each time."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from fastsurv._base.errors import InferenceWarning, warn
from fastsurv._models.cox.baseline.predictor import EventTimes
from fastsurv._output.storage.record import Record
from fastsurv_kernels.runtime.arrays import Floats, Ints

MOST_WORK = 5 * 10**7
"""Rows times event times, for which a saved file gets the moments at every time."""

Moments = Callable[[int, int], Floats]
"""For a stratum, and the place after the last of its event times that counts."""


def tabulate(moments: Moments | None, times: EventTimes, n_rows: int) -> Floats | None:
    """(m, ·) for a saved file. None if that would take too long."""
    if moments is None or n_rows * len(times.time) > MOST_WORK:
        return None
    return np.array(
        [moments(stratum, end) for end, stratum in enumerate(times.stratum.tolist(), 1)]
    )


def read_moments(record: Record, times: EventTimes, widths: Sequence[int]) -> Moments | None:
    if not record.has("moments"):
        return None
    table = record.array("moments", (len(times.time), -1), finite=False)
    record.require("moments", table.shape[1] in widths)
    return partial(_look_up, table, times.offsets)


def _look_up(table: Floats, offsets: Ints, stratum: int, end: int) -> Floats:
    return np.asarray(table[end - 1]) if end > offsets[stratum] else np.zeros(table.shape[1])


def warn_of_no_errors() -> None:
    warn(
        "The errors and limits are NaN. They need the fit's rows, or a table that was too large "
        "for its file. To have them, predict from the fit itself, or round its times.",
        InferenceWarning,
    )
