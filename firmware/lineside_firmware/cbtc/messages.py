"""The messages between a train and its zone controller. Each is a whole state, and never a change.

They cross the radio inside the vital link. A train sends too many for `construct`, so `struct` packs them.
"""

import math
import struct
from collections.abc import Sequence
from enum import IntEnum, StrEnum
from typing import Annotated, NamedTuple, Self

from lineside_firmware.cbtc.direction import Direction
from lineside_firmware.runtime import StoredAs

VERSION = 1
NO_TRACK = 255
NO_STOP = 255
MAX_RESTRICTIONS = 4
"""The most temporary speed limits that one authority carries."""
CHUNK_BYTES = 200

_CM_PER_M = 100
_MOST_CM = 0xFFFF
"""An uncertainty in centimetres, and a speed in centimetres a second, have 16 bits each."""
_ROUNDING_CM = 2
"""This is added to an uncertainty. It covers the rounding of the place, and of the uncertainty itself."""
_HALF_CM_IN_M = 0.005
_NO_LIMIT_CM = -(2**31)
_ARRIVED, _WHOLE, _HAS_SPARE, _IS_REMOTE = 1, 2, 4, 8
"""The bits of a report's last byte."""
_IS_AUTHORITY, _IS_CHUNK = bytes((VERSION, 0)), bytes((VERSION, 1))
"""The first two bytes of each kind of answer."""

_REPORT = struct.Struct(">BIHBiHHbBBiBBB")
_AUTHORITY = struct.Struct(">2sIbiB5sBB")
_RESTRICTION = struct.Struct(">IIB")
_CHUNK = struct.Struct(">2sIHH")


class _OrderCode(IntEnum):
    """A byte of an order. One that has no name is kept, so that it cannot void the authority around it."""

    @classmethod
    def _missing_(cls, value: object) -> Self | None:
        if not isinstance(value, int):
            return None
        unnamed = int.__new__(cls, value)
        unnamed._name_, unnamed._value_ = f"UNKNOWN_{value}", value
        return unnamed


class UnitId(_OrderCode):
    """Which unit of a pair."""

    NEITHER = 0
    A = 1
    B = 2

    @property
    def partner(self) -> "UnitId":
        return UnitId.B if self is UnitId.A else UnitId.A


class Unattended(_OrderCode):
    """The supervisor's choice of mode, for a train whose selector is at MTO."""

    ASLEEP = 0
    """The train is in standby."""
    SELECTED = 1
    """The train runs in MTO."""
    FORBIDDEN = 2
    """The train runs in ATO."""


class Side(IntEnum):
    """A side of a train, and so the doors on it."""

    NEITHER = 0
    LEFT = 1
    RIGHT = 2


SIDE_NAMED = {"left": Side.LEFT, "right": Side.RIGHT}
"""The side for each word of a line file."""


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
"""The mode at each position of the selector."""
UNDER_AUTHORITY = (Mode.MTO, Mode.ATO, Mode.ATPM)
"""The modes in which a train moves only within an authority."""

_MODE_AT = dict(enumerate(MODES))
_POSITION_OF = {mode: position for position, mode in _MODE_AT.items()}
_AS_POSITION = StoredAs(_POSITION_OF.__getitem__, _MODE_AT.__getitem__, {"position in": list(MODES)})
_DIRECTIONS = {each.value: each for each in Direction}
_SIDES = {each.value: each for each in Side}
_UNITS = {each.value: each for each in UnitId}


class Report(NamedTuple):
    """What a train tells its zone controller. Tracks and stops go by their numbers in the line's graph."""

    line: int = 0
    """The fingerprint of the line that it holds."""
    downloaded: int = 0
    """How many bytes it has of a new line."""
    track: int = NO_TRACK
    at_m: float = 0
    uncertainty_m: float = 0
    """Its middle was certainly within this distance of `at_m`."""
    speed_mps: float = 0
    direction: Direction = Direction.EAST
    mode: Annotated[Mode, _AS_POSITION] = Mode.STANDBY
    doors: Side = Side.NEITHER
    """The side on which it wants its doors open."""
    limit_m: float | None = None
    """The end of the authority that it holds."""
    stop: int = NO_STOP
    """The stop that it is at, or bound for."""
    unit: UnitId = UnitId.NEITHER
    """The unit in command."""
    arrived: bool = False
    whole: bool = False
    """No coupler has parted."""
    has_spare: bool = False
    is_remote: bool = False
    """Its selector lets the supervisor choose its mode."""

    def pack(self) -> bytes:
        """Return its bytes. Rounding only ever widens the uncertainty, and raises the speed."""
        flags = (
            _ARRIVED * self.arrived
            | _WHOLE * self.whole
            | _HAS_SPARE * self.has_spare
            | _IS_REMOTE * self.is_remote
        )
        return _REPORT.pack(
            VERSION,
            self.line,
            self.downloaded,
            self.track,
            round(_CM_PER_M * self.at_m),
            min(_MOST_CM, int(_CM_PER_M * self.uncertainty_m) + _ROUNDING_CM),
            min(_MOST_CM, math.ceil(_CM_PER_M * self.speed_mps)),
            self.direction,
            _POSITION_OF[self.mode],
            self.doors,
            _limit_in_cm(self.limit_m),
            self.stop,
            self.unit,
            flags,
        )


class Order(NamedTuple):
    """What the supervisor tells a train. None of it is vital, and each field is sent as one byte."""

    stop: int = NO_STOP
    """The stop to go to."""
    dwell_s: int = 0
    """How long to stay at the stop where it stands, from its arrival."""
    cruise_kmh: int = 0
    """With 0, it runs as fast as it may."""
    unattended: Unattended = Unattended.ASLEEP
    stand_down: UnitId = UnitId.NEITHER
    """The unit that is to hand over."""


class PointLie(NamedTuple):
    """How one point on a train's way lies."""

    point: int
    is_reversed: bool


class SpeedLimit(NamedTuple):
    """A temporary speed limit on a train's way."""

    west_m: float
    east_m: float
    kmh: int


class Authority(NamedTuple):
    """A zone controller's answer to a train that holds the same line."""

    line: int
    direction: Direction
    limit_m: float | None = None
    """The front must stay short of it. With none, the train must not move."""
    doors: Side = Side.NEITHER
    """The side on which the platform's doors are opening."""
    order: Order = Order()
    lies: Sequence[PointLie] = ()
    restrictions: Sequence[SpeedLimit] = ()

    def pack(self) -> bytes:
        """Return its bytes. Rounding only ever shortens the authority, and lengthens a speed limit."""
        limit_m = None if self.limit_m is None else self.limit_m - self.direction * _HALF_CM_IN_M
        head = _AUTHORITY.pack(
            _IS_AUTHORITY,
            self.line,
            self.direction,
            _limit_in_cm(limit_m),
            self.doors,
            bytes(self.order),
            len(self.lies),
            len(self.restrictions),
        )
        lies = bytes(point << 1 | is_reversed for point, is_reversed in self.lies)
        restrictions = b"".join(
            _RESTRICTION.pack(int(west_m), math.ceil(east_m), kmh)
            for west_m, east_m, kmh in self.restrictions
        )
        return head + lies + restrictions


class Chunk(NamedTuple):
    """A zone controller's answer to a train that holds another line: one part of the ground's line."""

    line: int
    size: int
    """Of the whole line, in bytes."""
    offset: int
    data: bytes

    def pack(self) -> bytes:
        return _CHUNK.pack(_IS_CHUNK, self.line, self.size, self.offset) + self.data


def read_report(data: bytes) -> Report | None:
    """Return the report in those bytes, or None if they are not one."""
    if len(data) != _REPORT.size or data[0] != VERSION:
        return None
    (
        _,
        line,
        downloaded,
        track,
        at_cm,
        uncertainty_cm,
        speed_cm_per_s,
        direction,
        mode,
        doors,
        limit_cm,
        stop,
        unit,
        flags,
    ) = _REPORT.unpack(data)
    if not (direction in _DIRECTIONS and mode in _MODE_AT and doors in _SIDES and unit in _UNITS):
        return None
    return Report(
        line=line,
        downloaded=downloaded,
        track=track,
        at_m=at_cm / _CM_PER_M,
        uncertainty_m=uncertainty_cm / _CM_PER_M,
        speed_mps=speed_cm_per_s / _CM_PER_M,
        direction=_DIRECTIONS[direction],
        mode=_MODE_AT[mode],
        doors=_SIDES[doors],
        limit_m=_limit_in_m(limit_cm),
        stop=stop,
        unit=_UNITS[unit],
        arrived=bool(flags & _ARRIVED),
        whole=bool(flags & _WHOLE),
        has_spare=bool(flags & _HAS_SPARE),
        is_remote=bool(flags & _IS_REMOTE),
    )


def read_answer(data: bytes) -> Authority | Chunk | None:
    """Return the zone controller's answer in those bytes, or None if they are not one."""
    if data.startswith(_IS_CHUNK) and len(data) > _CHUNK.size:
        _, line, size, offset = _CHUNK.unpack_from(data)
        return Chunk(line, size, offset, data[_CHUNK.size :])
    if data.startswith(_IS_AUTHORITY) and len(data) >= _AUTHORITY.size:
        return _read_authority(data)
    return None


def _read_authority(data: bytes) -> Authority | None:
    _, line, direction, limit_cm, doors, order, lie_count, restriction_count = _AUTHORITY.unpack_from(data)
    rest = data[_AUTHORITY.size :]
    is_whole = len(rest) == lie_count + restriction_count * _RESTRICTION.size
    if not (is_whole and direction in _DIRECTIONS and doors in _SIDES):
        return None
    stop, dwell_s, cruise_kmh, unattended, stand_down = order
    return Authority(
        line=line,
        direction=_DIRECTIONS[direction],
        limit_m=_limit_in_m(limit_cm),
        doors=_SIDES[doors],
        order=Order(stop, dwell_s, cruise_kmh, Unattended(unattended), UnitId(stand_down)),
        lies=tuple(PointLie(point=each >> 1, is_reversed=bool(each & 1)) for each in rest[:lie_count]),
        restrictions=tuple(map(SpeedLimit._make, _RESTRICTION.iter_unpack(rest[lie_count:]))),
    )


def _limit_in_cm(limit_m: float | None) -> int:
    return _NO_LIMIT_CM if limit_m is None else round(_CM_PER_M * limit_m)


def _limit_in_m(limit_cm: int) -> float | None:
    return None if limit_cm == _NO_LIMIT_CM else limit_cm / _CM_PER_M
