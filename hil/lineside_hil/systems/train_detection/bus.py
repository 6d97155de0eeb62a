"""The interlocking's end of the CAN bus, written from "The interlocking's bus" in the system's manual."""

from enum import StrEnum
from typing import Literal, NamedTuple, TypeAlias, get_args

from crcmod import mkCrcFun

from lineside_hal.ports import MS, SECOND, CanFrame, Nanos

Direction: TypeAlias = Literal["east", "west"]
Kind: TypeAlias = Literal["coded", "fixed-current", "jointless", "impulse", "non-directional", "axle-counter"]
CODES = ("none", "75", "120", "120*", "120**", "180", "180*", "270", "270*", "270**")

HOLD_STEP_NS = 5 * MS
SILENCE_NS = 1 * SECOND

_DEMAND_ID = 0x04
_STATUS_IDS = (0x05, 0x06)
_openpgp_crc = mkCrcFun(0x1864CFB, initCrc=0xB704CE, rev=False, xorOut=0)


class State(StrEnum):
    """What a channel says of a section, in the order of the numbers in its frames."""

    OCCUPIED = "occupied"
    CLEAR = "clear"
    FAILED = "failed"
    DISTURBED = "disturbed"
    SIMULATED_OCCUPIED = "simulated-occupied"
    SIMULATED_CLEAR = "simulated-clear"


_STATES = dict(enumerate(State))
_KINDS: dict[int, Kind] = dict(enumerate(get_args(Kind)))


class Demand(NamedTuple):
    """What the interlocking asks of one section."""

    direction: Direction
    code: str
    message: int
    under_test: bool = False

    def frame(self, unit: int, section: int, counter: int) -> CanFrame:
        identifier = _identifier(_DEMAND_ID, unit, section)
        flags = 0b01 * (self.direction == "west") + 0b10 * self.under_test
        body = bytes([flags, CODES.index(self.code), *self.message.to_bytes(2), counter % 256])
        return CanFrame(identifier, body + _crc(identifier, body), extended=True)


class _Status(NamedTuple):
    """The last frame that was taken from one channel."""

    heard_at: Nanos
    counter: int
    state: State
    kind: Kind
    holds_until: Nanos

    def state_at(self, now: Nanos) -> State:
        if now >= self.heard_at + SILENCE_NS:
            return State.FAILED
        if self.state in (State.CLEAR, State.SIMULATED_CLEAR) and now >= self.holds_until:
            return State.OCCUPIED
        return self.state

    def is_followed_by(self, counter: int, now: Nanos) -> bool:
        """Say whether that counter has advanced. After a silence, the channel may have restarted."""
        advance = (counter - self.counter) % 256
        return advance != 0 and (advance < 128 or now >= self.heard_at + SILENCE_NS)


class StatusReader:
    """Reads one section from the frames of both channels."""

    def __init__(self, unit: int, section: int) -> None:
        self.identifiers = [_identifier(channel, unit, section) for channel in _STATUS_IDS]
        self._last: dict[int, _Status] = {}

    def hear(self, frame: CanFrame, now: Nanos) -> None:
        body, crc = frame.data[:5], frame.data[5:]
        if not (frame.extended and frame.id in self.identifiers and crc == _crc(frame.id, body)):
            return
        flags, hold_steps, _, _, counter = body
        state, kind = _STATES.get(flags & 0b111), _KINDS.get(flags >> 4)
        last = self._last.get(frame.id)
        if state is not None and kind is not None and (last is None or last.is_followed_by(counter, now)):
            self._last[frame.id] = _Status(now, counter, state, kind, now + hold_steps * HOLD_STEP_NS)

    def state(self, now: Nanos) -> State:
        """Return what both channels say. A difference is occupied, unless either is failed or silent."""
        states = {
            self._last[each].state_at(now) if each in self._last else State.FAILED
            for each in self.identifiers
        }
        if State.FAILED in states:
            return State.FAILED
        return states.pop() if len(states) == 1 else State.OCCUPIED

    @property
    def kind(self) -> Kind | None:
        """The kind of detection that channel a last named."""
        status = self._last.get(self.identifiers[0])
        return None if status is None else status.kind

    @property
    def lapses_at(self) -> Nanos:
        """The time at which a clear state will lapse, if no frame comes."""
        return min((status.holds_until for status in self._last.values()), default=0)


def _identifier(sender: int, unit: int, section: int) -> int:
    return int.from_bytes(bytes([sender, unit, *section.to_bytes(2)]))


def _crc(identifier: int, body: bytes) -> bytes:
    return int(_openpgp_crc(identifier.to_bytes(4) + body)).to_bytes(3)
