"""The supervision messages between the centre and the fixed posts (TT-7).

Their layout is our own, so deployed posts will not understand them.
"""

from dataclasses import astuple, dataclass
from enum import IntEnum, StrEnum
from functools import lru_cache
from typing import Annotated, TypeAlias

from construct import Array, BitsInteger, BitStruct, Nibble

from lineside_firmware.runtime import StoredAs
from lineside_firmware.tren_tierra.alarms import Alarm, from_bits, to_bits
from lineside_firmware.tren_tierra.telegram import ADDRESS_BYTES, Telegram

MAX_POSTS = 63
EVERY_POST = 0
"""The post number that addresses all the posts of a band."""
TEMPERATURES_C = range(-40, 86)
LEVELS_DB = range(-22, 8)

# A message's first digit marks its kind. No train's number begins with one of these.
_SHORT_MARK = 0xC
_STATUS_MARK = 0xD
_LEVELS_MARK = 0xE
_STATUS_BEFORE_LOOP_MARK = 0xF

_POST = BitsInteger(6)
_SHORT = BitStruct("mark" / Nibble, "post" / _POST, "operation" / Nibble, "spare" / BitsInteger(18))
_STATUS = BitStruct(
    "mark" / Nibble,
    "post" / _POST,
    "total" / _POST,
    "alarms" / BitsInteger(9),
    "temperature" / BitsInteger(7),
)
_LEVELS = BitStruct(
    "mark" / Nibble, "post" / _POST, "levels" / Array(4, BitsInteger(5)), "spare" / BitsInteger(2)
)


class Missing(StrEnum):
    """Why a reading has no number."""

    NOT_FITTED = "not fitted"
    UNKNOWN = "unknown"


_MISSING_CODES = (Missing.NOT_FITTED, Missing.UNKNOWN)
"""The meanings of the two codes that follow the end of a scale."""


def _load_reading(saved: object) -> int | Missing:
    return saved if isinstance(saved, int) else Missing(str(saved))


Reading: TypeAlias = Annotated[
    int | Missing, StoredAs(lambda value: value, _load_reading, {"one of": ["int", *map(str, Missing)]})
]
"""A measurement as a message carries it: a whole number on its scale, or the reason why there is none."""


class Operation(IntEnum):
    """What a short message asks for, or answers."""

    LOOP = 0
    INTERROGATE = 1
    DETAIL = 2
    TEST_REQUEST = 3
    TEST_ACK = 4
    REPEATER_ON = 5
    REPEATER_OFF = 6
    REPEATING = 7
    NOT_REPEATING = 8


@dataclass(frozen=True)
class ShortMessage:
    """A message that holds only an operation and a post's number."""

    operation: Operation
    post: int = EVERY_POST
    """A loop is always for every post, and the end of repeater mode may be."""

    def __str__(self) -> str:
        what = self.operation.name.lower().replace("_", " ")
        return what if self.post == EVERY_POST else f"{what}, post {self.post}"


@dataclass(frozen=True)
class Status:
    """A post's reply to an interrogation."""

    post: int
    total: int
    """The number of posts that this post is set to expect on its band."""
    alarms: frozenset[Alarm]
    temperature_c: Reading
    has_measured_loop: bool = True
    """Until the post has measured a loop, it knows nothing about alarms 3 to 6."""

    def __str__(self) -> str:
        alarms = ", ".join(alarm.label for alarm in sorted(self.alarms)) or "no alarms"
        temperature = _with_unit(self.temperature_c, "C")
        return f"post {self.post} of {self.total}: {alarms}; temperature {temperature}"


@dataclass(frozen=True)
class Levels:
    """The levels of a post's last loop test. They follow its status when the centre asks for detail."""

    post: int
    transmit_db: Reading
    receive_db: Reading
    branch_db: Reading
    receiver_db: Reading

    def __str__(self) -> str:
        levels = {
            "transmit pair": self.transmit_db,
            "receive pair": self.receive_db,
            "branch pair": self.branch_db,
            "receiver": self.receiver_db,
        }
        return f"post {self.post}: " + ", ".join(
            f"{name} {_with_unit(level_db, 'dB')}" for name, level_db in levels.items()
        )


Message: TypeAlias = ShortMessage | Status | Levels


def reading(value: float | None, scale: range) -> Reading:
    """Round a measurement onto a scale. Each end of the scale also stands for all that lies beyond it."""
    return Missing.UNKNOWN if value is None else round(min(max(value, scale[0]), scale[-1]))


def to_frame(message: Message) -> bytes:
    """Return the frame that carries a message."""
    match message:
        case ShortMessage(operation, post):
            word = _SHORT.build({"mark": _SHORT_MARK, "post": post, "operation": operation, "spare": 0})
        case Status():
            word = _STATUS.build(
                {
                    "mark": _STATUS_MARK if message.has_measured_loop else _STATUS_BEFORE_LOOP_MARK,
                    "post": message.post,
                    "total": message.total,
                    "alarms": to_bits(message.alarms),
                    "temperature": _to_code(message.temperature_c, TEMPERATURES_C),
                }
            )
        case Levels():
            post, *levels_db = astuple(message)
            codes = [_to_code(level_db, LEVELS_DB) for level_db in levels_db]
            word = _LEVELS.build({"mark": _LEVELS_MARK, "post": post, "levels": codes, "spare": 0})
    return Telegram(word[:ADDRESS_BYTES].hex().upper(), word[ADDRESS_BYTES]).to_frame()


# Every post on a band hears the same frames, and a simulation runs them all in one process.
@lru_cache(maxsize=256)
def from_frame(frame: bytes) -> Message | None:
    """Return the message in a frame, or None if its CRC is bad or it is not exactly a supervision message."""
    telegram = Telegram.from_frame(frame)
    if telegram is None:
        return None
    word = bytes.fromhex(telegram.address) + bytes([telegram.code])
    mark = word[0] >> 4
    if mark == _SHORT_MARK:
        short = _SHORT.parse(word)
        is_for_all, is_loop = short.post == EVERY_POST, short.operation == Operation.LOOP
        is_well_addressed = is_for_all == is_loop or short.operation == Operation.REPEATER_OFF
        if short.operation < len(Operation) and not short.spare and is_well_addressed:
            return ShortMessage(Operation(short.operation), short.post)
    elif mark == _LEVELS_MARK:
        levels = _LEVELS.parse(word)
        if levels.post and not levels.spare:
            return Levels(levels.post, *(_from_code(code, LEVELS_DB) for code in levels.levels))
    elif mark in (_STATUS_MARK, _STATUS_BEFORE_LOOP_MARK) and (status := _STATUS.parse(word)).post:
        return Status(
            post=status.post,
            total=status.total,
            alarms=from_bits(status.alarms),
            temperature_c=_from_code(status.temperature, TEMPERATURES_C),
            has_measured_loop=mark == _STATUS_MARK,
        )
    return None


def _with_unit(value: Reading, unit: str) -> str:
    return str(value) if isinstance(value, Missing) else f"{value} {unit}"


def _to_code(value: Reading, scale: range) -> int:
    return len(scale) + _MISSING_CODES.index(value) if isinstance(value, Missing) else scale.index(value)


def _from_code(code: int, scale: range) -> Reading:
    return scale[code] if code < len(scale) else _MISSING_CODES[code - len(scale)]
