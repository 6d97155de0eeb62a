"""One audio input, and all the ports that listen to it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lineside_hal.dsp.chord import ChordDetector
from lineside_hal.dsp.fsk import FskReceiver
from lineside_hal.dsp.levels import BLOCK, NOMINAL_MEAN_SQUARE, SAMPLE_NS, Samples, to_db, to_power
from lineside_hal.dsp.spectrum import VOICE_BAND, Spectrum, band, tone_band
from lineside_hal.dsp.tones import ToneDetector
from lineside_hal.ports import ChordTone, Frame, Fsk, Nanos, NoiseLevel, Presence, Signal, Tone, ToneLevel

Post = Callable[[Any], None]

NOTCH_HZ = 200
"""A noise measurement leaves out this much on each side of the test tone."""

_PRESENCE_SLICES = 4


class Listener:
    """Listens to one audio input for several signals.

    It gives each function what its signal means: a bool or a level every block, or each `Frame`.
    """

    def __init__(self, ports: Sequence[tuple[Signal, Post]]) -> None:
        weights = [VOICE_BAND]
        self._tones: list[tuple[ToneDetector, int, Post]] = []
        self._levels: list[tuple[int, Post]] = []
        self._presences: list[tuple[float, Post]] = []
        self._modems: list[tuple[FskReceiver, Post]] = []
        self._chord_posts: list[Post] = []
        chord = []
        for signal, post in ports:
            match signal:
                case Tone():
                    detector = ToneDetector(signal)
                    self._tones.append((detector, len(weights), post))
                    weights.extend(detector.weights)
                case ChordTone():
                    chord.append(signal)
                    self._chord_posts.append(post)
                case ToneLevel(hz):
                    self._levels.append((len(weights), post))
                    weights.append(tone_band(hz))
                case NoiseLevel(hz):
                    self._levels.append((len(weights), post))
                    weights.append(VOICE_BAND * (1 - band(hz - NOTCH_HZ, hz + NOTCH_HZ)))
                case Presence(threshold_db):
                    self._presences.append((to_power(threshold_db), post))
                case Fsk():
                    self._modems.append((FskReceiver(signal), post))
        self._spectrum = Spectrum(weights)
        self._chord = ChordDetector(chord) if chord else None
        self._count = 0

    def feed(self, block: Samples, ended_at: Nanos) -> None:
        """Take the next `BLOCK` samples."""
        self._count += BLOCK
        if self._tones or self._levels:
            (row,) = self._spectrum.feed(block)
            for detector, column, post in self._tones:
                post(detector.update(row[0], row[column], row[column + 1]))
            for column, post in self._levels:
                post(to_db(row[column]))
        if self._chord:
            for post, heard in zip(self._chord_posts, self._chord.feed(block), strict=True):
                post(heard)
        if self._presences:
            # The weakest slice decides, so that a cut shorter than a block still shows.
            slices = block.reshape(_PRESENCE_SLICES, -1)
            weakest = min(np.vecdot(slices, slices).tolist()) * _PRESENCE_SLICES / BLOCK
            for threshold, post in self._presences:
                post(weakest >= threshold * NOMINAL_MEAN_SQUARE)
        for receiver, post in self._modems:
            for data, end in receiver.feed(block):
                post(Frame(data, ended_at - max(0, self._count - end) * SAMPLE_NS))
