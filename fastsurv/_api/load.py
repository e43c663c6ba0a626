"""Open a saved model of any family."""

import os
from importlib import import_module
from typing import Any

from fastsurv._base.errors import DataError, shown
from fastsurv._base.options import as_path
from fastsurv._output.storage.document import read_document

_KINDS = {
    "cox": ("cox.result", "CoxFit"),
    "robust-cox": ("cox.result", "CoxFit"),
    "parametric": ("parametric.result", "ParametricFit"),
    "fine-gray": ("competing.fine_gray", "FineGrayFit"),
    "cause-specific": ("competing.cause_specific_result", "CauseSpecificFit"),
    "multi-state": ("multistate.regression", "MultistateFit"),
    "frailty": ("frailty.result", "FrailtyFit"),
    "penalized": ("penalized", "CoxPath"),
}
"""The class whose `_read` rebuilds each. Only the family that is needed is loaded."""


def load(path: str | os.PathLike[str]) -> Any:
    """Open a model that `fit.save` wrote. Nothing in the file is ever run as code.

    The result prints, predicts, gives Wald tests and can be judged on new rows, as the fit could.
    It has no rows, so it cannot give residuals or be refitted.
    """
    kind, content = read_document(as_path("path", path))
    if kind not in _KINDS:
        raise DataError(
            f"{path} holds a {shown(kind)}, which this fastsurv cannot load as a model."
        )
    module, name = _KINDS[kind]
    return getattr(import_module(f"{__package__}.{module}"), name)._read(content)
