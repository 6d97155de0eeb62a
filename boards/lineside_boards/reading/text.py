"""Bytes to text, however Notepad or Excel saved them."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from lineside_boards.reading.errors import InputError

MIB = 1 << 20

# UTF-32 goes first, because its little-endian mark begins like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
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


def read_text(path: Path, max_bytes: int) -> str:
    """Return the file's text with LF line ends. Errors do not name the file."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if (noted := _NOTED.get()) is not None:
        noted[path] = data
    if len(data) > max_bytes:
        raise InputError(f"is larger than the limit of {max_bytes // MIB} MiB")
    if data.startswith(b"PK\x03\x04"):
        raise InputError("is a workbook or another ZIP file, not text; save it as CSV or plain text")
    text = re.sub("\r+\n|\r", "\n", _decode(data)).lstrip("\ufeff").rstrip("\x1a\0")
    if control := re.search("[\0-\x08\x0e-\x1f]", text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"is not a text file: line {line} holds the byte {ord(control[0]):#04x}")
    if not text.strip():
        raise InputError("is empty")
    return text


def _decode(data: bytes) -> str:
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and data[:200].count(0) > len(data[:200]) / 3:
        # Latin text in UTF-16 with no mark: every other byte is zero.
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    encodings = encodings or ["utf-8", "cp1252"]
    for encoding in encodings:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    raise InputError(f"is not a text file, or is cut short: it is not valid {' or '.join(encodings)}")
