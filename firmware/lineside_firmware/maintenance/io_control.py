"""The messages of InputOutputControlByIdentifier (0x2F), and the limits that a board and a tester share."""

import struct
from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple, Self

from lineside_firmware.maintenance.protocol import Did, Nrc, RefusedError

DEFAULT_FORCE_S = 3
MIN_FORCE_S, MAX_FORCE_S = 0.1, 10
SILENCE_S = 2
"""A force ends when its tester has been silent for this long."""
MAX_STATEMENT_CHARACTERS = 200

_HEAD, _STATE = struct.Struct(">HB"), struct.Struct(">d")


class ControlParameter(IntEnum):
    """The standard's inputOutputControlParameter, as far as a board supports it."""

    RETURN_CONTROL = 0
    SHORT_TERM_ADJUSTMENT = 3


class IoControl(NamedTuple):
    """One request. The state is a double, as it is when the same identifier is read."""

    port_number: int
    value: float | None
    """None gives the output back to the board."""

    @classmethod
    def unpack(cls, body: bytes) -> Self:
        """Read what follows the service's number. Raises RefusedError."""
        if len(body) < _HEAD.size:
            raise RefusedError("the request has the wrong length or layout", Nrc.BAD_FORMAT)
        (did, parameter), state = _HEAD.unpack_from(body), body[_HEAD.size :]
        if not Did.FIRST_VALUE <= did < Did.FIRST_NAME:
            raise RefusedError(f"the identifier {did:#06x} is not a port's value", Nrc.OUT_OF_RANGE)
        if parameter not in list(ControlParameter):
            allowed = "0, to return control, or 3, for a short-term adjustment"
            raise RefusedError(f"the control parameter is {parameter}; allowed: {allowed}", Nrc.OUT_OF_RANGE)
        if len(state) != (_STATE.size if parameter == ControlParameter.SHORT_TERM_ADJUSTMENT else 0):
            raise RefusedError("an adjustment takes one double, and a return takes nothing", Nrc.BAD_FORMAT)
        return cls(port_number=did - Did.FIRST_VALUE, value=_STATE.unpack(state)[0] if state else None)

    def pack(self) -> bytes:
        return self._head() + (b"" if self.value is None else _STATE.pack(self.value))

    def answer(self, state: float) -> bytes:
        """Return the body of the positive response, for an output that is now in that state."""
        return self._head() + _STATE.pack(state)

    def _head(self) -> bytes:
        is_return = self.value is None
        parameter = ControlParameter.RETURN_CONTROL if is_return else ControlParameter.SHORT_TERM_ADJUSTMENT
        return _HEAD.pack(Did.FIRST_VALUE + self.port_number, parameter)


def is_statement(text: object) -> bool:
    """Return whether that can go in the log as a statement that equipment is isolated."""
    return isinstance(text, str) and text.isprintable() and 0 < len(text.strip()) <= MAX_STATEMENT_CHARACTERS


def in_words(values: Mapping[str, float]) -> str:
    """Return forced outputs as a technician types them."""
    return ", ".join(f"{name}={value:.10g}" for name, value in values.items())
