"""Build CUDA source, unmodified, against emulator.h."""

import ctypes
import functools
import hashlib
import os
import re
import subprocess
from pathlib import Path

ORDERS = ("forward", "reversed", "shuffled")

_HEADER = Path(__file__).with_name("emulator.h")
_BUILT = Path(__file__).parents[3] / ".cache" / "emulator"
# The fortified longjmp refuses to change stacks.
_FLAGS = ("-O1", "-shared", "-fPIC", "-U_FORTIFY_SOURCE", "-Wl,-Bsymbolic")


@functools.cache
def build(code, options):
    launchers = "".join(f"EMULATE({name})\n" for name in re.findall(r"^KERNEL (\w+)", code, re.M))
    text = f"{_HEADER.read_text()}\n{code}\n{launchers}"
    path = _BUILT / f"{hashlib.sha256(repr((text, _FLAGS)).encode()).hexdigest()[:16]}.so"
    if not path.exists():
        _BUILT.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}")
        command = ["c++", *_FLAGS, *options, "-x", "c++", "-", "-o", partial]
        done = subprocess.run(command, input=text, text=True, capture_output=True)
        assert done.returncode == 0, done.stderr
        partial.replace(path)
    return ctypes.CDLL(str(path))


def load_kernel(code, options, name):
    """Its parameters' type letters, and launch(blocks, threads, order, values) -> error."""
    library = build(code, options)
    signature, launch = library[f"signature_of_{name}"], library[f"launch_{name}"]
    signature.restype = launch.restype = ctypes.c_char_p
    return signature().decode(), launch
