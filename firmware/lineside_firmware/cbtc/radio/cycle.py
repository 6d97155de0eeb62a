"""One TDMA cycle: the ground's burst, which begins with the poll, and then a slot for each train."""

import struct
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

from lineside_firmware.cbtc.radio import frames
from lineside_firmware.cbtc.timing import POLLED_SLOTS as POLLED_SLOTS
from lineside_hal.ports import MS

CYCLE_NS = 600 * MS
GROUND_FRAMES = 96
"""The most frames in the ground's burst."""
SLOTS_FROM_NS = 300 * MS
"""The trains' slots begin this long after the cycle does."""
SLOT_NS = 25 * MS
SLOT_FRAMES = 7
OPEN_SLOTS = 2
"""The slots for trains that are not polled yet. Two trains that choose the same one are both lost."""
POLL_FRAMES = 2
FREE_SLOT = 0
"""No train has this number."""

_POLL = struct.Struct(">BBBI" + "HB" * POLLED_SLOTS + "x")


class Poll(NamedTuple):
    """The start of the ground's burst, which says what the cell is and which train has each slot."""

    frequencies: tuple[int, int]
    code: int
    zone_controller: int
    """The ID that a train should call, if it does not know where it is."""
    trains: Sequence[int]
    """The number of the train in each slot, or `FREE_SLOT`."""
    frame_counts: Sequence[int]
    """How many frames follow for each of those trains."""

    def encode(self) -> bytes:
        slots = chain.from_iterable(zip(self.trains, self.frame_counts, strict=True))
        return frames.encode(_POLL.pack(*self.frequencies, self.code, self.zone_controller, *slots))

    def message_for(self, slot: int, copies: Sequence[bytes]) -> bytes | None:
        """Return the message for the train in that slot, from each radio's copy of the burst."""
        return frames.unwrap(copies, POLL_FRAMES + sum(self.frame_counts[:slot]), self.frame_counts[slot])


def read_poll(copies: Sequence[bytes]) -> Poll | None:
    """Return the poll from each radio's copy of the burst, unless none heard it well enough."""
    if (data := frames.decode(copies, 0, POLL_FRAMES)) is None:
        return None
    first, second, code, zone_controller, *slots = _POLL.unpack(data)
    return Poll((first, second), code, zone_controller, trains=slots[::2], frame_counts=slots[1::2])
