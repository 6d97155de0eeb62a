"""What a CAN bus and a serial line have in common: one tester, and any number of boards."""

from typing import NamedTuple, Protocol

EVERYONE = 127
"""In place of a board's address."""


class Message(NamedTuple):
    peer: int
    data: bytes
    to_everyone: bool = False


class Bus(Protocol):
    """One end. Any failure of the device is an OSError."""

    block_bytes: int
    """The longest message that is worth sending at this speed."""
    roll_call_s: float
    """How long it takes for every board to have had its turn to answer."""

    def send(self, peer: int, data: bytes) -> None: ...

    def receive(self, timeout_s: float) -> Message | None: ...

    def close(self) -> None: ...
