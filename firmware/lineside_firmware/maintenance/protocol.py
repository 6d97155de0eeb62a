"""The numbers that a board and a tester share. docs/reference/maintenance-protocol.md describes them."""

import hmac
from enum import IntEnum

MAX_MESSAGE = 4095
"""The most that ISO-TP carries with its short length field. Every link has this limit."""
SEED_BYTES = 16
POSITIVE = 0x40
"""Added to a service's number in its answer."""
NEGATIVE = 0x7F
DEFLATE = 0x10
"""The dataFormatIdentifier of a file that is read through zlib."""


class Service(IntEnum):
    SESSION = 0x10
    RESET = 0x11
    CLEAR_TROUBLES = 0x14
    READ_TROUBLES = 0x19
    READ = 0x22
    SECURITY = 0x27
    IO_CONTROL = 0x2F
    ROUTINE = 0x31
    TRANSFER = 0x36
    END_TRANSFER = 0x37
    FILE = 0x38
    TESTER_PRESENT = 0x3E


class Nrc(IntEnum):
    """Negative response codes."""

    GENERAL_REJECT = 0x10
    NO_SUCH_SERVICE = 0x11
    NO_SUCH_FUNCTION = 0x12
    BAD_FORMAT = 0x13
    TOO_LONG = 0x14
    BUSY = 0x21
    CONDITIONS = 0x22
    SEQUENCE = 0x24
    OUT_OF_RANGE = 0x31
    LOCKED = 0x33
    WRONG_KEY = 0x35
    TOO_MANY_ATTEMPTS = 0x36
    DELAYED = 0x37
    NOT_ACCEPTED = 0x70
    TRANSFER_SUSPENDED = 0x71
    WRITE_FAILED = 0x72
    WRONG_BLOCK = 0x73
    PENDING = 0x78
    WRONG_SESSION = 0x7F


class Did(IntEnum):
    """Data identifiers. Those from 0xF180 are the standard's own."""

    STATE = 0x0100
    REASON = 0x0101
    TAG = 0x0102
    PORT_COUNT = 0x0103
    KEY_ID = 0x0104
    FORCE = 0x0110
    FIRST_VALUE = 0x1000
    FIRST_NAME = 0x5000
    BUNDLE_SHA256 = 0xF181
    CONFIG_SHA256 = 0xF182
    SESSION = 0xF186
    VERSION = 0xF189
    SERIAL = 0xF18C
    TYPE = 0xF197


class Routine(IntEnum):
    """Each takes and returns a JSON object."""

    ENTER = 0x0200
    LEAVE = 0x0201
    OFFER = 0x0202
    INSTALL = 0x0203
    CONFIGURE = 0x0204
    COMMAND = 0x0205
    BEGIN_ROTATION = 0x0206
    ROTATE_KEYS = 0x0207
    PREPARE_FORCE = 0x0210


class Level(IntEnum):
    """The sub-functions that ask for a seed. The next number carries the answer."""

    SITE_KEY = 1
    """The first release's, which its testers answer with the site key itself."""
    BOARD_KEY = 3


class RefusedError(Exception):
    """The board will not do that. UDS carries only the code, so the tester reads the text from Did.REASON."""

    def __init__(self, reason: str, code: int = Nrc.NOT_ACCEPTED) -> None:
        super().__init__(reason)
        self.code = code


def answer(site_key: bytes, seed: bytes) -> bytes:
    """The response to a challenge."""
    return hmac.digest(site_key, b"lineside-unlock" + seed, "sha256")


def board_key(site_key: bytes, serial: str) -> bytes:
    """Return the key that one board holds. Neither the site key nor another board's follows from it."""
    return hmac.digest(site_key, b"lineside-board" + serial.encode(), "sha256")


def key_id(key: bytes) -> bytes:
    """Return a public name for a key, so that a tester can tell which one a board holds without a try."""
    return hmac.digest(key, b"lineside-key-id", "sha256")[:8]
