"""Two wheel sensors whose fields overlap, read as a quadrature pair."""

import numpy as np

from lineside_firmware.train_detection.signals import WHEEL_PEAK_V, WHEEL_REST_V, Volts

STEPS_PER_AXLE = 4

_PHASES = {(False, False): 0, (True, False): 1, (True, True): 2, (False, True): 3}
"""In the order of a wheel that is going east."""
_SMOOTH = np.full(5, 1 / 5)
"""It has a null at the test signals."""
# Parts of a wheel's full signal.
_ON, _OFF = 0.55, 0.45
_DEAD = -0.07
_ABOVE, _UNAWARE = 0.9, 0.07
"""A wheel that is above one sensor is close enough to stir the other."""
_BEYOND = 0.15
"""A wheel comes and goes at the outer edge of a sensor's field, where it gives the other less than this."""


class SensorError(Exception):
    pass


class WheelSensors:
    """Each step that a wheel makes can be taken back, so one that rocks or turns round counts for nothing."""

    def __init__(self) -> None:
        self.phase = 0
        self._active = (False, False)
        self._held = np.zeros((2, 0))

    def steps(self, west_v: Volts, east_v: Volts) -> list[int]:
        """Those in one block: 1 for each to the east, and -1 for each to the west."""
        volts = np.hstack((self._held, (west_v, east_v)))
        self._held = volts[:, 1 - len(_SMOOTH) :]
        west, east = (
            np.convolve(row - WHEEL_REST_V, _SMOOTH, "valid") / (WHEEL_PEAK_V - WHEEL_REST_V) for row in volts
        )
        least, most = np.minimum(west, east), np.maximum(west, east)
        if least.min() < _DEAD:
            raise SensorError("a wheel sensor is below its rest level")
        if not self.phase and most.max() < _ON:
            return []
        if np.any((most > _ABOVE) & (least < _UNAWARE)):
            raise SensorError("one wheel sensor missed a wheel that the other saw")
        return [
            step for pair in zip(west.tolist(), east.tolist(), strict=True) if (step := self._step(*pair))
        ]

    def _step(self, west: float, east: float) -> int:
        was_west, was_east = self._active
        self._active = west > (_OFF if was_west else _ON), east > (_OFF if was_east else _ON)
        turn, self.phase = (_PHASES[self._active] - self.phase) % STEPS_PER_AXLE, _PHASES[self._active]
        if turn == 2:
            raise SensorError("both wheel sensors changed at once")
        # Otherwise a wheel that passes a weak sensor would seem to have turned back.
        if any(self._active) != (was_west or was_east) and min(west, east) > _BEYOND:
            raise SensorError("one wheel sensor is too weak to follow a wheel")
        return (0, 1, 0, -1)[turn]
