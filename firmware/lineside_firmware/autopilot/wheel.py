"""Distance and speed from the phonic wheel (PA-33)."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from lineside_firmware.runtime import Kept, Params, Part
from lineside_hal.ports import MS, SECOND, Batched, Nanos, PulseIn

TEETH = 120
STILL_NS = 600 * MS
"""With no tooth for this long, the wheel counts as still. It then runs at under 5 cm a second."""

WheelIn = Annotated[PulseIn, Batched()]

_SPAN_NS = 80 * MS
"""The speed is the mean over the fewest teeth that span this time."""
_TEETH_KEPT = 256
"""The times of at least this many of the last teeth are kept, which is over 4 m of track."""


class WheelParams(Params):
    """The settings of every controller that reads the phonic wheel."""

    wheel_diameter_m: float = Field(default=0.98, ge=0.6, le=1.3)
    """The diameter of a new wheel. A worn wheel then reads too fast, which errs on the safe side."""


class PhonicWheel(Part):
    """Measures speed and distance from a toothed wheel on an axle. It cannot tell which way that turns."""

    speed_mps: Annotated[float, Kept("speed_mps")]
    """The mean over the last few teeth. When they stop coming, it is the most that the speed could be."""
    measured_at: Annotated[Nanos, Kept("measured_at")]
    """The middle of the time over which the speed was measured."""
    _tooth_times: Annotated[list[Nanos], Kept("tooth_times")]
    _teeth_dropped: Annotated[int, Kept("teeth_dropped")]
    """How many teeth passed before the first one whose time is kept."""

    def __init__(self, params: WheelParams) -> None:
        self.pitch_m = math.pi * params.wheel_diameter_m / TEETH
        self.speed_mps = 0.0
        self.measured_at = 0
        self._tooth_times = []
        self._teeth_dropped = 0

    def update(self, teeth: Sequence[Nanos], now: Nanos) -> None:
        """Measure the speed, from the times of the teeth that have passed since the last call."""
        times = self._tooth_times
        if teeth:
            times += teeth
            if len(times) > 2 * _TEETH_KEPT:
                self._teeth_dropped += len(times) - _TEETH_KEPT
                del times[:-_TEETH_KEPT]
            first = max(0, bisect_right(times, times[-1] - _SPAN_NS) - 1)
            if span_ns := times[-1] - times[first]:
                self.speed_mps = (len(times) - 1 - first) * self.pitch_m * SECOND / span_ns
                self.measured_at = times[-1] - min(span_ns, STILL_NS) // 2
        elif self.speed_mps:
            waited_ns = now - times[-1]
            if waited_ns >= STILL_NS:
                self.speed_mps, self.measured_at = 0.0, now
            elif self.speed_mps * waited_ns > self.pitch_m * SECOND:
                self.speed_mps, self.measured_at = self.pitch_m * SECOND / waited_ns, now - waited_ns // 2

    def distance_m(self, at: Nanos) -> float:
        """Return how far the wheel had run at a recent moment, to a fraction of a tooth."""
        times = self._tooth_times
        passed = bisect_right(times, at)
        if not passed:
            fraction = 0.0
        elif passed < len(times):
            fraction = (at - times[passed - 1]) / (times[passed] - times[passed - 1])
        else:
            fraction = min(1, self.speed_mps * (at - times[-1]) / SECOND / self.pitch_m)
        return (self._teeth_dropped + passed + fraction) * self.pitch_m
