"""The CAN frames between a unit and its interlocking, and the interlocking's half of two out of two.

A unit sends some 500 frames a second, which is too many for `construct`.
"""

from collections.abc import Iterable
from enum import StrEnum
from typing import Annotated, Literal, NamedTuple

from crcmod.predefined import mkPredefinedCrcFun

from lineside_firmware.blocks import TwoOutOfTwo
from lineside_firmware.runtime import Kept, Part
from lineside_firmware.train_detection.messages import CHANNELS, ChannelName
from lineside_firmware.train_detection.signals import CODE_NAMES, KINDS, NO_CODE, Direction, Kind
from lineside_hal.ports import MS, CanFrame, Nanos

SILENCE_NS = 1000 * MS
"""A sender that has sent nothing for this long counts as silent."""
VALIDITY_STEP_NS = 5 * MS

_BASE_ID = 0x0400_0000
_SENDERS = ("interlocking", *CHANNELS)
_crc = mkPredefinedCrcFun("crc-24")

# A frame has a body of four bytes, then a counter, and then a CRC.
_FRAME_BYTES = 8
_COUNTER_AT = 4
_COUNTER_MODULUS = 256
_MOST_VALIDITY_STEPS = 255

# The first byte of a demand.
_WESTWARDS = 0x01
_UNDER_TEST = 0x02

# The first byte of a status.
_STATE_MASK = 0x07
_MERGED = 0x08
_KIND_SHIFT = 4


class State(StrEnum):
    """The state of a section. Only `CLEAR` lets a train in. A frame carries a state's place in this order."""

    OCCUPIED = "occupied"
    CLEAR = "clear"
    FAILED = "failed"
    DISTURBED = "disturbed"
    SIMULATED_OCCUPIED = "simulated-occupied"
    SIMULATED_CLEAR = "simulated-clear"


STATES = tuple(State)


class Demand(NamedTuple):
    """What the interlocking wants of one section."""

    direction: Direction
    code: str = NO_CODE
    message: int = 0
    under_test: bool = False

    def frame(self, unit: int, section: int, counter: int) -> CanFrame:
        flags = (_WESTWARDS if self.direction == "west" else 0) | (_UNDER_TEST if self.under_test else 0)
        body = bytes((flags, CODE_NAMES.index(self.code))) + self.message.to_bytes(2)
        return _sealed(frame_id("interlocking", unit, section), body, counter)


class Status(NamedTuple):
    """What one channel says of one section."""

    state: State
    valid_ns: Nanos = 0
    """A clear state lapses this long after its frame."""
    kind: Kind = "coded"
    merged: bool = False
    from_train: int = 0

    def frame(self, channel: ChannelName, unit: int, section: int, counter: int) -> CanFrame:
        flags = (
            STATES.index(self.state) | (_MERGED if self.merged else 0) | KINDS.index(self.kind) << _KIND_SHIFT
        )
        steps = min(_MOST_VALIDITY_STEPS, self.valid_ns // VALIDITY_STEP_NS)
        body = bytes((flags, steps)) + self.from_train.to_bytes(2)
        return _sealed(frame_id(channel, unit, section), body, counter)


def frame_id(sender: Literal["interlocking"] | ChannelName, unit: int, section: int) -> int:
    return _BASE_ID | _SENDERS.index(sender) << 24 | unit << 16 | section


def _sealed(identifier: int, body: bytes, counter: int) -> CanFrame:
    """Return a frame with its counter and its CRC. The CRC covers the identifier too."""
    data = body + bytes((counter % _COUNTER_MODULUS,))
    return CanFrame(identifier, data + _crc(identifier.to_bytes(4) + data).to_bytes(3), extended=True)


def _is_intact(frame: CanFrame) -> bool:
    return (
        frame.extended
        and len(frame.data) == _FRAME_BYTES
        and frame == _sealed(frame.id, frame.data[:_COUNTER_AT], frame.data[_COUNTER_AT])
    )


def read_demand(frame: CanFrame) -> Demand | None:
    """Return the demand in a frame, or None if the frame is damaged or holds an unknown value."""
    if not _is_intact(frame):
        return None
    flags, code = frame.data[:2]
    if flags & ~(_WESTWARDS | _UNDER_TEST) or code >= len(CODE_NAMES):
        return None
    return Demand(
        direction="west" if flags & _WESTWARDS else "east",
        code=CODE_NAMES[code],
        message=int.from_bytes(frame.data[2:4]),
        under_test=bool(flags & _UNDER_TEST),
    )


def read_status(frame: CanFrame) -> Status | None:
    """Return the status in a frame, or None if the frame is damaged or holds an unknown value."""
    if not _is_intact(frame):
        return None
    flags, steps = frame.data[:2]
    state, kind = flags & _STATE_MASK, flags >> _KIND_SHIFT
    if state >= len(STATES) or kind >= len(KINDS):
        return None
    return Status(
        state=STATES[state],
        valid_ns=steps * VALIDITY_STEP_NS,
        kind=KINDS[kind],
        merged=bool(flags & _MERGED),
        from_train=int.from_bytes(frame.data[2:4]),
    )


class SequenceCheck(Part):
    """Refuses a frame that repeats the last one, or is older than it.

    After a silence the sender may have restarted, so any counter but the last one is then accepted.
    """

    heard_at: Annotated[Nanos | None, Kept("heard_at")]
    _counter: Annotated[int, Kept("counter")]

    def __init__(self) -> None:
        self.heard_at = None
        self._counter = 0

    def is_live(self, now: Nanos) -> bool:
        return self.heard_at is not None and now - self.heard_at < SILENCE_NS

    def accepts(self, frame: CanFrame, now: Nanos) -> bool:
        step = (frame.data[_COUNTER_AT] - self._counter) % _COUNTER_MODULUS
        is_older = step >= _COUNTER_MODULUS // 2
        if self.heard_at is not None and (step == 0 or (is_older and self.is_live(now))):
            return False
        self.heard_at, self._counter = now, frame.data[_COUNTER_AT]
        return True


class SectionReader:
    """An example of how an interlocking must read one section from both channels."""

    def __init__(self, unit: int, section: int) -> None:
        self.ids = [frame_id(channel, unit, section) for channel in CHANNELS]
        self.statuses = [Status(State.FAILED) for _ in CHANNELS]
        self._sequences = [SequenceCheck() for _ in CHANNELS]
        self._vote = TwoOutOfTwo(lambda due: None, State.OCCUPIED)

    def hear(self, frames: Iterable[CanFrame], now: Nanos) -> None:
        for frame in frames:
            if frame.id in self.ids and (status := read_status(frame)):
                channel = self.ids.index(frame.id)
                if self._sequences[channel].accepts(frame, now):
                    self.statuses[channel] = status

    def state(self, now: Nanos) -> State:
        first, second = map(self._state, self.statuses, self._sequences, (now, now))
        return State.FAILED if State.FAILED in (first, second) else self._vote(first, second, now)

    def lapses_at(self) -> Nanos:
        """Return when a clear state will lapse, if no more frames come."""
        return min(
            (heard.heard_at or 0) + status.valid_ns
            for status, heard in zip(self.statuses, self._sequences, strict=True)
        )

    @staticmethod
    def _state(status: Status, sequence: SequenceCheck, now: Nanos) -> State:
        if sequence.heard_at is None or not sequence.is_live(now):
            return State.FAILED
        is_clear = status.state in (State.CLEAR, State.SIMULATED_CLEAR)
        return State.OCCUPIED if is_clear and now >= sequence.heard_at + status.valid_ns else status.state
