"""What ports carry: how a person writes each sort of value, and how a trace and a recording hold it."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from enum import Enum, auto
from typing import Any, Protocol, TypeAlias

from lineside_hal.ports import CanFrame, Frame, Fsk, Nanos, Signal

Value: TypeAlias = bool | int | float | str | None
"""What JSON and CSV can hold."""

_SAMPLE_BYTES = 2
_LARGEST_NUMBER = 1e300
"""A larger whole number might not fit a float."""


class Shape(Enum):
    """How a trace draws a signal."""

    BIT = auto()
    COUNT = auto()
    REAL = auto()
    TEXT = auto()
    MESSAGE = auto()
    """Things that pass rather than hold: frames in hex, serial text and pulses."""


class PortLimits(Protocol):
    """The parts of a `PortSpec` that limit the port's values."""

    @property
    def bits(self) -> int: ...

    @property
    def choices(self) -> tuple[object, ...]: ...

    @property
    def numeric(self) -> bool: ...

    @property
    def signal(self) -> Signal | None: ...


class NotAllowedError(ValueError):
    """A port cannot carry a value. The message says what it can carry."""


class Payload:
    """One sort of value that ports carry. This base class is a message of bytes, which is written in hex."""

    shape = Shape.MESSAGE
    holds_level = False
    """Whether the port holds one value at a time. If not, any number of items pass through it in a cycle."""
    when_invalid: object = None
    """What a controller reads from a level input that is invalid."""
    is_secret = False
    """Whether only the back end may give the value, so that no scenario or fault can set it."""

    def is_written_as_number(self, port: PortLimits) -> bool:
        return False

    def parse(self, port: PortLimits, value: object) -> object:
        """Return a number or a text that a person gave, as the port takes it. Raises NotAllowedError."""
        return _from_hex(value, "bytes in hex")

    def arriving(self, value: Any, now: Nanos) -> object:
        """Return the item that the port gets when a parsed value arrives at that time."""
        return value

    def to_recording(self, item: Any, now: Nanos) -> object:
        """Return an item that came in the cycle at that time, in a form that JSON can hold."""
        return plain(item)

    def from_recording(self, stored: Any, now: Nanos) -> object:
        """Return the item that `to_recording` was given."""
        return bytes.fromhex(stored)

    def to_trace(self, item: Any) -> Value:
        return plain(item)

    def to_rows(self, traced: Value) -> Sequence[Value]:
        """Return a traced value as it is printed in CSV, one row after another."""
        return [traced]

    def with_bytes_changed(self, item: Any, change: Callable[[bytes], bytes]) -> object:
        """Return a message whose data has been passed through `change`."""
        return change(item)


class _Level(Payload):
    holds_level = True

    def is_written_as_number(self, port: PortLimits) -> bool:
        return True


class Bit(_Level):
    """True or false."""

    shape = Shape.BIT
    when_invalid = False

    def parse(self, port: PortLimits, value: object) -> object:
        if _number(value) not in (0, 1):
            raise NotAllowedError("0 or 1")
        return bool(value)


class Word(_Level):
    """A whole number that has one pin for each bit."""

    shape = Shape.COUNT

    def parse(self, port: PortLimits, value: object) -> object:
        number, highest = _number(value), (1 << port.bits) - 1
        if not (0 <= number <= highest and number == int(number)):
            raise NotAllowedError(f"a whole number from 0 to {highest}")
        return int(number)


class Measurement(_Level):
    """A number that changes all the time, and that is sampled."""

    shape = Shape.REAL

    def parse(self, port: PortLimits, value: object) -> object:
        return _finite(value)


class DutyCycle(_Level):
    """A number from 0 to 1."""

    shape = Shape.REAL

    def parse(self, port: PortLimits, value: object) -> object:
        if not 0 <= (number := _number(value)) <= 1:
            raise NotAllowedError("a number from 0 to 1")
        return float(number)


class State(_Level):
    """A member of an enumeration, a number or a text, which passes between controllers."""

    shape = Shape.TEXT

    def is_written_as_number(self, port: PortLimits) -> bool:
        return port.numeric

    def parse(self, port: PortLimits, value: object) -> object:
        if port.numeric:
            return _finite(value)
        if not port.choices:
            return "" if value in (0, "0") else str(value)
        choices = {str(choice): choice for choice in port.choices}
        if str(value).lower() not in choices:
            raise NotAllowedError(", ".join(choices))
        return choices[str(value).lower()]


class StartNumber(_Level):
    """The number that comes with a key, and is new at each start of the board."""

    is_secret = True


class Pulses(Payload):
    """The times of edges."""

    def is_written_as_number(self, port: PortLimits) -> bool:
        return True

    def parse(self, port: PortLimits, value: object) -> object:
        if _number(value) != 1:
            raise NotAllowedError("1, once for each pulse")
        return True

    def arriving(self, value: Any, now: Nanos) -> object:
        return now

    def to_recording(self, item: Any, now: Nanos) -> object:
        """A pulse is stored as its age, which packs better than its time."""
        return now - item

    def from_recording(self, stored: Any, now: Nanos) -> object:
        return now - stored

    def to_trace(self, item: Any) -> Value:
        return "pulse"


class ModemFrames(Payload):
    """A modem's frames. One that is heard comes with the time at which it ended."""

    def parse(self, port: PortLimits, value: object) -> object:
        if not isinstance(port.signal, Fsk):
            raise NotAllowedError("nothing, since the port has no Fsk mark")
        return modem_frame(value, port.signal)

    def arriving(self, value: Any, now: Nanos) -> object:
        return Frame(value, ended_at=now)

    def to_recording(self, item: Any, now: Nanos) -> object:
        return [plain(item), now - item.ended_at]

    def from_recording(self, stored: Any, now: Nanos) -> object:
        data, age_ns = stored
        return Frame(bytes.fromhex(data), ended_at=now - age_ns)

    def to_trace(self, item: Any) -> Value:
        return plain(item or "cancel")

    def with_bytes_changed(self, item: Any, change: Callable[[bytes], bytes]) -> object:
        return item._replace(data=change(item.data)) if isinstance(item, Frame) else change(item)


class SerialText(Payload):
    """The bytes on a serial line, which people write and read as lines of text."""

    def parse(self, port: PortLimits, value: object) -> object:
        return f"{value}\r".encode(errors="replace")

    def to_trace(self, item: Any) -> Value:
        return str(item, "utf-8", "replace")

    def to_rows(self, traced: Value) -> Sequence[Value]:
        return str(traced).splitlines()


class CanFrames(Payload):
    """Classic CAN data frames."""

    def parse(self, port: PortLimits, value: object) -> object:
        with suppress(ValueError):
            return can_frame(str(value))
        raise NotAllowedError("a frame as can-utils writes it, such as 123#C0FFEE")

    def from_recording(self, stored: Any, now: Nanos) -> object:
        return can_frame(stored)

    def with_bytes_changed(self, item: Any, change: Callable[[bytes], bytes]) -> object:
        return replace(item, data=change(item.data))


class SampleFrames(Payload):
    """Runs of whole frames of audio, with one sample for each channel in a frame."""

    def parse(self, port: PortLimits, value: object) -> object:
        frame_bytes = _SAMPLE_BYTES * port.bits
        allowed = f"frames of {frame_bytes} bytes, in hex"
        if len(frames := _from_hex(value, allowed)) % frame_bytes:
            raise NotAllowedError(allowed)
        return frames


class CommandLines(Payload):
    """Operators' commands, and their answers."""

    def parse(self, port: PortLimits, value: object) -> object:
        return str(value)

    def from_recording(self, stored: Any, now: Nanos) -> object:
        return str(stored)


def plain(value: object) -> Value:
    """Return a level or a message in a form that JSON and CSV can hold. Bytes become hex."""
    if isinstance(value, Frame):
        value = value.data
    if isinstance(value, bytes):
        return value.hex().upper()
    return value if value is None or isinstance(value, bool | int | float) else str(value)


def can_frame(text: str) -> CanFrame:
    """Read a frame as can-utils writes it. Raises ValueError."""
    identifier, data = text.split("#")
    return CanFrame(int(identifier, 16), bytes.fromhex(data), extended=len(identifier) > 3)


def modem_frame(text: object, fsk: Fsk) -> bytes:
    """Read one of that modem's frames from hex. Raises NotAllowedError."""
    allowed = f"{fsk.frame_bytes} bytes in hex, starting {fsk.sync.hex().upper()}"
    frame = _from_hex(text, allowed)
    if len(frame) != fsk.frame_bytes or not frame.startswith(fsk.sync):
        raise NotAllowedError(allowed)
    return frame


def _from_hex(text: object, allowed: str) -> bytes:
    try:
        return bytes.fromhex(str(text))
    except ValueError:
        raise NotAllowedError(allowed) from None


def _number(value: object) -> float:
    """Return the value if it is a number, or else NaN, which fails every comparison."""
    return value if isinstance(value, int | float) and abs(value) < _LARGEST_NUMBER else math.nan


def _finite(value: object) -> float:
    if math.isnan(number := _number(value)):
        raise NotAllowedError("a finite number")
    return float(number)
