"""How fast the train is told to run: the control centre's order, and the running modes (PA-3, PA-31)."""

from enum import StrEnum

from pydantic import Field

from lineside_firmware.autopilot.signals import SEGMENT_NS
from lineside_firmware.runtime import Params
from lineside_hal.ports import MS

FASTEST_HZ, SLOWEST_HZ = 500, 1000
"""The beats that order the fastest run and the slowest."""
MIN_BEAT_HZ, MAX_BEAT_HZ = 495, 1006
"""A beat outside these limits is not accepted as an order."""
IMMUNITY_NS, RAIN_IMMUNITY_NS = 180 * MS, 225 * MS


class Running(StrEnum):
    """A running mode. Each one but NORMAL makes the train run slower than the carpet."""

    NORMAL = "normal"
    REDUCED = "reduced"
    SERIES = "series"
    RAIN = "rain"


class RunningParams(Params):
    """The times in which a segment is to be covered. None is shorter than the carpet's own 300 ms."""

    slowest_order_ms: float = Field(default=360, ge=300, le=400)
    """The reference time for a segment under the slowest speed order, which is a beat of 1000 Hz."""
    reduced_ms: float = Field(default=330, ge=300, le=400)
    """The reference time for a segment in reduced running."""
    series_ms: float = Field(default=350, ge=300, le=400)
    """The reference time for a segment in series running."""
    rain_ms: float = Field(default=375, ge=300, le=400)
    """The reference time for a segment in rain running."""

    def reference_ms(self, running: Running, beat_hz: float | None) -> float:
        """Return the time for a segment: the running mode's or the speed order's, whichever is longer.

        An order that cannot be read counts as the slowest.
        """
        if beat_hz is None or not MIN_BEAT_HZ <= beat_hz <= MAX_BEAT_HZ:
            beat_hz = SLOWEST_HZ
        share = min(1, max(0, (beat_hz - FASTEST_HZ) / (SLOWEST_HZ - FASTEST_HZ)))
        ordered_ms = SEGMENT_NS / MS + share * (self.slowest_order_ms - SEGMENT_NS / MS)
        return ordered_ms if running is Running.NORMAL else max(ordered_ms, getattr(self, f"{running}_ms"))


def immunity_ns(running: Running) -> int:
    """Return how long after one logic pulse another is ignored."""
    return RAIN_IMMUNITY_NS if running is Running.RAIN else IMMUNITY_NS
