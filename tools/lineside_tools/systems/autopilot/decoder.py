"""Finds the automatic pilot's tones in demodulated audio, with the boards' own detector."""

import math
from typing import NamedTuple

from lineside_firmware.autopilot.signals import TONE_DB, TONES
from lineside_hal.dsp import chord
from lineside_hal.dsp.levels import BLOCK, RATE, Samples, to_power
from lineside_tools.audio.decoding import Blocks, Finding, SignalKind

_BOARD = to_power(TONES["AM"].threshold_db)
_BELOW_LOUDEST = to_power(TONES["AM"].threshold_db - TONE_DB)
_FLOOR = to_power(-48)
_TOGETHER_S = 0.1
"""Changes as close as this are one."""
_SETTLE_S = 0.5
"""Longer than any change takes to be noticed."""


class _Change(NamedTuple):
    """The start or the end of one tone."""

    at_s: float
    tone: str
    is_heard: bool


def _lag(is_heard: bool) -> float:
    """Return how many samples it takes to notice that a tone has started, or ended."""
    return (chord.QUALIFY if is_heard else chord.HOLD).blocks * BLOCK + chord.WINDOW / 2


class CarpetDecoder:
    """Finds each change in the tones that the carpet carries.

    A tone counts if a board would hear it. In a quiet recording, the loudest tone stands for nominal.
    """

    def __init__(self, channels: int, live: bool = False) -> None:
        self._detectors = [chord.ChordDetector(list(TONES.values())) for _ in range(channels)]
        self._cut = Blocks(BLOCK, channels)
        self._blocks = 0
        self._loudest = 0.0
        self._heard = dict.fromkeys(TONES, False)
        self._changes: list[_Change] = []
        self._shown: set[str] = set()

    def feed(self, chunk: Samples) -> list[Finding]:
        for block in self._cut(chunk):
            self._decode(block)
        return self._release(self._blocks * BLOCK / RATE - _SETTLE_S)

    def finish(self) -> list[Finding]:
        return self._release(math.inf)

    def break_off(self) -> list[Finding]:
        """Return the changes that are too old to be one with a change that is not noticed yet."""
        return self._release((self._blocks * BLOCK - _lag(is_heard=True)) / RATE - _TOGETHER_S)

    def _decode(self, block: Samples) -> None:
        self._blocks += 1
        loudest = max(self._loudest, *(max(detector.powers) for detector in self._detectors))
        heard = dict.fromkeys(TONES, False)
        for detector, samples in zip(self._detectors, block.T, strict=True):
            detector.thresholds = [min(_BOARD, max(_FLOOR, loudest * _BELOW_LOUDEST))] * len(TONES)
            for name, is_heard, power in zip(TONES, detector.feed(samples), detector.powers, strict=True):
                heard[name] |= is_heard
                self._loudest = max(self._loudest, power * (is_heard and not self._heard[name]))
        for name in TONES:
            if heard[name] != self._heard[name]:
                at_s = max(0, self._blocks * BLOCK - _lag(heard[name])) / RATE
                self._changes.append(_Change(at_s, name, heard[name]))
        self._heard = heard

    def _release(self, horizon_s: float) -> list[Finding]:
        found = []
        self._changes.sort(key=lambda change: change.at_s)
        while self._changes and (at_s := self._changes[0].at_s) < horizon_s:
            tones = set(self._shown)
            while self._changes and self._changes[0].at_s <= at_s + _TOGETHER_S:
                _, name, is_heard = self._changes.pop(0)
                tones = tones | {name} if is_heard else tones - {name}
            if tones != self._shown:
                self._shown = tones
                found.append(Finding(at_s, "tones", {"tones": sorted(tones)}))
        return found


def _describe(found: Finding) -> str:
    return f"tones     {' '.join(found.fields['tones']) or 'none'}"


SIGNALS = [
    SignalKind(
        name="carpet",
        source="the automatic pilot's tones",
        sought="tone",
        decoder=CarpetDecoder,
        describe=_describe,
    )
]
