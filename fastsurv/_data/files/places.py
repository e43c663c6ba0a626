"""Where data are kept: at a path on this machine, or at an address that fsspec can open."""

import os
import posixpath
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from fastsurv._base.errors import DataError, FastsurvError, MissingExtraError

# One letter before the colon would be a Windows drive.
_ADDRESS = re.compile(r"([a-zA-Z][\w+.-]+::)*[a-zA-Z][\w+.-]+://")
_LOCAL = re.compile(r"file://(?:localhost(?=/))?(?:/(?=[a-zA-Z]:))?(.*)", re.IGNORECASE)
_STAMPS = ("size", "mtime", "created", "ETag", "etag", "generation", "LastModified")


class Address:
    """A file or folder of an fsspec file system, with those methods of `Path` that readers use."""

    def __init__(self, system: Any, path: str, text: str | None = None) -> None:
        self.system, self.path, self._text = system, path, text
        self.name = posixpath.basename(path.rstrip("/"))
        self._facts: dict[str, Any] | None = None

    def __str__(self) -> str:
        return _without_secrets(self._text or self.system.unstrip_protocol(self.path))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Address) and self.path == other.path

    def __hash__(self) -> int:
        return hash(self.path)

    def __truediv__(self, name: str) -> "Address":
        return Address(self.system, posixpath.join(self.path, name))

    @property
    def parts(self) -> tuple[str, ...]:
        return tuple(filter(None, self.path.split("/")))

    @property
    def parent(self) -> "Address":
        # A web server has no folders to look into.
        is_web = self.path.startswith(("http://", "https://"))
        return self if is_web else Address(self.system, posixpath.dirname(self.path.rstrip("/")))

    def resolve(self) -> "Address":
        return self

    def is_dir(self) -> bool:
        return self._kind() == "directory"

    def is_file(self) -> bool:
        return self._kind() == "file"

    def iterdir(self) -> Iterator["Address"]:
        for facts in self.system.ls(self.path, detail=True):
            if (inner := Address(self.system, facts["name"].rstrip("/"))).parts != self.parts:
                inner._facts = facts
                yield inner

    def open(self, mode: str) -> Any:
        return self.system.open(self.path, mode)

    def read_bytes(self) -> bytes:
        return bytes(self.system.cat_file(self.path))

    def _kind(self) -> str | None:
        if self._facts is None:
            with suppress(OSError):
                self._facts = self.system.info(self.path)
        return (self._facts or {}).get("type")


Place = Path | Address


def locate(given: Any) -> Place:
    """A file that has the very name comes before any other meaning of it."""
    if isinstance(given, Address):
        return given
    if isinstance(place := local_path(given), Path):
        return place
    try:
        from fsspec.core import url_to_fs
    except ImportError:
        raise MissingExtraError(
            f"{_without_secrets(place)} needs fsspec. Install it with: pip install fsspec"
        ) from None
    with naming_the_file(place):
        system, path = url_to_fs(place)
    return on_system(system, path, place)


def local_path(given: Any) -> Path | str:
    """With ~ and file:// resolved. Any other address is returned as text."""
    text = os.fsdecode(given)
    if "\0" in text:
        raise DataError(f"{text!r} is not the name of a file.")
    if os.path.lexists(text):
        return Path(text)
    if local := _LOCAL.fullmatch(text):
        text = local[1] if os.path.lexists(local[1]) else unquote(local[1])
    return text if _ADDRESS.match(text) else Path(os.path.expanduser(text))


def on_system(system: Any, path: str, text: str | None = None) -> Place:
    inner = system.fs if type(system).__name__ == "ArrowFSWrapper" else system
    is_local = type(inner).__name__ == "LocalFileSystem"
    return Path(path) if is_local else Address(system, path, text)


def stamp(place: Place) -> tuple[Any, ...]:
    """It changes when the file does. Its size comes first."""
    if isinstance(place, Address):
        facts = place.system.info(place.path)
        return tuple(facts.get(key) for key in _STAMPS)
    status = place.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


@contextmanager
def naming_the_file(place: Place | str) -> Iterator[None]:
    """Damaged files, and the libraries behind addresses, raise errors of any class."""
    name = _without_secrets(place) if isinstance(place, str) else place
    try:
        yield
    except (FastsurvError, Warning):
        raise
    except MemoryError:
        raise DataError(f"{name} cannot be read: there is not enough memory.") from None
    except ImportError as error:
        raise MissingExtraError(f"{name} needs a package that is missing: {error}") from None
    except Exception as error:
        reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
        if isinstance(error, FileNotFoundError):
            is_pattern = "*" in str(name)
            reason = "No such file or directory" + ". Give a folder, not a pattern." * is_pattern
        reason = _without_secrets(" ".join(reason.split()))[:300]
        raise DataError(f"{name} cannot be read: {reason}") from None


def _without_secrets(text: str) -> str:
    """A password or a signed query does not belong in a message."""
    text = re.sub(r"(://[^/:@\s]*):[^/\s]*@", r"\1:***@", text)
    return re.sub(r"(://[^?\s]*)\?\S+", r"\1?***", text)
