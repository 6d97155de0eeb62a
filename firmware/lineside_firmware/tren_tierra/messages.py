"""Supervision telegrams (TT-7). The layout is our own: deployed posts will not understand it."""

from dataclasses import astuple, dataclass
from enum import Enum, IntEnum
from functools import lru_cache
from typing import TypeAlias

from construct import Array, BitsInteger, BitStruct, Nibble

from lineside_firmware.tren_tierra.alarms import Alarm, from_bits, to_bits
from lineside_firmware.tren_tierra.telegram import Telegram

MAX_POSTS = 63
TEMPERATURES_C = range(-40, 86)
LEVELS_DB = range(-22, 8)

_SHORT_MARK, _STATUS_MARK, _LEVELS_MARK, _EARLY_STATUS_MARK = 0xC, 0xD, 0xE, 0xF
_POST = BitsInteger(6)
_SHORT = BitStruct("mark" / Nibble, "post" / _POST, "op" / Nibble, "spare" / BitsInteger(18))
_STATUS = BitStruct(
    "mark" / Nibble, "post" / _POST, "total" / _POST, "alarms" / BitsInteger(9), "heat" / BitsInteger(7)
)
_LEVELS = BitStruct(
    "mark" / Nibble, "post" / _POST, "levels" / Array(4, BitsInteger(5)), "spare" / BitsInteger(2)
)


class Missing(Enum):
    """Why there is no number. The value is the code's distance past the end of the scale."""

    NOT_FITTED = 0
    UNKNOWN = 1

    def __str__(self) -> str:
        return self.name.lower().replace("_", " ")


Reading: TypeAlias = int | Missing


class Op(IntEnum):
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
class Short:
    op: Op
    post: int = 0
    """0 is every post. A loop is always for them all, and the end of repeater mode may be."""

    def __str__(self) -> str:
        what = self.op.name.lower().replace("_", " ")
        return f"{what}, post {self.post}" if self.post else what


@dataclass(frozen=True)
class Status:
    post: int
    total: int
    alarms: frozenset[Alarm]
    temperature_c: Reading
    looped: bool = True
    """False until the post has measured a loop, when its word on alarms 3 to 6 means nothing."""

    def __str__(self) -> str:
        alarms = ", ".join(alarm.label for alarm in sorted(self.alarms)) or "no alarms"
        return f"post {self.post} of {self.total}: {alarms}; temperature {shown(self.temperature_c, 'C')}"


@dataclass(frozen=True)
class Levels:
    post: int
    transmit_db: Reading
    receive_db: Reading
    branch_db: Reading
    receiver_db: Reading

    def __str__(self) -> str:
        names = ("transmit pair", "receive pair", "branch pair", "receiver")
        levels = (f"{name} {shown(db, 'dB')}" for name, db in zip(names, astuple(self)[1:], strict=True))
        return f"post {self.post}: {', '.join(levels)}"


Message: TypeAlias = Short | Status | Levels


def reading(value: float | None, scale: range) -> Reading:
    """Round a measurement onto a scale, whose ends mean "this or beyond"."""
    return Missing.UNKNOWN if value is None else round(min(max(value, scale[0]), scale[-1]))


def shown(value: Reading, unit: str) -> str:
    return str(value) if isinstance(value, Missing) else f"{value} {unit}"


def to_frame(message: Message) -> bytes:
    match message:
        case Short(op, post):
            word = _SHORT.build({"mark": _SHORT_MARK, "post": post, "op": op, "spare": 0})
        case Status(post, total, alarms, temperature_c, looped):
            mark = _STATUS_MARK if looped else _EARLY_STATUS_MARK
            fields = {"alarms": to_bits(alarms), "heat": _to_code(temperature_c, TEMPERATURES_C)}
            word = _STATUS.build({"mark": mark, "post": post, "total": total, **fields})
        case Levels(post):
            levels = [_to_code(db, LEVELS_DB) for db in astuple(message)[1:]]
            word = _LEVELS.build({"mark": _LEVELS_MARK, "post": post, "levels": levels, "spare": 0})
    return Telegram(word[:3].hex().upper(), word[3]).to_frame()


# Every post on a band hears the same frames, and a simulation runs them all in one process.
@lru_cache(maxsize=256)
def from_frame(frame: bytes) -> Message | None:
    """Return None for a bad CRC, and for any telegram that is not exactly a supervision message."""
    telegram = Telegram.from_frame(frame)
    if telegram is None:
        return None
    word = bytes.fromhex(telegram.address) + bytes([telegram.code])
    mark = word[0] >> 4
    if mark == _SHORT_MARK:
        short = _SHORT.parse(word)
        is_addressed = (short.post == 0) == (short.op == Op.LOOP) or short.op == Op.REPEATER_OFF
        if short.op < len(Op) and not short.spare and is_addressed:
            return Short(Op(short.op), short.post)
    elif mark == _LEVELS_MARK:
        levels = _LEVELS.parse(word)
        if levels.post and not levels.spare:
            return Levels(levels.post, *(_from_code(code, LEVELS_DB) for code in levels.levels))
    elif mark in (_STATUS_MARK, _EARLY_STATUS_MARK) and (status := _STATUS.parse(word)).post:
        temperature_c = _from_code(status.heat, TEMPERATURES_C)
        return Status(
            status.post, status.total, from_bits(status.alarms), temperature_c, mark == _STATUS_MARK
        )
    return None


def _to_code(value: Reading, scale: range) -> int:
    return len(scale) + value.value if isinstance(value, Missing) else scale.index(value)


def _from_code(code: int, scale: range) -> Reading:
    return scale[code] if code < len(scale) else Missing(code - len(scale))
