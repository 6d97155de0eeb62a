"""Service telegrams: what the centre and a train say to each other (TT-6, TT-40).

Receipts and texts are our own. They use codes from 80 up, so that none can be taken for an order.
"""

from binascii import crc_hqx
from dataclasses import dataclass
from enum import IntEnum
from string import punctuation
from urllib.parse import quote, unquote

from lineside_firmware.tren_tierra.telegram import Telegram
from lineside_hal.ports import MS, SECOND

RECEIPT_WITHIN_NS = 1 * SECOND
TRIES = 3
TAIL_NS = 60 * MS
"""What carries a telegram holds this long after it, for the sound card to drain."""
MAX_TEXT = 48
"""In telegrams. A letter outside ASCII takes six."""

_RECEIPTS, _CHECK_DIGITS, _CHARACTERS = range(0x80, 0x90), range(0x90, 0xA0), range(0xA0, 0xFF)


class Down(IntEnum):
    """To a train."""

    TEST = 0x00
    SLOWER = 0x02
    TEXT = 0x03
    FASTER = 0x04
    WRITTEN_ORDER = 0x06
    SPEECH = 0x08
    STOP = 0x09
    LOUDSPEAKER = 0x0C
    IDLE = 0x55


class Up(IntEnum):
    """From a train."""

    TEST = 0x00
    TEXT = 0x03
    ADVICE = 0x06
    SPEAK = 0x08
    STAFF = 0x09
    ACKNOWLEDGED = 0x0A
    TELEPHONE = 0x0C
    IDLE = 0x55


ORDERS = (Down.STOP, Down.SLOWER, Down.WRITTEN_ORDER, Down.FASTER)
"""The driver must acknowledge these. The most urgent is first."""


def word(code: Down | Up) -> str:
    """What a person types for it."""
    return code.name.lower().replace("_", "-")


@dataclass(frozen=True)
class Service:
    train: str
    code: int
    text: str = ""


@dataclass(frozen=True)
class Receipt:
    """The equipment at the other end has the message. No person need have seen it."""

    train: str
    code: int


def is_train_number(text: str) -> bool:
    return len(text) == 6 and text.isascii() and text.isdecimal()


def text_problem(text: str) -> str | None:
    if not text.isprintable() or "\ufffd" in text:
        return "the text holds a control code, or is not UTF-8"
    if (length := len(_escaped(text))) > MAX_TEXT:
        return f"the text takes {length} telegrams; allowed: {MAX_TEXT}"
    return None if text else "the text is empty"


def to_frames(message: Service | Receipt) -> list[bytes]:
    codes = [_RECEIPTS[message.code] if isinstance(message, Receipt) else message.code]
    if isinstance(message, Service) and message.code == Down.TEXT:
        escaped = _escaped(message.text)
        codes += [0x80 | character for character in escaped] + _check_codes(escaped)
    return [Telegram(message.train, code).to_frame() for code in codes]


def own_meaning(code: int) -> str | None:
    """What one of our own codes stands for."""
    if code in _RECEIPTS:
        return f"a receipt for {_RECEIPTS.index(code):02X}"
    if code in _CHECK_DIGITS:
        return "a text's check digit"
    return f"the character '{chr(code & 0x7F)}'" if code in _CHARACTERS else None


class Assembler:
    """Turns frames into messages. A text with any part missing or wrong gives nothing."""

    def __init__(self) -> None:
        self._train: str | None = None
        self._codes: list[int] = []

    def __call__(self, frame: bytes) -> Service | Receipt | None:
        telegram = Telegram.from_frame(frame)
        if telegram is None or not is_train_number(train := telegram.address):
            return None
        code = telegram.code
        if code == Down.TEXT:
            self._train, self._codes = train, []
        elif code in _RECEIPTS:
            return Receipt(train, _RECEIPTS.index(code))
        elif code < _RECEIPTS.start:
            return Service(train, code)
        elif train == self._train and len(self._codes) < MAX_TEXT + 4:
            self._codes.append(code)
            return self._text(train)
        return None

    def _text(self, train: str) -> Service | None:
        escaped = bytes(code & 0x7F for code in self._codes[:-4])
        if self._codes[-4:] != _check_codes(escaped):
            return None
        self._train, text = None, unquote(escaped)
        return None if text_problem(text) else Service(train, Down.TEXT, text)


def _escaped(text: str) -> bytes:
    return quote(text, safe=punctuation.replace("%", " ")).encode()


def _check_codes(escaped: bytes) -> list[int]:
    """Each telegram has a CRC of its own. This one finds a telegram that is missing."""
    return [_CHECK_DIGITS[int(digit, 16)] for digit in f"{crc_hqx(escaped, 0xFFFF):04X}"]
