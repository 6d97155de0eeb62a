"""Between the DSP's rate and a sound card's whole multiple of it.

soxr, which `decode` uses, gives its output in bursts up to 140 ms apart. That is too late for a relay.
"""

import numpy as np

from lineside_hal.dsp.levels import RATE, SAMPLE_NS, Samples

_SPAN = 24
"""The filter's length at the DSP's rate. It is flat to 3.4 kHz, and 50 dB down from 4.6 kHz."""


class Resampler:
    """Converts between two sample rates. It takes and gives arrays of frames by channels."""

    def __init__(self, card_rate: int, channels: int) -> None:
        self._ratio = ratio = card_rate // RATE
        self.delay_ns = 0 if ratio == 1 else _SPAN * SAMPLE_NS // 2
        count = _SPAN * ratio
        taps = np.sinc((np.arange(count) - (count - 1) / 2) / ratio) * np.kaiser(count, 5.4)
        self._taps: Samples = taps / taps.sum()
        self._slow = np.zeros((_SPAN - 1, channels))
        self._fast = np.zeros((count - ratio, channels))

    def down(self, frames: Samples) -> Samples:
        """The number of frames must be a multiple of the ratio."""
        if self._ratio == 1:
            return frames
        held = np.concatenate((self._fast, frames))
        self._fast = held[len(frames) :]
        return self._taps @ _windows(held, len(self._taps), self._ratio)

    def up(self, frames: Samples) -> Samples:
        if self._ratio == 1:
            return frames
        held = np.concatenate((self._slow, frames))
        self._slow = held[len(frames) :]
        phases: Samples = self._ratio * self._taps.reshape(_SPAN, self._ratio)[::-1].T
        return (phases @ _windows(held, _SPAN, 1)).reshape(-1, held.shape[1])


def _windows(held: Samples, length: int, step: int) -> Samples:
    row, item = held.strides
    shape = ((len(held) - length) // step + 1, length, held.shape[1])
    return np.ndarray(shape, np.float64, held, strides=(step * row, row, item))
