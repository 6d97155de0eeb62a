"""Bytes to text, however Notepad or Excel saved them."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from lineside_boards.reading.errors import InputError

MIB = 1 << 20
ZIP_MARK = b"PK\x03\x04"
OLD_OFFICE_MARK = b"\xd0\xcf\x11\xe0"
WINDOWS = "cp1252"

# UTF-32 goes first, because its little-endian mark begins like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CONTROL = re.compile("[\0-\x08\x0e-\x1f]")
_PADDING = "\x1a\0"
"""What MS-DOS, or a logger that lost its power, leaves at the end of a file."""
_NOTED: ContextVar[dict[Path, bytes] | None] = ContextVar("noted", default=None)


@contextmanager
def noting() -> Iterator[dict[Path, bytes]]:
    """Gives each file that is read meanwhile."""
    noted: dict[Path, bytes] = {}
    token = _NOTED.set(noted)
    try:
        yield noted
    finally:
        _NOTED.reset(token)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """Return all of a file that is within the limit. Errors do not name the file."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if (noted := _NOTED.get()) is not None:
        noted[path] = data
    if len(data) > max_bytes:
        raise InputError(f"is larger than the limit of {max_bytes // MIB} MiB")
    return data


def read_text(path: Path, max_bytes: int) -> str:
    """Return the file's text with LF line ends. Errors do not name the file."""
    data = read_bytes(path, max_bytes)
    if data.startswith((ZIP_MARK, OLD_OFFICE_MARK)):
        raise InputError("is a workbook, a document or a ZIP file, not text; save it as plain text")
    text = "".join(text_lines(data, unicode_encoding(data) or WINDOWS, max_bytes)).lstrip("\ufeff")
    if not text.strip():
        raise InputError("is empty")
    return text


def unicode_encoding(data: bytes) -> str | None:
    """Return which form of Unicode the bytes are in, or None if they must be in a code page."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if data[:200].count(0) > len(data[:200]) / 3:
        # Latin text in UTF-16 with no mark: every other byte is zero.
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        for _ in codecs.iterdecode((data[at : at + MIB] for at in range(0, len(data), MIB)), "utf-8"):
            pass
    except UnicodeDecodeError:
        return None
    return "utf-8"


def text_lines(data: bytes, encoding: str, max_length: int) -> Iterator[str]:
    """Yield each line, with LF as its end. Only a little of the text is in memory at a time."""
    count, held = 0, ""
    for piece in _decoded(data, encoding):
        text = held + piece
        # What follows decides whether a CR is a line's whole end, and whether padding is the file's.
        ready = text.rstrip("\r" + _PADDING) if piece else text.rstrip(_PADDING)
        lines = _with_plain_ends(ready)
        if control := _CONTROL.search(lines):
            line = count + lines.count("\n", 0, control.start()) + 1
            raise InputError(f"is not a text file: line {line} holds the byte {ord(control[0]):#04x}")
        *whole, rest = lines.split("\n")
        # Padding has no meaning, so no more of it is kept than would show that text has followed it.
        held = rest + text[len(ready) :][:max_length]
        for number, each in enumerate([*whole, rest], count + 1):
            if len(each) > max_length:
                raise InputError(f"line {number} is longer than the limit of {max_length} characters")
        count += len(whole)
        yield from (each + "\n" for each in whole)
        if rest and not piece:
            yield rest


def _with_plain_ends(text: str) -> str:
    """A file that has twice been through a conversion for Windows ends its lines with CR CR LF."""
    return re.sub("(?<!\r)\r++\n", "\n", text).replace("\r", "\n")


def _decoded(data: bytes, encoding: str) -> Iterator[str]:
    """Yield the text in pieces, and then an empty one."""
    with io.TextIOWrapper(io.BytesIO(data), encoding, newline="") as file:
        try:
            while piece := file.read(1 << 16):
                yield piece
        except UnicodeError:
            tried = f"utf-8 or {encoding}" if encoding == WINDOWS else encoding
            raise InputError(f"is not a text file, or is cut short: it is not valid {tried}") from None
    yield ""
