"""What the boards tell each other, inside the vital link. Each message is a whole state, never a change.

Those that cross the radio are packed, and a train sends too many for `construct`. The others are JSON lists.
"""

import json
import struct
from collections.abc import Sequence
from enum import IntEnum, StrEnum
from typing import Any, NamedTuple

VERSION = 1
NONE = 255
"""No track, or no stop."""
MAX_RESTRICTIONS = 4
CHUNK_BYTES = 200

CLEAR, OCCUPIED = "0", "1"
DIRECTIONS = {1: "e", -1: "w", 0: "-"}
STOP, OPEN, ENTERED = "s", "o", "e"
"""A signal's aspects for trains that report. `ENTERED` is open only to the train that was let through."""
SIDES = ("", "left", "right")
UNITS = ("", "a", "b")

_NO_LIMIT = -(2**31)
_REPORT = struct.Struct(">BIHBiHHbBBiBBB")
_AUTHORITY = struct.Struct(">BBIbiB5BBB")
_RESTRICTION = struct.Struct(">IIB")
_CHUNK = struct.Struct(">BBIHH")
_encode = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


def to_json(state: object) -> bytes:
    return _encode(state).encode()


def from_json(data: bytes) -> Any:
    return json.loads(data.decode())


class Mode(StrEnum):
    """The selector's positions, in order. At `MTO`, the supervisor may choose standby or ATO instead."""

    STANDBY = "standby"
    MTO = "mto"
    ATO = "ato"
    ATPM = "atpm"
    CONVENTIONAL = "conventional"
    ATPR = "atpr"
    BYPASS = "bypass"


MODES = tuple(Mode)
UNDER_AUTHORITY = (Mode.MTO, Mode.ATO, Mode.ATPM)


class Unattended(IntEnum):
    ASLEEP = 0
    SELECTED = 1
    FORBIDDEN = 2


class Report(NamedTuple):
    """From a train. Its middle was within `doubt_m` of `at_m`."""

    line: int = 0
    downloaded: int = 0
    track: int = NONE
    at_m: float = 0
    doubt_m: float = 0
    speed_mps: float = 0
    direction: int = 1
    mode: int = 0
    doors: int = 0
    """The side on which it wants them open."""
    limit_m: float | None = None
    """The end of the authority that it holds."""
    stop: int = NONE
    unit: int = 0
    arrived: bool = False
    whole: bool = False
    has_spare: bool = False
    is_remote: bool = False
    """Its selector lets the supervisor choose its mode."""

    def pack(self) -> bytes:
        """Rounding only ever widens the doubt, and raises the speed."""
        place = (self.track, round(100 * self.at_m), min(0xFFFF, int(100 * self.doubt_m) + 2))
        motion = (min(0xFFFF, -int(-100 * self.speed_mps // 1)), self.direction, self.mode, self.doors)
        flags = self.arrived | self.whole << 1 | self.has_spare << 2 | self.is_remote << 3
        rest = (_from_m(self.limit_m), self.stop, self.unit, flags)
        return _REPORT.pack(VERSION, self.line, self.downloaded, *place, *motion, *rest)


class Order(NamedTuple):
    """From the supervisor to a train. None of it is vital."""

    stop: int = NONE
    dwell_s: int = 0
    """At the stop where it stands, from its arrival."""
    cruise_kmh: int = 0
    unattended: int = Unattended.ASLEEP
    stand_down: int = 0
    """The unit that is to hand over."""


class Authority(NamedTuple):
    line: int
    direction: int
    limit_m: float | None = None
    """The front must stay short of it. With none, the train must not move."""
    doors: int = 0
    order: Order = Order()
    lies: Sequence[tuple[int, bool]] = ()
    """Each point on the way, and whether it is reversed."""
    restrictions: Sequence[tuple[float, float, int]] = ()
    """Each is its west end, its east end and its km/h."""

    def pack(self) -> bytes:
        limit_m = None if self.limit_m is None else self.limit_m - self.direction * 0.005
        head = (VERSION, 0, self.line, self.direction, _from_m(limit_m), self.doors, *self.order)
        lies = bytes(2 * point + is_reversed for point, is_reversed in self.lies)
        slow = b"".join(_RESTRICTION.pack(int(w), -int(-e // 1), kmh) for w, e, kmh in self.restrictions)
        return _AUTHORITY.pack(*head, len(lies), len(self.restrictions)) + lies + slow


class Chunk(NamedTuple):
    """Part of the ground's line, for a train that holds another."""

    line: int
    size: int
    offset: int
    data: bytes

    def pack(self) -> bytes:
        return _CHUNK.pack(VERSION, 1, self.line, self.size, self.offset) + self.data


def read_report(data: bytes) -> Report | None:
    if len(data) != _REPORT.size or data[0] != VERSION:
        return None
    _, line, got, track, at, doubt, speed, way, mode, doors, limit, stop, unit, flags = _REPORT.unpack(data)
    if way not in (1, -1) or mode >= len(MODES) or doors >= len(SIDES) or unit >= len(UNITS):
        return None
    motion = (at / 100, doubt / 100, speed / 100, way, mode, doors, _to_m(limit))
    facts = (flags & 1 > 0, flags & 2 > 0, flags & 4 > 0, flags & 8 > 0)
    return Report(line, got, track, *motion, stop, unit, *facts)


def read_answer(data: bytes) -> Authority | Chunk | None:
    if data[:2] == bytes((VERSION, 1)) and len(data) > _CHUNK.size:
        return Chunk._make((*_CHUNK.unpack_from(data)[2:], data[_CHUNK.size :]))
    if data[:2] != bytes((VERSION, 0)) or len(data) < _AUTHORITY.size:
        return None
    _, _, line, way, limit, doors, *order, points, slow = _AUTHORITY.unpack_from(data)
    rest = data[_AUTHORITY.size :]
    if way not in (1, -1) or doors >= len(SIDES) or len(rest) != points + slow * _RESTRICTION.size:
        return None
    lies = tuple((each >> 1, bool(each & 1)) for each in rest[:points])
    return Authority(
        line, way, _to_m(limit), doors, Order(*order), lies, tuple(_RESTRICTION.iter_unpack(rest[points:]))
    )


def _from_m(limit_m: float | None) -> int:
    return _NO_LIMIT if limit_m is None else round(100 * limit_m)


def _to_m(limit_cm: int) -> float | None:
    return None if limit_cm == _NO_LIMIT else limit_cm / 100


class Status(NamedTuple):
    """From an interlocking. Each string has a character for each such thing in its zone."""

    circuits: str
    directions: str
    """The way that each circuit is locked for."""
    lies: str
    aspects: str
    routes: str


class Restriction(NamedTuple):
    """At 0 km/h, it is a work zone."""

    track: int
    from_m: float
    to_m: float
    kmh: int
