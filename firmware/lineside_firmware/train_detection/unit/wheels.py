"""Two wheel sensors whose fields overlap, read as a quadrature pair."""

from typing import Annotated

import numpy as np

from lineside_firmware.runtime import Kept, Part
from lineside_firmware.train_detection.signals import WHEEL_PEAK_V, WHEEL_REST_V, Volts

STEPS_PER_AXLE = 4

_SENSORS_ON = ((False, False), (True, False), (True, True), (False, True))
"""Whether the west and east sensors are on, in each phase of a wheel that is going east."""
_PHASES = {sensors_on: phase for phase, sensors_on in enumerate(_SENSORS_ON)}
_STEPS = {0: 0, 1: 1, 3: -1}
"""The step to the east that each change of phase means. A change of 2 could be a step either way."""
_SMOOTHING = np.full(5, 1 / 5)
"""A moving average, which has a null at the test signals."""

# These levels are parts of a wheel's full signal.
_ON, _OFF = 0.55, 0.45
_DEAD = -0.07
"""A working sensor never falls this far below its rest level."""
_WHEEL_ABOVE, _LEAST_BESIDE = 0.9, 0.07
"""A wheel that is right above one sensor is close enough to give the other a small signal."""
_MOST_AT_EDGE = 0.15
"""A wheel comes and goes at the outer edge of a sensor's field, where it gives the other less than this."""


class SensorError(Exception):
    """The sensors' samples cannot be trusted, for the reason given."""


class WheelSensors(Part):
    """Follows wheels past one head, in steps.

    Each step can be taken back, so a wheel that rocks or turns round counts for nothing.
    """

    phase: Annotated[int, Kept("phase")]
    """How far a wheel is across the pair, from west to east. It is 0 while both sensors are off."""
    _last_samples: Annotated[Volts, Kept("last_samples")]

    def __init__(self) -> None:
        self.phase = 0
        self._last_samples = np.zeros((2, 0))

    def steps(self, west_v: Volts, east_v: Volts) -> list[int]:
        """Return the steps in one block: 1 for each to the east, and -1 for each to the west."""
        volts = np.hstack((self._last_samples, (west_v, east_v)))
        self._last_samples = volts[:, 1 - len(_SMOOTHING) :]
        west, east = (
            np.convolve(row - WHEEL_REST_V, _SMOOTHING, "valid") / (WHEEL_PEAK_V - WHEEL_REST_V)
            for row in volts
        )
        least, most = np.minimum(west, east), np.maximum(west, east)
        if least.min() < _DEAD:
            raise SensorError("a wheel sensor is below its rest level")
        if not self.phase and most.max() < _ON:
            return []
        if np.any((most > _WHEEL_ABOVE) & (least < _LEAST_BESIDE)):
            raise SensorError("one wheel sensor missed a wheel that the other saw")
        return [
            step for pair in zip(west.tolist(), east.tolist(), strict=True) if (step := self._step(*pair))
        ]

    def _step(self, west: float, east: float) -> int:
        west_was_on, east_was_on = _SENSORS_ON[self.phase]
        west_is_on = west > (_OFF if west_was_on else _ON)
        east_is_on = east > (_OFF if east_was_on else _ON)
        before, self.phase = self.phase, _PHASES[west_is_on, east_is_on]
        step = _STEPS.get((self.phase - before) % STEPS_PER_AXLE)
        if step is None:
            raise SensorError("both wheel sensors changed at once")
        # Without this check, a wheel that passes a weak sensor would seem to have turned back.
        comes_or_goes = (west_is_on or east_is_on) != (west_was_on or east_was_on)
        if comes_or_goes and min(west, east) > _MOST_AT_EDGE:
            raise SensorError("one wheel sensor is too weak to follow a wheel")
        return step
