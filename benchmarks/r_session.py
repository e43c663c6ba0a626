"""One R process that stays alive, so that its start-up and data transfer are not timed."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

_LOOP = """
suppressMessages(library(survival))
input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  value <- suppressWarnings(eval(str2lang(line), globalenv()))
  cat(sprintf("%.17g", value), "\\n")
  flush(stdout())
}
"""


def r_is_installed() -> bool:
    return shutil.which("Rscript") is not None


class RSession:
    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory()
        script = Path(self._folder.name) / "loop.R"
        script.write_text(_LOOP)
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(["Rscript", script], stdin=pipe, stdout=pipe, text=True)

    def numbers(self, expression: str) -> np.ndarray:
        """The value of a one-line expression."""
        print(expression, file=self._process.stdin, flush=True)
        line = self._process.stdout.readline()
        if not line:
            raise RuntimeError(f"R stopped at: {expression}")
        return np.array(line.replace("NA", "nan").split(), float)

    def assign(self, name: str, values: np.ndarray) -> None:
        path = Path(self._folder.name) / "values"
        values.astype(float).ravel("F").tofile(path)
        shape = f"dim({name}) <- c{values.shape};" if values.ndim == 2 else ""
        self.numbers(f"{{{name} <- readBin('{path}', 'double', {values.size}); {shape} 0}}")

    def close(self) -> None:
        self._process.communicate()
        self._folder.cleanup()
