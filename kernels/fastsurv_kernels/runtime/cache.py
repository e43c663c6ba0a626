"""Keep compiled kernels on disk, where no fault can fail a fit or give the wrong code.

Numba's own cache misses a change to a helper in another file, trusts whatever it reads, and numbers
its files in an index that two processes can write at once. Here a folder is named after all the
kernels' source. Each file in it is named after its kernel, types and settings, holds a checksum of
those and of its code, and appears whole or not at all.
"""

import hashlib
import os
import pickle
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.misc.appdirs import AppDirs

_PACKAGE = Path(__file__).parents[1]
_PREFIX = "fastsurv-kernels-"
# Several environments may share one NUMBA_CACHE_DIR.
_VERSIONS_KEPT = 6
_CHECKSUM_BYTES = 32
_SETTINGS = (
    "BOUNDSCHECK",
    "DEBUG_JIT",
    "DEBUG_NRT",
    "DEBUGINFO_DEFAULT",
    "DISABLE_INTEL_SVML",
    "ENABLE_AVX",
    "ENABLE_PROFILING",
    "EXTEND_VARIABLE_LIFETIMES",
    "LLVM_REFPRUNE_FLAGS",
    "LLVM_REFPRUNE_PASS",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
    "USING_SVML",
)


def _sources(folder: str) -> Iterator[str]:
    for entry in os.scandir(folder):
        stem, _, ending = entry.name.partition(".")
        if stem.isidentifier() and ending in ("py", "pyc"):
            yield entry.path
        elif entry.name.isidentifier() and stem != "__pycache__" and entry.is_dir():
            yield from _sources(entry.path)


def _source_digest() -> str | None:
    """None if the source cannot be read, and so nothing can be known to be fresh."""
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    digest = hashlib.sha256(repr(versions).encode())
    # A zipped package or a frozen program is one file.
    bundle = sys.executable if getattr(sys, "frozen", False) else None
    bundle = bundle or getattr(__spec__.loader, "archive", None)
    try:
        for path in [bundle] if bundle else sorted(_sources(str(_PACKAGE))):
            with open(path, "rb", buffering=0) as file:
                digest.update(os.fsencode(path.removeprefix(str(_PACKAGE))) + b"\0" + file.read())
    except OSError:
        return None
    return digest.hexdigest()[:20]


_DIGEST = _source_digest()


@cache
def _folders(chosen: str) -> tuple[Path, ...]:
    """Numba's places in its order, up to the first that is writable. The others are only read."""
    places = chosen, str(_PACKAGE / "__pycache__"), AppDirs("numba", False).user_cache_dir
    folders = []
    for place in filter(None, places):
        folders.append(folder := Path(place, f"{_PREFIX}{_DIGEST}").absolute())
        with suppress(OSError):
            is_new = not folder.is_dir()
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            with suppress(OSError):
                os.utime(folder)
                if is_new:
                    _remove_least_used(folder)
            break
    return tuple(folders)


def _remove_least_used(own: Path) -> None:
    others = sorted(set(own.parent.glob(_PREFIX + "?" * 20)) - {own}, key=os.path.getmtime)
    for folder in others[: 1 - _VERSIONS_KEPT]:
        shutil.rmtree(folder, ignore_errors=True)


class KernelCache(NullCache):  # type: ignore[misc]
    """One kernel's, as Numba's dispatcher calls it. Whatever goes wrong, the kernel is compiled."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        # A module may be imported long after the digest was taken, and after an upgrade.
        self._own_source = b""
        with suppress(OSError), open(function.__code__.co_filename, "rb", buffering=0) as file:
            self._own_source = hashlib.sha256(file.read()).digest()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        key = self._key(sig, target_context.codegen())
        for path in self._paths(key):
            with suppress(Exception):
                content = path.read_bytes()
                checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if checksum == hashlib.sha256(key + code).digest():
                    return CompileResult._rebuild(target_context, *pickle.loads(code))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        # If the source has changed under this process, the code may be a mix of old and new.
        if cres.library.has_dynamic_globals or _source_digest() != _DIGEST:
            return
        with suppress(Exception):
            key, code = self._key(sig, cres.codegen), dumps(cres._reduce())
            _write_whole(self._paths(key)[-1], hashlib.sha256(key + code).digest() + code)

    def _key(self, signature: Any, codegen: Any) -> bytes:
        settings = [getattr(config, name, None) for name in _SETTINGS]
        source = _DIGEST, self._own_source, self._name
        return repr((source, signature, codegen.magic_tuple(), settings)).encode()

    def _paths(self, key: bytes) -> list[Path]:
        kernel = self._name.removeprefix(f"{_PACKAGE.name}.")
        name = f"{kernel}-{hashlib.sha256(key).hexdigest()[:16]}.nbc"
        return [folder / name for folder in _folders(config.CACHE_DIR)] if _DIGEST else []


def _write_whole(path: Path, content: bytes) -> None:
    partial = path.with_name(f"{os.urandom(8).hex()}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
