"""One audio output: keyed tones and queued frames, mixed."""

import numpy as np

from lineside_hal.dsp.fsk import modulate
from lineside_hal.dsp.levels import NOMINAL_PEAK, RATE, Samples
from lineside_hal.ports import Fsk


class Synth:
    """Makes the samples of one audio output, from its tones and its modem's frames."""

    def __init__(self) -> None:
        self._phases: dict[float, float] = {}
        self._queued: Samples = np.zeros(0)

    @property
    def silent(self) -> bool:
        return not self._phases and not len(self._queued)

    def key(self, hz: float, on: bool) -> None:
        if on:
            self._phases.setdefault(hz, 0.0)
        else:
            self._phases.pop(hz, None)

    def send(self, fsk: Fsk, data: bytes) -> None:
        self._queued = np.concatenate((self._queued, modulate(fsk, data)))

    def cancel(self) -> None:
        self._queued = self._queued[:0]

    def render(self, count: int) -> Samples:
        samples = np.zeros(count)
        for hz, phase in self._phases.items():
            step = 2 * np.pi * hz / RATE
            samples += NOMINAL_PEAK * np.sin(phase + step * np.arange(count))
            self._phases[hz] = (phase + step * count) % (2 * np.pi)
        due, self._queued = self._queued[:count], self._queued[count:]
        samples[: len(due)] += due
        return samples
