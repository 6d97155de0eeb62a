"""What a pickup's two coils give over a carpet, as samples."""

from collections.abc import Iterable, Sequence

import numpy as np

from lineside_hal.dsp.coils import NOMINAL_RADIANS, OSCILLATOR_HZ
from lineside_hal.dsp.levels import BLOCK_NS, NOMINAL_PEAK, Samples
from lineside_hal.ports import SECOND

SPACING_M = 0.15
REVERSAL_M = 0.06
"""This far from a crossing, the field has three quarters of its strength."""


class Coils:
    """Makes the samples of a pickup's two coils, with noise."""

    def __init__(self, rate_hz: int, rng: np.random.Generator) -> None:
        self.level_db = 0.0
        self.noise_db = -40.0
        """Over the whole band that is sampled."""
        self._rng = rng
        self._step_s = 1 / rate_hz
        self._shares = np.arange(BLOCK_NS * rate_hz // SECOND) / (BLOCK_NS * rate_hz / SECOND)
        self._blocks = 0
        self._phase = 0.0

    def block(
        self,
        from_m: float,
        to_m: float,
        crossings_m: Sequence[float],
        beat_hz: float | None,
        tones: Iterable[tuple[float, float]] = (),
    ) -> Samples:
        """The point between the coils moves that far. Each tone is a frequency and a level.

        No beat means no carrier.
        """
        count, self._blocks = len(self._shares), self._blocks + 1
        frames = self._rng.normal(0, NOMINAL_PEAK * 10 ** (self.noise_db / 20) / np.sqrt(2), (count, 2))
        if beat_hz is None:
            return frames
        cycles = (OSCILLATOR_HZ + beat_hz) * count * self._step_s
        phases = self._phase + 2 * np.pi * cycles * self._shares
        self._phase = (self._phase + 2 * np.pi * cycles) % (2 * np.pi)
        times_s = (self._blocks + self._shares) * count * self._step_s
        for hz, db in tones:
            phases += NOMINAL_RADIANS * 10 ** (db / 20) * np.sin(2 * np.pi * hz * times_s)

        places_m = (from_m + (to_m - from_m) * self._shares)[:, None] + [SPACING_M / 2, -SPACING_M / 2]
        first, last = np.searchsorted(crossings_m, [from_m - 0.5, to_m + 0.5])
        field = (-1.0) ** first * NOMINAL_PEAK * 10 ** (self.level_db / 20) * np.cos(phases)[:, None]
        for crossing_m in crossings_m[first:last]:
            field = field * np.tanh((crossing_m - places_m) / REVERSAL_M)
        frames += field
        return frames
