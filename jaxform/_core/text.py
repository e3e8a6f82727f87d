"""The one place that turns an input file into text."""

import codecs
import contextlib
import gzip
import math
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from .checks import InputError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_GZIP = b"\x1f\x8b"
_ARCHIVES = {b"\x1f\x9d": "Unix compress (.Z)", b"PK\x03\x04": "zip", b"\xfd7zXZ": "xz"}
_HEAD = 65_536  # bytes


class TooLarge(InputError):
    """A file beyond its limit. `head` is enough of it to tell its format."""

    head = ""


def read_text(path: Path, max_bytes: int) -> str:
    """A file in UTF-8, UTF-16, UTF-32 or Windows-1252 as text, with lines ended by LF.

    It may be packed by gzip, and the limit then holds for what is unpacked. Errors give the cause
    and the remedy, and leave it to the caller to name the file.
    """
    try:
        with path.open("rb") as file:
            packed = file.peek(2).startswith(_GZIP)
            data = (gzip.GzipFile(fileobj=file) if packed else file).read(max_bytes + 1)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError("Its gzip stream is cut short or damaged. Fetch it again.") from None
    except OSError as error:
        raise InputError(f"Cannot read it: {error.strerror}. Check the path.") from None
    for name in (name for mark, name in _ARCHIVES.items() if data.startswith(mark)):
        raise InputError(f"It is packed by {name}, and only gzip is read. Unpack it first.")
    if len(data) > max_bytes:
        large = TooLarge(f"It is larger than the limit of {max_bytes / 1e6:g} MB. Split it up.")
        with contextlib.suppress(UnicodeError):
            large.head = _decode(data[:_HEAD]).replace("\ufeff", "")
        raise large
    try:
        text = _decode(data)
    except UnicodeError:
        text = None
    if text is None or "\0" in text:
        raise InputError("It is not a text file. Save it as plain text in UTF-8.")
    # Old DOS tools end a file with Ctrl-Z, and joined files have a mark in the middle.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    text = re.sub(r"\x1b\[[\d;]*m", "", text)  # a terminal's colours
    return re.sub(r"\r\r\n|\r\n?", "\n", text)


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding)
    if data.count(0) > len(data) / 4:  # Latin text in UTF-16 has a zero in every other byte.
        return data.decode("utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le")
    # Only what is not UTF-8 counts as Windows-1252, so a file edited in both reads correctly.
    return re.sub(
        "[\udc80-\udcff]+",
        lambda stray: stray[0].encode(errors="surrogateescape").decode("cp1252"),
        data.decode(errors="surrogateescape"),
    )


@contextlib.contextmanager
def blaming(place: object) -> Iterator[None]:
    """Put `place`, such as a file's name, in front of any `InputError` raised within."""
    try:
        yield
    except InputError as error:
        separator = ", " if str(error).startswith("line ") else ": "
        raise InputError(f"{place}{separator}{error}") from None


def read_number(word: str, line: int) -> float:
    """A finite number from a `line` of a file. Fortran's `1.0d0` is one too."""
    try:
        number = float(word.lower().replace("d", "e").replace("\u2212", "-").replace("_", "?"))
    except ValueError:
        number = math.nan
    if math.isfinite(number):
        return number
    if re.fullmatch(r"[-+]?\d*,\d+([dDeE][-+]?\d+)?", word):
        raise InputError(f'line {line}: "{word}" has a decimal comma. Write a point instead.')
    raise InputError(f'line {line}: Expected a number, but found "{word[:40]}". Mend the line.')
