"""Brings samples to the DSP's rate."""

import numpy as np
import soxr

from lineside_hal.dsp.levels import RATE, Samples


class Resampler:
    """Takes chunks whose rate and channels may change. While they do not, a signal can span two chunks."""

    def __init__(self) -> None:
        self._rate_hz, self._channels = RATE, 0
        self._stream: soxr.ResampleStream | None = None

    def feed(self, chunk: Samples, rate_hz: int) -> list[Samples]:
        """Take 32-bit samples, and return those that are ready. The last few are held back."""
        ready = []
        if (rate_hz, chunk.shape[1]) != (self._rate_hz, self._channels):
            ready = self.flush()
            self._rate_hz, self._channels = rate_hz, chunk.shape[1]
            if rate_hz != RATE:
                self._stream = soxr.ResampleStream(rate_hz, RATE, self._channels, dtype="float32")
        if self._stream is not None:
            chunk = self._stream.resample_chunk(chunk)
        return [*ready, chunk.astype(np.float64)]

    def flush(self) -> list[Samples]:
        """Return what is held back, and start afresh."""
        stream, nothing = self._stream, np.zeros((0, self._channels), np.float32)
        self._stream, self._channels = None, 0
        return [] if stream is None else [stream.resample_chunk(nothing, last=True).astype(np.float64)]
