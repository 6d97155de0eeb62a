"""The tones and telegrams that the plant sends and reads.

They are those of docs/systems/tren-tierra/README.md (TT-1 to TT-7).
"""

from enum import IntEnum
from typing import NamedTuple

from lineside_hal.ports import Fsk

PILOT_HZ = 2800
EMERGENCY_HZ = 1520
TELEGRAM_FSK = Fsk(bit_rate=600, one_hz=1300, zero_hz=1700, sync=b"\xff\xf2", sync_bits=12, frame_bytes=7)
MAX_POSTS = 63

_OPERATION_MARK = 0xC
_REPLY_MARKS = (0xD, 0xF)


class Operation(IntEnum):
    """The operations that the centre sends to supervise its posts."""

    LOOP = 0
    INTERROGATE = 1
    DETAIL = 2
    TEST_ACKNOWLEDGEMENT = 4


class Supervision(NamedTuple):
    """A supervision telegram from the centre."""

    operation: Operation
    post: int


def read_supervision(frame: bytes) -> Supervision | None:
    """Return None for any other telegram. One with a wrong CRC takes the line just as long, so it counts."""
    bits = _digit_bits(frame)
    mark, post, operation = int(bits[:4], 2), int(bits[4:10], 2), int(bits[10:14], 2)
    if mark == _OPERATION_MARK and operation in list(Operation):
        return Supervision(Operation(operation), post)
    return None


def is_reply(frame: bytes) -> bool:
    """Say whether the telegram is marked as a post's reply to an interrogation."""
    return int(_digit_bits(frame)[:4], 2) in _REPLY_MARKS


def _digit_bits(frame: bytes) -> str:
    """Return the 24 bits of the six digits, highest first. Each digit is sent with its low bit first."""
    sent = f"{int.from_bytes(frame[2:5]):024b}"
    return "".join(sent[at : at + 4][::-1] for at in range(0, len(sent), 4))
