"""The second channel of SD1 and SD2, which counts down an 800 Hz clock. It shares nothing with the first.

Its outputs are the inverse of the first channel's. So a fault that forces both channels to the same level
shows as a disagreement.
"""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

from lineside_firmware.runtime import Kept, Part, Scratch
from lineside_hal.ports import SECOND, Nanos

CLOCK_HZ = 800
SD1_TICKS = {False: 204, True: 157}
"""The ticks from a crossing to its point A, by whether the tolerance is widened."""
SD2_TICKS = 720
"""The ticks from a point A until SD2 runs out."""

_TICK_NS = SECOND // CLOCK_HZ


class _Counter(NamedTuple):
    """A down-counter. Loading it resets its clock's divider, so it counts whole ticks from that moment."""

    ticks: int
    loaded_at: Nanos


def _remaining(counter: _Counter, at: Nanos) -> int:
    """Return how many ticks a counter has left at that moment."""
    return counter.ticks - (at - counter.loaded_at) // _TICK_NS


class CountChannel(Part):
    """SD1 and SD2 as two counters. Each crossing loads SD1, and SD1 loads SD2 when it runs out."""

    _sd1_loaded_at: Annotated[Nanos | None, Kept("sd1_loaded_at")]
    _sd1_ran_out: Annotated[bool, Kept("sd1_ran_out")]
    _sd2: Annotated[_Counter, Kept("sd2")]
    _sd2_before: Annotated[_Counter, Kept("sd2_before")]
    """SD2 as it was before the last point A, which a pulse that is delivered late may cancel."""
    _no_point_a: Annotated[bool, Scratch()]
    _expired: Annotated[bool, Scratch()]

    def __init__(self) -> None:
        self._sd1_loaded_at = None
        self._sd2 = self._sd2_before = _Counter(0, 0)
        self._sd1_ran_out = self._no_point_a = self._expired = False

    def update(self, crossings: Sequence[Nanos], widened: bool, now: Nanos) -> tuple[bool, bool]:
        """Return whether there was no point A since the last call, and whether SD2 has run out."""
        self._no_point_a, self._expired = True, False
        for crossing in crossings:
            self._clock(crossing, widened)
            if self._sd1_ran_out and _remaining(self._sd2, crossing) > SD2_TICKS:
                self._sd2 = self._sd2_before  # SD1 had run out only because this pulse was on its way.
            self._sd1_loaded_at, self._sd1_ran_out = crossing, False
        self._clock(now, widened)
        return self._no_point_a, self._expired or _remaining(self._sd2, now) <= 0

    def _clock(self, until: Nanos, widened: bool) -> None:
        """Count SD1 down until that moment. If it runs out, that is a point A."""
        if self._sd1_loaded_at is None or self._sd1_ran_out:
            return
        sd1 = _Counter(SD1_TICKS[widened], self._sd1_loaded_at)
        if _remaining(sd1, until) <= 0:
            ran_out_at = sd1.loaded_at + sd1.ticks * _TICK_NS
            self._expired |= _remaining(self._sd2, ran_out_at) <= 0
            self._sd2_before, self._sd2 = self._sd2, _Counter(SD2_TICKS, ran_out_at)
            self._sd1_ran_out, self._no_point_a = True, False
