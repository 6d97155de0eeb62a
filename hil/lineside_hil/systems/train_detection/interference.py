"""Traction harmonics and noise, as they appear across the rails."""

import math
from typing import NamedTuple

import numpy as np

from lineside_hal.ports import SAMPLE_RATE
from lineside_hil.systems.train_detection.hardware import Volts

MAINS_HZ = 50.05
"""Off its nominal value, so that no filter's null is met exactly."""
RAIL_NOISE_V = 0.02
HARMONICS_V: dict[str, dict[int, float]] = {
    "none": {},
    "dc": {1: 0.1, 2: 0.1, 3: 0.05} | {6 * step: 2 / step**2 for step in range(1, 14)},
    "ac": {number: 5 / number**1.3 * (1 if number % 2 else 0.05) for number in range(1, 80)},
}
"""Peak volts, by the number of the harmonic."""

_LOOP_S = 20
"""A whole number of the mains' cycles."""


class Tone(NamedTuple):
    """A stray voltage at one frequency."""

    hz: float
    peak_v: float


class Interference:
    """The traction's harmonics and the noise in the rails. Faults add to its lists."""

    def __init__(self, traction: str, rng: np.random.Generator) -> None:
        self.gains: list[float] = []
        self.tones: list[Tone] = []
        length = _LOOP_S * SAMPLE_RATE
        lines = np.zeros(length // 2 + 1, complex)
        for number, peak_v in HARMONICS_V[traction].items():
            lines[round(number * MAINS_HZ * _LOOP_S)] = (
                peak_v * length / 2 * np.exp(2j * np.pi * rng.random())
            )
        self._hum = np.fft.irfft(lines)
        self._noise = rng.standard_normal(length)
        self._rng = rng
        self._made = 0

    def on_rails(self, rows: int, count: int) -> Volts:
        """Return the next samples at that many places. `count` must divide a second."""
        first, self._made = self._made, self._made + count
        hum = self._hum[first % len(self._hum) :][:count]
        volts = math.prod(self.gains) * (hum + self.noise(rows, count, RAIL_NOISE_V))
        for tone in self.tones:
            volts += tone.peak_v * np.sin(2 * np.pi * tone.hz * np.arange(first, self._made) / SAMPLE_RATE)
        return volts

    def noise(self, rows: int, columns: int, rms_v: float) -> Volts:
        start = int(self._rng.integers(len(self._noise) - rows * columns))
        return rms_v * self._noise[start : start + rows * columns].reshape(rows, columns)
