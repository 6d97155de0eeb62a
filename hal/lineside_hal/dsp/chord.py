"""Tells apart close tones that sound together.

The window lasts a twelfth of a second, so a tone 36 Hz away falls in one of its nulls. Noise and speech
can put power in a tone's bin too. So a tone must also stand clear of the bins around it, and turn its
phase from block to block as only its own frequency would, for longer than either keeps that up.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lineside_hal.dsp.levels import (
    BLOCK,
    NOMINAL_PEAK,
    RATE,
    SAMPLE_NS,
    VOICE_BAND_HZ,
    Samples,
    to_power,
)
from lineside_hal.ports import ChordTone

WINDOW = 666
DELAY_NS = WINDOW * SAMPLE_NS // 2
NOISE_SHARE = 1.5 * RATE / WINDOW / (VOICE_BAND_HZ[1] - VOICE_BAND_HZ[0])
"""How much of the voice band's noise falls in one bin."""


class Limits(NamedTuple):
    """What a tone must meet to start being heard, or to go on being heard."""

    level: float
    """As a share of the threshold's power."""
    over_noise: float
    off_hz: float
    blocks: int
    """How many in a row must pass to qualify a tone, or fail to release it."""


QUALIFY = Limits(level=1, over_noise=16, off_hz=4, blocks=12)
HOLD = Limits(level=to_power(-1), over_noise=4, off_hz=10, blocks=2)

_NOISE_FROM_HZ, _NOISE_TO_HZ = 22, 300
_STEADY_RATIO = to_power(4)
_BIN_HZ = np.fft.rfftfreq(WINDOW, 1 / RATE)
_TAPER = np.hanning(WINDOW + 1)[:-1] * 4 / (WINDOW * NOMINAL_PEAK)


class _Gate:
    """Decides, block by block, whether one tone is heard."""

    def __init__(self) -> None:
        self.heard = False
        self._count = 0
        self._low = self._high = 0.0

    def update(self, power: float, threshold: float, noise: float, off_hz: float) -> bool:
        limits = HOLD if self.heard else QUALIFY
        passes = power >= max(threshold * limits.level, noise * limits.over_noise) and off_hz <= limits.off_hz
        self._count = self._count + 1 if passes != self.heard else 0
        if not self.heard:
            # The first blocks see a tone's start, and may be weaker than the rest.
            first = self._count <= 2
            self._low, self._high = (
                (power, power) if first else (min(self._low, power), max(self._high, power))
            )
            if self._high > self._low * _STEADY_RATIO:
                self._count = 0
        if self._count >= limits.blocks:
            self.heard, self._count = passes, 0
        return self.heard


class ChordDetector:
    """Detects several tones that may sound together on one channel."""

    def __init__(self, tones: Sequence[ChordTone]) -> None:
        self.thresholds = [to_power(tone.threshold_db) for tone in tones]
        self.powers = [0.0] * len(tones)
        """In the latest window."""
        hz = np.array([tone.hz for tone in tones])
        self._probes = np.exp(-2j * np.pi / RATE * np.outer(hz, np.arange(WINDOW)))
        self._turn = np.exp(2j * np.pi / RATE * BLOCK * hz)
        self._beside = np.array([_beside(tone) for tone in tones])
        self._expected = np.zeros(len(tones), complex)
        self._held: Samples = np.zeros(WINDOW)
        self._gates = [_Gate() for _ in tones]

    def feed(self, block: Samples) -> list[bool]:
        """Take the next `BLOCK` samples, and return whether each tone is heard."""
        self._held = np.concatenate((self._held[BLOCK:], block))
        window = self._held * _TAPER
        lines = self._probes @ window
        slips = np.abs(np.angle(lines * self._expected.conj())) * (RATE / BLOCK / math.tau)
        self._expected = lines * self._turn
        self.powers = (np.abs(lines) ** 2).tolist()
        noises = self._beside @ np.abs(np.fft.rfft(window)) ** 2
        measured = zip(self.powers, self.thresholds, noises.tolist(), slips.tolist(), strict=True)
        return [gate.update(*each) for gate, each in zip(self._gates, measured, strict=True)]


def _beside(tone: ChordTone) -> Samples:
    """Weights that average the bins near a tone, other than those of its chord."""
    nearest_hz = np.abs(_BIN_HZ[:, None] - [tone.hz, *tone.chord_hz]).min(axis=1)
    free = (nearest_hz >= _NOISE_FROM_HZ) & (np.abs(_BIN_HZ - tone.hz) <= _NOISE_TO_HZ)
    weights: Samples = free / free.sum()
    return weights
