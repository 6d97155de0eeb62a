"""The service messages that the centre and a train send to each other (TT-6, TT-40).

Receipts and texts are our own. They use codes from 80 up, so that none can be taken for an order.
"""

from binascii import crc_hqx
from dataclasses import dataclass
from enum import IntEnum
from string import punctuation
from typing import Annotated
from urllib.parse import quote, unquote

from lineside_firmware.runtime import Kept, Part
from lineside_firmware.tren_tierra.telegram import Telegram
from lineside_hal.ports import MS, SECOND

RECEIPT_WITHIN_NS = 1 * SECOND
TRIES = 3
TAIL_NS = 60 * MS
"""A channel is held for this long after a telegram, so that the sound card can drain."""
MAX_TEXT_TELEGRAMS = 48
"""A character of ASCII takes one telegram, and a letter such as ñ takes six."""
TRAIN_DIGITS = 6

_RECEIPT_CODES = range(0x80, 0x90)
_CHECK_DIGIT_CODES = range(0x90, 0xA0)
_CHARACTER_CODES = range(0xA0, 0xFF)
_CHARACTER_FLAG = 0x80
"""A character's code is its ASCII value with this bit set."""
_CHECK_DIGITS = 4
"""A text ends with the hex digits of its CRC-16."""


class ToTrain(IntEnum):
    """The code of a message from the centre to a train."""

    TEST = 0x00
    SLOWER = 0x02
    TEXT = 0x03
    FASTER = 0x04
    WRITTEN_ORDER = 0x06
    SPEECH = 0x08
    STOP = 0x09
    LOUDSPEAKER = 0x0C
    IDLE = 0x55


class FromTrain(IntEnum):
    """The code of a message from a train to the centre."""

    TEST = 0x00
    TEXT = 0x03
    ADVICE = 0x06
    SPEAK = 0x08
    STAFF = 0x09
    ACKNOWLEDGED = 0x0A
    TELEPHONE = 0x0C
    IDLE = 0x55


ORDERS = (ToTrain.STOP, ToTrain.SLOWER, ToTrain.WRITTEN_ORDER, ToTrain.FASTER)
"""The messages that the driver must acknowledge. The most urgent is first."""


def typed_name(code: ToTrain | FromTrain) -> str:
    """Return the word that a person types for a code."""
    return code.name.lower().replace("_", "-")


@dataclass(frozen=True)
class ServiceMessage:
    """A message to a train or from one. Only its direction says what its code means."""

    train: str
    code: int
    text: str = ""


@dataclass(frozen=True)
class Receipt:
    """The answer that the equipment at the other end has a message. No person need have seen it."""

    train: str
    code: int


def is_train_number(text: str) -> bool:
    return len(text) == TRAIN_DIGITS and text.isascii() and text.isdecimal()


def text_problem(text: str) -> str | None:
    """Return why a text cannot be sent, or None if it can."""
    if not text.isprintable() or "\ufffd" in text:
        return "the text holds a control code, or is not UTF-8"
    if (length := len(_escaped(text))) > MAX_TEXT_TELEGRAMS:
        return f"the text takes {length} telegrams; allowed: {MAX_TEXT_TELEGRAMS}"
    return None if text else "the text is empty"


def to_frames(message: ServiceMessage | Receipt) -> list[bytes]:
    """Return the frames that carry a message. Only a text needs more than one."""
    codes = [_RECEIPT_CODES[message.code] if isinstance(message, Receipt) else message.code]
    if isinstance(message, ServiceMessage) and message.code == ToTrain.TEXT:
        escaped = _escaped(message.text)
        codes += [_CHARACTER_FLAG | character for character in escaped] + _check_codes(escaped)
    return [Telegram(message.train, code).to_frame() for code in codes]


def own_meaning(code: int) -> str | None:
    """Return what one of our own codes stands for, or None for any other code."""
    if code in _RECEIPT_CODES:
        return f"a receipt for {_RECEIPT_CODES.index(code):02X}"
    if code in _CHECK_DIGIT_CODES:
        return "a text's check digit"
    return f"the character '{chr(code & ~_CHARACTER_FLAG)}'" if code in _CHARACTER_CODES else None


class Assembler(Part):
    """Turns frames into messages. A text with any part missing or wrong gives nothing."""

    _train: Annotated[str | None, Kept("train")]
    """The train whose text is arriving."""
    _codes: Annotated[list[int], Kept("codes")]
    """The codes of that text so far."""

    def __init__(self) -> None:
        self._train = None
        self._codes = []

    def __call__(self, frame: bytes) -> ServiceMessage | Receipt | None:
        """Take one frame, and return the message that it completes, if there is one."""
        telegram = Telegram.from_frame(frame)
        if telegram is None or not is_train_number(train := telegram.address):
            return None
        code = telegram.code
        if code == ToTrain.TEXT:
            self._train, self._codes = train, []
        elif code in _RECEIPT_CODES:
            return Receipt(train, _RECEIPT_CODES.index(code))
        elif code < _RECEIPT_CODES.start:
            return ServiceMessage(train, code)
        elif train == self._train and len(self._codes) < MAX_TEXT_TELEGRAMS + _CHECK_DIGITS:
            self._codes.append(code)
            return self._finished_text(train)
        return None

    def _finished_text(self, train: str) -> ServiceMessage | None:
        escaped = bytes(code & ~_CHARACTER_FLAG for code in self._codes[:-_CHECK_DIGITS])
        if self._codes[-_CHECK_DIGITS:] != _check_codes(escaped):
            return None
        self._train, text = None, unquote(escaped)
        return ServiceMessage(train, ToTrain.TEXT, text) if text_problem(text) is None else None


def _escaped(text: str) -> bytes:
    return quote(text, safe=punctuation.replace("%", " ")).encode()


def _check_codes(escaped: bytes) -> list[int]:
    """Return the codes that end a text. They show a lost telegram, which no telegram's own CRC can."""
    return [_CHECK_DIGIT_CODES[int(digit, 16)] for digit in f"{crc_hqx(escaped, 0xFFFF):04X}"]
