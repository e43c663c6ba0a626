"""Write a file whole or not at all."""

import os
import secrets
from contextlib import suppress
from pathlib import Path

from fastsurv._base.errors import OptionError


def write_file(content: bytes, path: Path, option: str) -> None:
    """An old file stays as it is until the new one is safely on the disk."""
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".fastsurv-{secrets.token_hex(8)}.tmp")
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(content)
            return
        with partial.open("xb") as file:
            if target.exists():
                partial.chmod(target.stat().st_mode)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise OptionError(f"{option} {path} cannot be written: {error.strerror}.") from None
    finally:
        with suppress(OSError):
            partial.unlink()
