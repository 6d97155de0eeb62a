"""What a CAN bus and a serial line have in common: one tester, and any number of boards."""

from typing import NamedTuple, Protocol

from lineside_boards.maintenance.links.spec import Link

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


def open_bus(link: Link, address: int | None) -> Bus:
    """As the board with that address, or as a tester. A library is imported only for its own kind."""
    if link.kind == "can":
        from lineside_boards.maintenance.links.iso_tp import IsoTp

        return IsoTp(link, address)
    from lineside_boards.maintenance.links.serial_line import BoardEnd, TesterEnd

    return TesterEnd(link) if address is None else BoardEnd(link, address)
