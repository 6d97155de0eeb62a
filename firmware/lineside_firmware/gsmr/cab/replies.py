"""Cuts a modem's bytes into lines, however they arrive, and a line into its fields."""

import csv
import re
from typing import Annotated, NamedTuple

from lineside_firmware.runtime import Kept, Part

MAX_LINE = 700
"""The longest line that is read. A message of 160 characters, at four hexadecimal digits each, fits."""
MAX_MESSAGE = 160
PROMPT = ">"
"""The modem asks for the body of a text message with this, a space, and no line end."""
_PROMPT_BYTES = b"> "
_LINE_END = re.compile(b"[\r\n]")

# The fields of a message's +CMT header (3GPP TS 27.005).
_SENDER_FIELD, _CODING_FIELD, _LENGTH_FIELD = 0, 6, 9

# The bits of a message's data coding scheme (3GPP TS 23.038).
_ALPHABET_BITS, _EIGHT_BIT, _UCS2 = 0x0C, 0x04, 0x08
_MESSAGE_CLASS_CODINGS = 0xF0
"""From this value up, a coding has only one bit for its alphabet, and cannot be UCS2."""


class TextMessage(NamedTuple):
    """A short message. Its words are the sender's, and are never read as the modem's results."""

    sender: str
    words: str


class MessageHeader(NamedTuple):
    """What the modem says of a message before it gives the words."""

    sender: str
    coding: int
    length: int

    @property
    def is_plain(self) -> bool:
        """Whether the words come as they are. Otherwise they come in hexadecimal."""
        alphabet_bits = _EIGHT_BIT if self.coding >= _MESSAGE_CLASS_CODINGS else _ALPHABET_BITS
        return self.coding & alphabet_bits == 0

    @property
    def is_ucs2(self) -> bool:
        return self.coding < _MESSAGE_CLASS_CODINGS and self.coding & _ALPHABET_BITS == _UCS2


def fields(line: str) -> list[str]:
    """Return the fields after a line's colon, without their quotes."""
    return [each.strip() for each in next(csv.reader([line.partition(":")[2]], skipinitialspace=True), [])]


def field_at(found: list[str], index: int) -> str:
    """Return a field that the modem may leave out. It is then empty."""
    return found[index] if index < len(found) else ""


def number(field: str) -> int:
    """Return a field's number. `int` alone would also take signs, spaces and other scripts' digits."""
    if not (field.isascii() and field.isdigit()):
        raise ValueError(field)
    return int(field)


class Splitter(Part):
    """Collects a modem's bytes, and gives out each line, prompt and text message once it is whole."""

    _held: Annotated[bytes, Kept("held")]
    _header: Annotated[MessageHeader | None, Kept("header")]
    """The header of a message whose words come next."""

    def __init__(self) -> None:
        self._held = b""
        self._header = None

    def feed(self, data: bytes) -> list[str | TextMessage]:
        self._held += data
        found: list[str | TextMessage] = []
        while (
            item := self._next_line() if self._header is None else self._message(self._header)
        ) is not None:
            if isinstance(item, str) and item.startswith("+CMT:"):
                self._header = _read_header(item)
            elif item:
                found.append(item)
        return found

    def _next_line(self) -> str | None:
        """Take one line, or return None if none has ended. A line that is too long is read as a blank one."""
        if self._held.startswith(_PROMPT_BYTES):
            self._held = self._held.removeprefix(_PROMPT_BYTES)
            return PROMPT
        if not (end := _LINE_END.search(self._held)):
            self._held = self._held[: MAX_LINE + 1]
            return None
        line, self._held = self._held[: end.start()], self._held[end.end() :]
        # A modem that is starting may send anything.
        return "" if len(line) > MAX_LINE else line.decode("latin-1").strip("\0\xff ")

    def _message(self, header: MessageHeader) -> TextMessage | None:
        """Take the words that follow a header's line feed, or return None if they have not all come."""
        body = self._held[1:]
        if header.is_plain:
            # Plain words may hold line ends, so only their length says where they stop.
            count = header.length
        else:
            count = end.start() if (end := _LINE_END.search(body)) else MAX_LINE
        if not self._held or len(body) < count:
            return None
        self._held, self._header = body[count:], None
        words = body[:count].decode("latin-1")
        if not header.is_plain and re.fullmatch("([0-9A-Fa-f]{2})*", words):
            words = bytes.fromhex(words).decode("utf-16-be" if header.is_ucs2 else "latin-1", "replace")
        return TextMessage(header.sender, words)


def _read_header(line: str) -> MessageHeader:
    found = fields(line)
    try:
        length = min(number(found[_LENGTH_FIELD]), MAX_MESSAGE)
        return MessageHeader(found[_SENDER_FIELD], number(found[_CODING_FIELD]), length)
    except (IndexError, ValueError):
        # The line after a damaged header is still the sender's, and must not be read as a result.
        return MessageHeader("unknown", _EIGHT_BIT, length=0)
