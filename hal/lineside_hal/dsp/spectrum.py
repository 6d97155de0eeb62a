"""Band powers of a sample stream, once a block."""

from collections.abc import Sequence

import numpy as np

from lineside_hal.dsp.levels import BLOCK, NOMINAL_MEAN_SQUARE, RATE, VOICE_BAND_HZ, Samples

WINDOW = 256
BIN_HZ = np.fft.rfftfreq(WINDOW, 1 / RATE)

_AT_ONCE = 128
"""Blocks, so that the work stays in the processor's cache."""
_TAPER = np.hanning(WINDOW + 1)[:-1]
_TAPER *= np.sqrt(2 / (WINDOW * np.sum(_TAPER**2) * NOMINAL_MEAN_SQUARE))


def band(low_hz: float, high_hz: float) -> Samples:
    """Weights that sum the power between two frequencies."""
    return ((low_hz <= BIN_HZ) & (high_hz >= BIN_HZ)).astype(np.float64)


def tone_band(hz: float) -> Samples:
    """Weights for a tone that may be 1.5 % off, with room for the window's main lobe."""
    half_width_hz = 0.015 * hz + 45
    return band(hz - half_width_hz, hz + half_width_hz)


VOICE_BAND = band(*VOICE_BAND_HZ)


class Spectrum:
    """Takes samples in pieces of any length, and applies each set of weights to every block."""

    def __init__(self, weights: Sequence[Samples]) -> None:
        self._weights = np.column_stack(weights)
        self._held: Samples = np.zeros(WINDOW - BLOCK)

    def feed(self, samples: Samples) -> list[list[float]]:
        """Return a row for each block completed, with a column for each set of weights."""
        rows: list[list[float]] = self.table(samples).tolist()
        return rows

    def table(self, samples: Samples) -> Samples:
        """As `feed`, but as an array."""
        held = np.concatenate((self._held, samples))
        count = (len(held) - WINDOW) // BLOCK + 1
        self._held = held[count * BLOCK :]
        # Overlapping windows without a copy. sliding_window_view would cost more than the FFT.
        windows = np.ndarray((count, WINDOW), np.float64, held, strides=(BLOCK * 8, 8))
        table = np.empty((count, self._weights.shape[1]))
        for at in range(0, count, _AT_ONCE):
            powers = np.abs(np.fft.rfft(windows[at : at + _AT_ONCE] * _TAPER))
            table[at : at + _AT_ONCE] = (powers * powers) @ self._weights
        return table
