"""A tone detector that speech and telegrams do not trigger.

Speech can put most of its power near a tone's frequency, but not for long and not steadily. So a
tone qualifies quickly when it is alone on the channel, and slowly, by holding its level and its
frequency, when it shares the channel. One that comes back as it was, after a fade, qualifies quickly
either way.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lineside_hal.dsp.levels import BLOCK_NS, Samples, to_power
from lineside_hal.dsp.spectrum import BIN_HZ, tone_band
from lineside_hal.ports import Tone, from_ms

ALONE_SHARE = 0.85
SHARED_SHARE = 0.25
SHARED_BLOCKS = 10
RELEASE_BLOCKS = 2
REMEMBER_BLOCKS = 50
HYSTERESIS = to_power(-3)

_STEADY_RATIO = to_power(3)
_STEADY_HZ = 8


def alone_blocks(tone: Tone) -> int:
    return math.ceil(from_ms(tone.qualify_ms) / BLOCK_NS)


class _Line(NamedTuple):
    """A line in the spectrum."""

    power: float
    hz: float

    def has_level(self, power: float) -> bool:
        return self.power / _STEADY_RATIO <= power <= self.power * _STEADY_RATIO

    def matches(self, other: "_Line") -> bool:
        return self.has_level(other.power) and abs(other.hz - self.hz) <= _STEADY_HZ


class ToneDetector:
    """Decides whether one tone is heard, from the spectrum of each block."""

    def __init__(self, tone: Tone) -> None:
        weights = tone_band(tone.hz)
        self.weights: tuple[Samples, Samples] = (weights, weights * BIN_HZ)
        """What `update` needs from a `Spectrum`: the tone's power and its first moment."""
        self.heard = False
        self.lag_blocks = 0
        """How many blocks it took to notice the last change of `heard`."""
        self._threshold = to_power(tone.threshold_db)
        self._alone_blocks = alone_blocks(tone)
        self._alone = self._steady = self._missing = self._remembered = 0
        self._candidate = self._tone = _Line(0, 0)

    def update(self, total: float, power: float, moment: float) -> bool:
        """Take one block's measurements, and return whether the tone is heard."""
        if self.heard:
            self._hold(total, power, moment)
            return self.heard
        self._remembered -= 1
        if power >= self._threshold and power >= SHARED_SHARE * total:
            self._qualify(total, _Line(power, moment / power))
        else:
            self._alone = self._steady = 0
        return self.heard

    def changes(self, totals: Samples, powers: Samples, moments: Samples) -> Iterator[tuple[int, bool, int]]:
        """As `update` for many blocks. Yield each change's block, what is heard, and its lag."""
        likely = np.flatnonzero((powers >= self._threshold) & (powers >= SHARED_SHARE * totals)).tolist()
        block = 0
        while block < len(totals):
            if not self.heard:
                # The blocks up to the next that could hold the tone would only reset the counts.
                following = bisect_left(likely, block)
                skipped = (likely[following] if following < len(likely) else len(totals)) - block
                if skipped:
                    self._alone = self._steady = 0
                    self._remembered -= skipped
                    block += skipped
                    continue
            was_heard = self.heard
            if self.update(totals.item(block), powers.item(block), moments.item(block)) != was_heard:
                yield block, self.heard, self.lag_blocks
            block += 1

    def _qualify(self, total: float, line: _Line) -> None:
        self._alone = self._alone + 1 if line.power >= ALONE_SHARE * total else 0
        if self._steady and self._candidate.matches(line):
            self._steady += 1
        else:
            self._steady, self._candidate = 1, line
        returned = self._remembered > 0 and self._tone.matches(self._candidate)
        if self._alone >= self._alone_blocks or self._steady >= (
            self._alone_blocks if returned else SHARED_BLOCKS
        ):
            self.heard, self.lag_blocks = True, max(self._alone, self._steady)
            self._tone, self._missing = line, 0

    def _hold(self, total: float, power: float, moment: float) -> None:
        # A loud syllable takes the tone's share of the channel away, but leaves its level alone.
        stands_out = power >= SHARED_SHARE * total
        if power >= self._threshold * HYSTERESIS and (stands_out or self._tone.has_level(power)):
            self._missing = 0
            line = _Line(power, moment / power)
            # Following a real change of level takes two blocks, so that the tone's own end is not one.
            if power >= ALONE_SHARE * total and self._candidate.matches(line):
                self._tone = line
            self._candidate = line
            return
        self._missing += 1
        if self._missing >= RELEASE_BLOCKS:
            self.heard, self.lag_blocks = False, RELEASE_BLOCKS
            self._alone = self._steady = 0
            self._remembered = REMEMBER_BLOCKS
