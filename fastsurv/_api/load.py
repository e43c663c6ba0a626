"""Open a saved model of any family."""

import os
from collections.abc import Callable
from typing import Any

from fastsurv._api.cox.result import CoxFit
from fastsurv._api.parametric.result import ParametricFit
from fastsurv._base.errors import DataError, shown
from fastsurv._base.options import as_path
from fastsurv._output.storage.document import read_document
from fastsurv._output.storage.record import Record

_KINDS: dict[str, Callable[[Record], Any]] = {
    "cox": CoxFit._read,
    "robust-cox": CoxFit._read,
    "parametric": ParametricFit._read,
}


def load(path: str | os.PathLike[str]) -> Any:
    """Open a model that `fit.save` wrote. Nothing in the file is ever run as code.

    The result prints, predicts and gives Wald tests as the fit did. It has no rows, so it cannot
    give residuals or be refitted.
    """
    kind, content = read_document(as_path("path", path))
    if kind not in _KINDS:
        raise DataError(
            f"{path} holds a {shown(kind)}, which this fastsurv cannot load as a model."
        )
    return _KINDS[kind](content)
