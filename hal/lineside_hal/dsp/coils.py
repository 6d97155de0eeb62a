"""The software receiver: from a pickup's two coils to what an analogue front end would give.

The coils lie one behind the other over a cable that carries 135 kHz. The field reverses where the cable
crosses itself, so each coil in turn passes through a null, and between those the two are in antiphase.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lineside_hal.dsp.levels import BLOCK_NS, NOMINAL_PEAK, RATE, Samples, to_power
from lineside_hal.dsp.resample import Resampler
from lineside_hal.ports import SECOND, Nanos

RATES_HZ = (192_000, 384_000)
"""At the first, the carrier is undersampled, and the converter must have no filter that would stop it."""
OSCILLATOR_HZ = 134_500
SQUELCH_DB, STRONG_DB = -12, -6
NOMINAL_RADIANS = 0.3
"""The phase deviation of a tone that comes out at the nominal level."""

_BASEBAND_HZ = 2 * RATE
_COUNT = BLOCK_NS * _BASEBAND_HZ // SECOND
_SPAN = 12
_DELAY_NS = _SPAN * SECOND // _BASEBAND_HZ // 2
_REOPEN = to_power(0.5)
_BEAT_TAPER = np.hanning(_COUNT) / np.hanning(_COUNT).sum()
# An integrator that forgets, well below the lowest tone.
_LEAK = math.exp(-math.tau * 150 / _BASEBAND_HZ)
_INTEGRATOR = _LEAK ** np.arange(96) * NOMINAL_PEAK / NOMINAL_RADIANS / math.sqrt(_LEAK)


class Reception(NamedTuple):
    """What the receiver heard in one block. Without squelch it has no pulses, no beat and silent audio."""

    squelch: bool
    strong: bool
    safety_pulses: list[Nanos]
    logic_pulses: list[Nanos]
    beat_hz: float
    audio: Samples


class _Trigger:
    """Fires when its input rises above `level`, having been below minus that."""

    def __init__(self, level: float) -> None:
        self._level = level
        self._state = 1.0

    def feed(self, values: Samples) -> list[int]:
        places = np.flatnonzero(np.abs(values) > self._level)
        states = np.concatenate(([self._state], np.sign(values[places])))
        self._state = states[-1]
        fired: list[int] = places[np.diff(states) > 0].tolist()
        return fired


class CoilReceiver:
    """The software receiver of a pickup's two coils. A carrier at the nominal level is 0 dB."""

    def __init__(self, rate_hz: int) -> None:
        if rate_hz not in RATES_HZ:
            raise ValueError(f"the rate is {rate_hz} Hz; allowed: {' or '.join(map(str, RATES_HZ))}")
        self.block = BLOCK_NS * rate_hz // SECOND
        self._ratio = ratio = rate_hz // _BASEBAND_HZ
        # A block holds a whole number of the oscillator's cycles, so one table serves for all.
        self._oscillator = np.exp(-2j * np.pi * OSCILLATOR_HZ / rate_hz * np.arange(self.block))
        count = _SPAN * ratio
        taps = np.sinc(0.9 * (np.arange(count) - (count - 1) / 2) / ratio) * np.kaiser(count, 6)
        self._taps = (taps * 2 / NOMINAL_PEAK / taps.sum()).astype(complex).reshape(_SPAN, ratio).T
        self._mixed = np.zeros((2, _SPAN - 1, _SPAN), complex)
        self._last = np.zeros((2, 1), complex)
        self._turns: Samples = np.zeros(len(_INTEGRATOR) - 1)
        self._resampler = Resampler(_BASEBAND_HZ, 1)
        self._antiphase, self._imbalance = _Trigger(0.15), _Trigger(0.5)
        self._squelch = self._strong = False

    def feed(self, frames: Samples, ended_at: Nanos) -> Reception:
        """Take the next `block` frames, with the leading coil in the first column."""
        coils = self._baseband(frames)
        powers = coils.real**2 + coils.imag**2
        # Over a crossing, one coil at least still has most of the field.
        level = float(powers.max(axis=0).mean())
        self._squelch = level >= to_power(SQUELCH_DB) * (1 if self._squelch else _REOPEN)
        self._strong = level >= to_power(STRONG_DB) * (1 if self._strong else _REOPEN)

        # A coil counts for as much as its power, so the one that is reversing adds nothing.
        before = np.concatenate((self._last, coils[:, :-1]), axis=1)
        turns = np.angle((coils * before.conj()).sum(axis=0)) * self._squelch
        self._last = coils[:, -1:]
        beat = float(turns @ _BEAT_TAPER)
        held = np.concatenate((self._turns, turns - beat))
        self._turns = held[_COUNT:]
        audio = self._resampler.down(np.convolve(held, _INTEGRATOR, "valid")[:, None])[:, 0]
        if not self._squelch:
            return Reception(False, False, [], [], 0.0, np.zeros_like(audio))

        def times(places: list[int]) -> list[Nanos]:
            return [ended_at - _DELAY_NS - (_COUNT - 1 - place) * SECOND // _BASEBAND_HZ for place in places]

        # The safety pulse comes from the coils' phases alone, and the logic pulse from their levels alone.
        safety = self._antiphase.feed(-(coils[0] * coils[1].conj()).real / level)
        logic = self._imbalance.feed((powers[0] - powers[1]) / level)
        return Reception(
            True, self._strong, times(safety), times(logic), beat * _BASEBAND_HZ / math.tau, audio
        )

    def _baseband(self, frames: Samples) -> Any:
        """Mix down and decimate. Each group of samples is weighed once for each part of the filter."""
        groups = (frames.T * self._oscillator).reshape(2, _COUNT, self._ratio)
        parts = np.concatenate((self._mixed, groups @ self._taps), axis=1)
        self._mixed = parts[:, _COUNT:]
        return np.array([parts[:, part : part + _COUNT, part] for part in range(_SPAN)]).sum(axis=0)
