"""The ten-segment bar on the front panel (TT-25, TT-26, TT-42). Bit 0 is the lowest segment."""

from collections.abc import Collection, Mapping
from enum import IntEnum
from typing import Annotated

from lineside_firmware.blocks import WakeAt
from lineside_firmware.runtime import Kept, Part
from lineside_firmware.tren_tierra.alarms import Alarm, to_bits
from lineside_firmware.tren_tierra.supervision.ports import SEGMENTS
from lineside_hal.ports import MS, Nanos

FRAME_NS = 100 * MS
FIRST_SEGMENT_DB = -18
DB_PER_SEGMENT = 3
TEMPERATURE_SEGMENT = SEGMENTS - 1

# Each of these is an animation: the segments that are lit in one frame after another.
RUN = tuple(1 << segment for segment in range(SEGMENTS))
FILL_THEN_CLEAR = (*((2 << segment) - 1 for segment in range(SEGMENTS)), 0, 0, 0)
REPEATER = (0b0101010101, 0b0101010101, 0b1010101010, 0b1010101010) * 2
REPEATER_EVERY_NS = 2000 * MS


class Selection(IntEnum):
    """The positions of the switch that selects what the bar shows."""

    OFF = 0
    ALARMS = 1
    RX = 2
    TRANSMIT_PAIR = 3
    RECEIVE_PAIR = 4
    BRANCH_PAIR = 5


_LEVEL_PORTS: dict[int | None, str] = {
    Selection.RX: "receiver_db",
    Selection.TRANSMIT_PAIR: "transmit_pair_db",
    Selection.RECEIVE_PAIR: "receive_pair_db",
    Selection.BRANCH_PAIR: "branch_pair_db",
}


class Display(Part):
    """Works out which segments are lit."""

    _frames: Annotated[tuple[int, ...], Kept("frames")]
    """The animation that was played last."""
    _began_at: Annotated[Nanos, Kept("began_at")]

    def __init__(self, wake_at: WakeAt) -> None:
        self._wake_at = wake_at
        self._frames = ()
        self._began_at = 0

    def play(self, frames: tuple[int, ...], now: Nanos) -> None:
        """Show an animation in place of whatever is selected."""
        self._frames, self._began_at = frames, now

    def play_every(self, frames: tuple[int, ...], every_ns: Nanos, now: Nanos) -> None:
        """Play an animation again and again, and show the selection in between."""
        if not self._frames or now >= self._began_at + every_ns:
            self.play(frames, now)
        self._wake_at(self._began_at + every_ns)

    def segments(
        self,
        selection: int | None,
        alarms: Collection[Alarm],
        levels_db: Mapping[str, float | None],
        now: Nanos,
    ) -> int:
        """Return the segments to light, as a word."""
        frame = (now - self._began_at) // FRAME_NS
        if frame < len(self._frames):
            self._wake_at(self._began_at + (frame + 1) * FRAME_NS)
            return self._frames[frame]
        if selection == Selection.ALARMS:
            return to_bits(frozenset(alarms)) | (Alarm.TEMPERATURE in alarms) << TEMPERATURE_SEGMENT
        level_db = levels_db.get(_LEVEL_PORTS[selection]) if selection in _LEVEL_PORTS else None
        if level_db is None:
            return 0
        lit = round((level_db - FIRST_SEGMENT_DB) / DB_PER_SEGMENT) + 1
        return (1 << min(max(lit, 0), SEGMENTS)) - 1
