"""Coded and fixed-current circuits: pulses of 50 Hz, and of 178 Hz for nine codes (TD-10 to TD-12).

Neighbours may send the same code. So a coded circuit steps its carrier's phase in each gap, by a fifth
of a cycle for each number of its set. A train's reader ignores the phase.
"""

import cmath
import math
from collections.abc import Collection
from functools import cache
from typing import Annotated, NamedTuple

import numpy as np

from lineside_firmware.runtime import Kept
from lineside_firmware.train_detection.circuits.interface import CODED_HOLD, HOLD, Receiver, Sender
from lineside_firmware.train_detection.probe import Probe, hann
from lineside_firmware.train_detection.signals import (
    BLOCK,
    CARRIER_HZ,
    CODES,
    NO_CODE,
    OVERLAY_HZ,
    SAMPLES_PER_MS,
    Signal,
    Volts,
    sine,
)
from lineside_hal.ports import SAMPLE_RATE

REVERSAL_MS = {1: 280, 2: 360, 3: 440, 4: 520}
"""How often each set reverses its phase, while there is no code."""
GAP_MS = 90

_HALF_BAND_HZ = 25
_EDGE = 10 * SAMPLES_PER_MS
_WINDOW = 40 * SAMPLES_PER_MS
"""Two cycles of the carrier, which puts a null on every harmonic of the mains."""
_HOP = 10 * SAMPLES_PER_MS
_PERIOD_TOLERANCE = 15 * SAMPLES_PER_MS
_PULSE_TOLERANCE = 30 * SAMPLES_PER_MS
_PHASE_TOLERANCE_CYCLES = 20 / 360

# These three are parts of the least level that counts as the signal.
_PULSE_BEGINS = 0.6
_PULSE_ENDS = 0.5
_QUIET_GAP = 0.3


class Rhythm(NamedTuple):
    """The timing of one pulse and of the gap after it."""

    period: int
    pulse_length: int
    phase_step_cycles: float


def _interrupted(per_minute: int, phase_step_cycles: float) -> Rhythm:
    period = round(60 * SAMPLE_RATE / per_minute)
    return Rhythm(period, period // 2, phase_step_cycles)


def carrier_rhythm(signal: Signal) -> Rhythm:
    if signal.code != NO_CODE:
        return _interrupted(CODES[signal.code].rate, signal.set / 5)
    period = REVERSAL_MS[signal.set] * SAMPLES_PER_MS
    return Rhythm(period, period - GAP_MS * SAMPLES_PER_MS, phase_step_cycles=0.5)


def overlay_rhythm(signal: Signal) -> Rhythm | None:
    rate = CODES[signal.code].overlay_rate
    return _interrupted(rate, 0) if rate else None


@cache
def _envelope(period: int, pulse_length: int) -> Volts:
    """Return the shape of one pulse and its gap. Soft edges keep it out of the other carrier's band."""
    return np.convolve(np.arange(period) < pulse_length, hann(_EDGE) / hann(_EDGE).sum())[:period]


class OverlaySender(Sender):
    """Sends the second carrier of a starred code, and nothing for any other code."""

    PEAK_V = 5.0

    @staticmethod
    def band_hz(set_number: int) -> tuple[float, float]:
        return OVERLAY_HZ - _HALF_BAND_HZ, OVERLAY_HZ + _HALF_BAND_HZ

    def _cycle(self, signal: Signal) -> Volts:
        if (rhythm := overlay_rhythm(signal)) is None:
            return np.zeros(BLOCK)
        carrier = sine(OVERLAY_HZ, self._samples_made, rhythm.period)
        return self.PEAK_V * _envelope(rhythm.period, rhythm.pulse_length) * carrier


class KeyedSender(Sender):
    """Sends pulses of 50 Hz, with the second carrier added to them."""

    _phase_cycles: Annotated[float, Kept("phase_cycles")]
    _overlay: Annotated[OverlaySender, Kept("overlay")]

    def __init__(self) -> None:
        super().__init__()
        self._phase_cycles = 0.0
        self._overlay = OverlaySender()

    @staticmethod
    def band_hz(set_number: int) -> tuple[float, float]:
        return CARRIER_HZ - _HALF_BAND_HZ, CARRIER_HZ + _HALF_BAND_HZ

    def next(self, signal: Signal, count: int) -> Volts:
        return super().next(signal, count) + self._overlay.next(signal, count)

    def _cycle(self, signal: Signal) -> Volts:
        rhythm = carrier_rhythm(signal)
        carrier = sine(CARRIER_HZ, self._samples_made, rhythm.period, self._phase_cycles)
        self._phase_cycles = (self._phase_cycles + rhythm.phase_step_cycles) % 1
        return self.PEAK_V * _envelope(rhythm.period, rhythm.pulse_length) * carrier


class KeyedReceiver(Receiver):
    """Counts a pulse only once the whole cycle before it has proved to be this section's."""

    _HZ = CARRIER_HZ

    is_on: Annotated[bool, Kept("is_on")]
    """A pulse has begun and has not ended, whether or not it is a right one."""
    _probe: Annotated[Probe, Kept("probe")]
    _pulse_began_at: Annotated[int, Kept("pulse_began_at")]
    _last_period: Annotated[int, Kept("last_period")]
    _last_pulse_length: Annotated[int, Kept("last_pulse_length")]
    _last_phasor: Annotated[complex, Kept("last_phasor")]
    _gap_level_v: Annotated[float, Kept("gap_level_v")]
    """The lowest level since the last pulse ended."""
    _is_accepted: Annotated[bool, Kept("is_accepted")]
    """The present pulse has been judged right, and its level has held since then."""

    def __init__(self, signal: Signal, low_v: float, high_v: float = math.inf) -> None:
        super().__init__(signal, low_v, high_v)
        self.is_on = False
        self._probe = Probe(self._HZ, _WINDOW, _HOP)
        self._pulse_began_at = self._last_period = self._last_pulse_length = 0
        self._last_phasor = 0j
        self._gap_level_v = math.inf
        self._is_accepted = False

    def expect(self, signals: Collection[Signal]) -> None:
        super().expect(signals)
        self.hold = CODED_HOLD if any(signal.code != NO_CODE for signal in signals) else HOLD
        self._rhythms = [carrier_rhythm(signal) for signal in signals]

    def _examine(self, block: Volts) -> None:
        # A level that is still whole at the middle of a window was there one hop earlier.
        at = self._samples_fed - BLOCK - _WINDOW // 2
        phasors = self._probe(block).tolist()
        least_v, *_, most_v = sorted(map(abs, phasors))
        # Most blocks are all gap or all pulse, and need not be followed hop by hop.
        if not self.is_on and most_v < _PULSE_BEGINS * self._low_v:
            self._gap_level_v = min(self._gap_level_v, least_v)
        elif self._is_accepted and self._level_fits(least_v) and self._level_fits(most_v):
            self._seen(at + BLOCK - _HOP)
        else:
            for phasor in phasors:
                self._follow_hop(phasor, at)
                at += _HOP

    def _follow_hop(self, phasor: complex, at: int) -> None:
        level_v = abs(phasor)
        if not self.is_on:
            self._gap_level_v = min(self._gap_level_v, level_v)
            if level_v >= _PULSE_BEGINS * self._low_v:
                self.is_on = True
                self._last_period, self._pulse_began_at = at - self._pulse_began_at, at
        elif level_v < _PULSE_ENDS * self._low_v:
            self.is_on, self._is_accepted, self._gap_level_v = False, False, level_v
            self._last_pulse_length = at - self._pulse_began_at
            if not any(map(self._has_pulse_length_of, self._rhythms)):
                self.restart_proof()
        elif at - self._pulse_began_at == 2 * _HOP:
            self._judge_pulse(phasor, at)
        elif self._is_accepted:
            self._is_accepted = self._level_fits(level_v)
            if self._is_accepted:
                self._seen(at)

    def _judge_pulse(self, phasor: complex, at: int) -> None:
        """Accept or refuse a pulse that has just reached its full level."""
        phase_step_cycles = cmath.phase(phasor * self._last_phasor.conjugate()) / math.tau
        self._last_phasor = phasor
        self._is_accepted = (
            self._update_level(abs(phasor))
            and self._gap_level_v < _QUIET_GAP * self._low_v
            and any(self._matches(rhythm, phase_step_cycles) for rhythm in self._rhythms)
        )
        if self._is_accepted:
            self._seen(at)
        else:
            self.restart_proof()

    def _matches(self, rhythm: Rhythm, phase_step_cycles: float) -> bool:
        phase_error_cycles = math.remainder(phase_step_cycles - rhythm.phase_step_cycles, 1)
        return (
            abs(self._last_period - rhythm.period) <= _PERIOD_TOLERANCE
            and self._has_pulse_length_of(rhythm)
            and abs(phase_error_cycles) <= _PHASE_TOLERANCE_CYCLES
        )

    def _has_pulse_length_of(self, rhythm: Rhythm) -> bool:
        return abs(self._last_pulse_length - rhythm.pulse_length) <= _PULSE_TOLERANCE


class OverlayReceiver(KeyedReceiver):
    """Checks the second carrier in a read-back. It makes a code more permissive, so it must be right."""

    _HZ = OVERLAY_HZ

    _unwanted_at: Annotated[int, Kept("unwanted_at")]
    """When the second carrier was last present although no expected code has one."""

    def __init__(self, signal: Signal, low_v: float, high_v: float) -> None:
        super().__init__(signal, low_v, high_v)
        self._unwanted_at = -CODED_HOLD

    @property
    def is_right(self) -> bool:
        is_required = len(self._rhythms) == len(self._expected)
        was_unwanted = self._samples_fed - self._unwanted_at < CODED_HOLD
        return not was_unwanted and (self.remaining > 0 or not is_required)

    def expect(self, signals: Collection[Signal]) -> None:
        super().expect(signals)
        self._rhythms = [rhythm for signal in signals if (rhythm := overlay_rhythm(signal))]

    def _examine(self, block: Volts) -> None:
        super()._examine(block)
        if self.is_on and not self._rhythms:
            self._unwanted_at = self._samples_fed
