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
SLOTS_FROM_NS = 300 * MS
SLOT_NS = 25 * MS
SLOT_FRAMES = 7
OPEN_SLOTS = 2
"""For trains that are not polled yet. Two that choose the same one are both lost."""
POLL_FRAMES = 2

_POLL = struct.Struct(">BBBI" + "HB" * POLLED_SLOTS + "x")


class Poll(NamedTuple):
    frequencies: tuple[int, int]
    code: int
    zone_controller: int
    """For a train that does not know where it is."""
    trains: Sequence[int]
    """The number of the train in each slot, or 0."""
    counts: Sequence[int]
    """How many frames follow for each."""

    def encode(self) -> bytes:
        slots = chain.from_iterable(zip(self.trains, self.counts, strict=True))
        return frames.encode(_POLL.pack(*self.frequencies, self.code, self.zone_controller, *slots))

    def message_for(self, slot: int, copies: Sequence[bytes]) -> bytes | None:
        return frames.unwrap(copies, POLL_FRAMES + sum(self.counts[:slot]), self.counts[slot])


def read_poll(copies: Sequence[bytes]) -> Poll | None:
    if (data := frames.decode(copies, 0, POLL_FRAMES)) is None:
        return None
    first, second, code, zone_controller, *slots = _POLL.unpack(data)
    return Poll((first, second), code, zone_controller, slots[::2], slots[1::2])
