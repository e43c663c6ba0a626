"""Open a saved model of any family."""

import os
from importlib import import_module
from typing import Any

from fastsurv._base.errors import DataError, shown
from fastsurv._base.options import as_path
from fastsurv._output.storage.document import read_document

_READERS = {
    "cox": "fastsurv._models.cox.saving",
    "robust-cox": "fastsurv._models.cox.saving",
    "parametric": "fastsurv._models.parametric.saving",
}
"""By kind: the module whose `read_fit` rebuilds it."""


def load(path: str | os.PathLike[str]) -> Any:
    """Open a model that `fit.save` wrote. Nothing in the file is ever run as code.

    The result prints, predicts and gives Wald tests as the fit did. It has no rows, so it cannot
    give residuals or be refitted.
    """
    kind, content = read_document(as_path("path", path))
    if kind not in _READERS:
        raise DataError(
            f"{path} holds a {shown(kind)}, which this fastsurv cannot load as a model."
        )
    return import_module(_READERS[kind]).read_fit(content)
