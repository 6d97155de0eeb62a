"""The impulse circuit: short pulses that are high enough to break through rust (TD-14)."""

import math
from typing import Annotated

import numpy as np

from lineside_firmware.runtime import Kept
from lineside_firmware.train_detection.circuits.interface import Receiver, Sender
from lineside_firmware.train_detection.probe import hann
from lineside_firmware.train_detection.signals import BLOCK, SAMPLES_PER_MS, Signal, Volts

PERIOD_MS = {1: 72, 2: 84, 3: 96, 4: 108}
"""The time from one pulse to the next, for each set."""

_PULSE = hann(4 * SAMPLES_PER_MS)
_MATCHED_FILTER = _PULSE / (_PULSE @ _PULSE)
_MAINS_CYCLE = 20 * SAMPLES_PER_MS
_PERIOD_TOLERANCE = 2 * SAMPLES_PER_MS


class ImpulseSender(Sender):
    """Sends one pulse in each period of its set."""

    PEAK_V = 100.0

    @staticmethod
    def band_hz(set_number: int) -> tuple[float, float]:
        return 10, 300

    def _cycle(self, signal: Signal) -> Volts:
        return np.pad(self.PEAK_V * _PULSE, (0, PERIOD_MS[signal.set] * SAMPLES_PER_MS - len(_PULSE)))


class ImpulseReceiver(Receiver):
    """Counts a pulse only if it comes one period after the last, and at about the same level."""

    _last_samples: Annotated[Volts, Kept("last_samples")]
    _pulse_at: Annotated[int, Kept("pulse_at")]

    def __init__(self, signal: Signal, low_v: float, high_v: float = math.inf) -> None:
        super().__init__(signal, low_v, high_v)
        self._period = PERIOD_MS[signal.set] * SAMPLES_PER_MS
        self._last_samples = np.zeros(_MAINS_CYCLE + len(_PULSE) + 1)
        self._pulse_at = 0

    def _examine(self, block: Volts) -> None:
        samples = np.concatenate((self._last_samples, block))
        self._last_samples = samples[BLOCK:]
        # Taking away the mains cycle before removes all the traction harmonics at once.
        wave = np.convolve(samples[_MAINS_CYCLE:] - samples[:-_MAINS_CYCLE], _MATCHED_FILTER, "valid")
        middle = wave[1:-1]
        is_peak = (middle >= self._low_v) & (middle >= wave[:-2]) & (middle > wave[2:])
        for index in np.flatnonzero(is_peak):
            at = self._samples_fed - BLOCK + int(index) - len(_PULSE)
            level_fits = self._update_level(float(middle[index]))
            if level_fits and abs(at - self._pulse_at - self._period) <= _PERIOD_TOLERANCE:
                self._seen(at)
            else:
                self.restart_proof()
            self._pulse_at = at
