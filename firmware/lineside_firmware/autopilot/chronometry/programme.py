"""The carpet's speed programme, as the train reads it one segment at a time (PA-30).

A segment's length, as the phonic wheel measures it, gives the programme's speed there. The change from one
segment to the next gives its acceleration. The same wheel measures the train's speed and distance, so its
wear cancels out. In effect, each segment's time is compared with the reference time.
"""

import math
from typing import Annotated

from lineside_firmware.autopilot.signals import SEGMENT_NS
from lineside_firmware.runtime import Kept, Part
from lineside_hal.ports import SECOND

SEGMENT_S = SEGMENT_NS / SECOND
SLOWEST_MPS = 1.0
"""The speed of the shortest segment."""

_SPEED_GAIN, _ACCELERATION_GAIN = 0.7, 0.3
"""The shares of a segment's error by which the two estimates are corrected."""
_FORESIGHT_SEGMENTS = 3
"""The programme is extended for this many segments beyond the last crossing, and no further."""
_LOST_MARGIN_M = 3
"""Once the train has run this much further still, the crossings are taken to have stopped."""
_NEAR_MPS, _NEAR_SHARE = 0.4, 0.04
"""Two speeds are alike if they differ by no more than this speed plus this share."""


class Programme(Part):
    """An estimate of the speed and the acceleration that the carpet orders."""

    acceleration_mps2: Annotated[float, Kept("acceleration_mps2")]
    crossed_m: Annotated[float, Kept("crossed_m")]
    """The wheel's distance at the last crossing. Before the first crossing, it is where the train started."""
    _crossings: Annotated[int, Kept("crossings")]
    _segment_mps: Annotated[float, Kept("segment_mps")]
    """The programme's mean speed over the last segment."""
    _outlier_mps: Annotated[float | None, Kept("outlier_mps")]
    """The speed that the last segment gave, if it was too far from the estimate to be used."""

    def __init__(self, distance_m: float) -> None:
        self.acceleration_mps2 = 0.0
        self.crossed_m = distance_m
        self._crossings = 0
        self._segment_mps = SLOWEST_MPS
        self._outlier_mps = None

    @property
    def speed_mps(self) -> float:
        """The programme's speed at the last crossing."""
        return self._segment_mps + self.acceleration_mps2 * SEGMENT_S / 2

    def cross(self, distance_m: float) -> None:
        """Correct the estimates with the segment that ends at a crossing at that distance."""
        measured_mps, self.crossed_m = (distance_m - self.crossed_m) / SEGMENT_S, distance_m
        self._crossings += 1
        if self._crossings == 1:
            return
        expected_mps = self._segment_mps + self.acceleration_mps2 * SEGMENT_S
        if self._crossings > 2 and _is_near(measured_mps, expected_mps):
            error_mps = measured_mps - expected_mps
            self._segment_mps, self._outlier_mps = expected_mps + _SPEED_GAIN * error_mps, None
            self.acceleration_mps2 += _ACCELERATION_GAIN * error_mps / SEGMENT_S
        elif self._crossings == 2 or (
            self._outlier_mps is not None and _is_near(measured_mps, self._outlier_mps)
        ):
            self._segment_mps, self.acceleration_mps2, self._outlier_mps = measured_mps, 0.0, None
        else:
            # A missed or a false pulse makes an outlier. Two that are alike show a change of programme.
            self._segment_mps, self._outlier_mps = max(SLOWEST_MPS, expected_mps), measured_mps

    def speed_at(self, distance_m: float) -> float:
        """Return the speed a little beyond the last crossing, if the programme goes on as it was."""
        beyond_m = min(distance_m - self.crossed_m, _FORESIGHT_SEGMENTS * self._segment_mps * SEGMENT_S)
        return math.sqrt(max(SLOWEST_MPS, self.speed_mps**2 + 2 * self.acceleration_mps2 * beyond_m))

    def crossings_have_stopped(self, distance_m: float) -> bool:
        """Return whether the train has run too far since the last crossing."""
        return (
            distance_m - self.crossed_m > _LOST_MARGIN_M + _FORESIGHT_SEGMENTS * self._segment_mps * SEGMENT_S
        )

    def stop_m(self) -> float:
        """Return the distance at which the programme's speed would reach zero. It must be slowing."""
        return self.crossed_m - self.speed_mps**2 / (2 * self.acceleration_mps2)


def _is_near(speed_mps: float, other_mps: float) -> bool:
    return abs(speed_mps - other_mps) <= _NEAR_MPS + _NEAR_SHARE * other_mps
