"""The CUDA source of each module, and the constants that it shares with the launch code."""

import re
from functools import cache
from importlib.resources import files

from fastsurv_kernels.cox.exact.nodes import MOST_NODES
from fastsurv_kernels.rows.spans import LEVEL_STEP

MODULES = ("sums", "cox", "exact", "discrete", "resampling")
OPTIONS = ("--std=c++17",)

BLOCK = 128
STRIP = 32
"""The most terms that one thread adds in a row, which also keeps rounding errors small."""
EMPTY = -1e300
"""The level of a sum of nothing. It is finite, so that differences of levels are numbers."""
TABLE = 8
LINES = 67
POWERS = 16

_CONSTANTS = {
    "BLOCK": BLOCK,
    "STRIP": STRIP,
    "EMPTY": EMPTY,
    "LEVEL_STEP": LEVEL_STEP,
    "TABLE": TABLE,
    "LINES": LINES,
    "MOST_NODES": MOST_NODES,
    "POWERS": POWERS,
}


@cache
def source(module: str) -> str:
    """With its headers written out, as CuPy's cache would not notice a change to one."""
    defined = "".join(f"#define {name} ({value!r})\n" for name, value in _CONSTANTS.items())
    return defined + _read(f"{module}.cu")


@cache
def signatures() -> dict[str, tuple[str, list[str]]]:
    """Each kernel's module and the types of its parameters, such as 'double*' or 'int'."""
    return {
        name: (module, [parameter.split()[-2] for parameter in parameters.split(",")])
        for module in MODULES
        for name, parameters in re.findall(r"^KERNEL (\w+)\(([^)]*)\)", source(module), re.M)
    }


def _read(name: str) -> str:
    text = (files("fastsurv_kernels.gpu") / "cuda" / name).read_text(encoding="ascii")
    return re.sub(r'^#include "(.+)"$', lambda found: _read(found[1]), text, flags=re.M)
