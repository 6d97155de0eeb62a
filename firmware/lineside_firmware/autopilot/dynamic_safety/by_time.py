"""The first channel of SD1 and SD2, which compares times. It shares nothing with the second."""

from collections.abc import Sequence
from typing import Annotated

from lineside_firmware.runtime import Kept, Part, Scratch
from lineside_hal.ports import MS, Nanos

THRESHOLD_NS = 255 * MS
"""SD1 gives a point A when this time passes after a crossing with no other crossing."""
WIDE_THRESHOLD_NS = 196_250_000
"""The same time while the tolerance is widened. It is a whole number of the second channel's ticks."""
EXPIRY_NS = 900 * MS
"""SD2 expires this long after the last point A."""


class TimeChannel(Part):
    """SD1 and SD2 as deadlines, which are worked out from the time of each crossing."""

    due: Annotated[Nanos, Scratch()]
    """When an output would next change, if no crossing came. Each update works it out afresh."""
    _crossed_at: Annotated[Nanos | None, Kept("crossed_at")]
    _point_a_at: Annotated[Nanos | None, Kept("point_a_at")]
    """The point A of the segment that the train is on, once its time has come."""
    _expires_at: Annotated[Nanos, Kept("expires_at")]
    """When SD2 would expire, counting only the segments that the train has left behind."""

    def __init__(self) -> None:
        self.due = 0
        self._crossed_at = None
        self._point_a_at = None
        self._expires_at = 0

    def update(self, crossings: Sequence[Nanos], widened: bool, now: Nanos) -> tuple[bool, bool]:
        """Return whether there was a point A since the last call, and whether SD2 has held throughout."""
        threshold_ns = WIDE_THRESHOLD_NS if widened else THRESHOLD_NS
        emitted, held = False, True
        for number, moment in enumerate((*crossings, now)):
            if (
                self._crossed_at is not None
                and self._point_a_at is None
                and self._crossed_at + threshold_ns <= moment
            ):
                self._point_a_at, emitted = self._crossed_at + threshold_ns, True
                held = held and self._point_a_at < self._expires_at
            if number < len(crossings):
                # A pulse that was delivered late takes back a point A that came after its own time.
                if self._point_a_at is not None and self._point_a_at <= moment:
                    self._expires_at = self._point_a_at + EXPIRY_NS
                self._crossed_at, self._point_a_at = moment, None

        expiry = self._expires_at if self._point_a_at is None else self._point_a_at + EXPIRY_NS
        self.due = expiry
        if self._crossed_at is not None and self._point_a_at is None:
            point_a = self._crossed_at + threshold_ns
            self.due = min(expiry, point_a) if now < expiry else point_a
        return emitted, held and now < expiry
