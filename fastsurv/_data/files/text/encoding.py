"""From bytes to tidy text."""

import codecs
import unicodedata
from collections.abc import Iterator

from fastsurv._base.errors import DataError, DataWarning, shown, warn
from fastsurv._data.files.content import Content, gather
from fastsurv._data.files.settings import Settings

# UTF-32's marks begin with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TIDY = str.maketrans("\xa0\u202f\u2009", "   ", "\ufeff\u200b")
# The five bytes that cp1252 lacks stay distinct, so that no two levels merge.
_CP1252 = {0xDC00 + k: bytes([k]).decode("cp1252", "backslashreplace") for k in range(128, 256)}


def ascii_compatible(content: Content, settings: Settings) -> Content:
    """Content in which separators and digits are single bytes. Other text is decoded later."""
    start = content.read(4096)
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    encoding = marked or settings.encoding or _unmarked_utf16(start)
    if encoding is None or start.startswith(codecs.BOM_UTF8):
        return content

    def recoded() -> Iterator[bytes]:
        decoder = codecs.getincrementaldecoder(encoding)()
        for chunk in content.chunks():
            yield decoder.decode(chunk).encode()
        yield decoder.decode(b"", final=True).encode()

    try:
        return gather(content.name, recoded())
    except UnicodeError as error:
        raise DataError(
            f"{content.name} is not {encoding} text throughout ({error}). Check "
            f"{settings.name('encoding')}."
        ) from None


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def decode(cell: bytes) -> tuple[str, bool]:
    """Also says whether it is a guess. Byte by byte, as files pasted together mix encodings."""
    try:
        return cell.decode(), False
    except UnicodeDecodeError:
        return cell.decode(errors="surrogateescape").translate(_CP1252), True


def warn_of_guess(name: str, example: str, settings: Settings) -> None:
    warn(
        f"{name} is not UTF-8, so it was read as Western European (cp1252), which gives "
        f"{shown(example)}. If that is wrong, give its encoding, such as "
        f"{settings.advice('encoding', 'cp1250')}.",
        DataWarning,
    )


def tidy(text: str) -> str:
    """Without the differences that cannot be seen. Inside a cell, a NUL is damage, and stays."""
    text = unicodedata.normalize("NFC", text.translate(_TIDY))
    return text.replace("\0", "\x1a").strip().strip("\x1a").strip()
