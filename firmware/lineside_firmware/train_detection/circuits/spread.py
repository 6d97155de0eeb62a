"""The non-directional circuit: a direct-sequence spread signal, found by correlation (TD-15)."""

import math
from functools import cache
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lineside_firmware.runtime import Kept
from lineside_firmware.train_detection.circuits.interface import Receiver, Sender
from lineside_firmware.train_detection.signals import BLOCK, Phasors, Signal, Volts
from lineside_hal.ports import SAMPLE_RATE

CARRIER_HZ = {1: 700, 2: 1250, 3: 700, 4: 1250}
CHIPS = {1: 0x9E6540B1, 2: 0x9E6540B1, 3: 0x7FC01E81, 4: 0x7FC01E81}
"""Two spreading codes, chosen for an even spectrum. Their correlation is at most 0.23 at any delay."""
HALF_BAND_HZ = 250
MIN_CORRELATION = 0.8

_CHIP_COUNT = 32
_MAINS_HZ = 50
_PERIOD = 2 * BLOCK
_BIN_HZ = SAMPLE_RATE / _PERIOD
_DELAYS = 256
"""How many delays are tried within one period."""


class _Template(NamedTuple):
    """The spectrum of one set's signal, with which a receiver correlates."""

    conjugate: Phasors
    is_used: NDArray[np.bool_]
    norm: float


def _bins(set_number: int) -> slice:
    low_hz, high_hz = SpreadSender.band_hz(set_number)
    return slice(round(low_hz / _BIN_HZ), round(high_hz / _BIN_HZ) + 1)


@cache
def _wave(set_number: int) -> Volts:
    """Return one period, with a peak of 1. It has nothing outside its band, nor on a mains harmonic."""
    signs = [1 if CHIPS[set_number] >> bit & 1 else -1 for bit in range(_CHIP_COUNT)]
    chips = np.repeat(signs, _PERIOD // _CHIP_COUNT)
    whole = np.fft.rfft(chips * np.sin(2 * np.pi * CARRIER_HZ[set_number] * np.arange(_PERIOD) / SAMPLE_RATE))
    kept = np.zeros_like(whole)
    kept[_bins(set_number)] = whole[_bins(set_number)]
    kept[:: round(_MAINS_HZ / _BIN_HZ)] = 0
    wave = np.fft.irfft(kept)
    return wave / float(np.abs(wave).max())


@cache
def _template(set_number: int) -> _Template:
    lines = np.fft.rfft(_wave(set_number))[_bins(set_number)]
    return _Template(lines.conj(), np.abs(lines) > 1e-6, float(np.linalg.norm(lines)))


class SpreadSender(Sender):
    """Sends the spread signal of its set, again and again."""

    PEAK_V = 20.0

    @staticmethod
    def band_hz(set_number: int) -> tuple[float, float]:
        return CARRIER_HZ[set_number] - HALF_BAND_HZ, CARRIER_HZ[set_number] + HALF_BAND_HZ

    def _cycle(self, signal: Signal) -> Volts:
        return self.PEAK_V * _wave(signal.set)


class SpreadReceiver(Receiver):
    """Correlates the last two blocks, which are one period, with the signal of its set."""

    _last_samples: Annotated[Volts, Kept("last_samples")]

    def __init__(self, signal: Signal, low_v: float, high_v: float = math.inf) -> None:
        super().__init__(signal, low_v, high_v)
        self._last_samples = np.zeros(BLOCK)

    def _examine(self, block: Volts) -> None:
        template = _template(self._signal.set)
        spectrum = np.fft.rfft(np.concatenate((self._last_samples, block)))
        lines = spectrum[_bins(self._signal.set)] * template.is_used
        self._last_samples = block
        # The heads' clocks are not in step, so every delay is tried.
        peak = float(np.abs(np.fft.ifft(lines * template.conjugate, _DELAYS)).max()) * _DELAYS / template.norm
        level_fits = self._update_level(peak / template.norm)
        if level_fits and peak >= MIN_CORRELATION * math.sqrt(np.vdot(lines, lines).real):
            self._seen(self._samples_fed - _PERIOD)
        else:
            self.restart_proof()
