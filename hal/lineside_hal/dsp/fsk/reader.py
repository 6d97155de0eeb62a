"""Reads the frame at each place that the search found. All are read at once, for numpy's sake.

The check bits play no part in it.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from lineside_hal.dsp.fsk import trellis
from lineside_hal.dsp.fsk.filters import BAND, Array, Filters, power, unit
from lineside_hal.dsp.fsk.search import sync_bits
from lineside_hal.dsp.fsk.timing import Timer, Timings
from lineside_hal.ports import Fsk

STEP = 2

_DRIFTS = np.linspace(-0.3, 0.3, 61, dtype=np.float32)
"""In radians for each bit. A clock that is 1 % off gives 0.16."""
_FIRST_MEMORY, _SECOND_MEMORY = 0.8, 0.96
_RETIME_BITS = 0.4


class Reading(NamedTuple):
    """The bits that were read from several frames, with their levels.

    The last axis of each array is the frames.
    """

    bits: Array
    levels: Array
    """How much of what was read is there, in each bit."""
    loudest: Array
    """The level of the louder tone in each bit, whatever its phase."""
    band_power: Array
    end: Array
    """In samples from the frame's start."""


class Reader:
    """Reads the bits of a modem's frames.

    It holds only tables, so every receiver of a modem can share one: see `reader_for`.
    """

    def __init__(self, fsk: Fsk) -> None:
        self.filters = filters = Filters(fsk, STEP)
        self.sync = sync = sync_bits(fsk)
        sent = (fsk.frame_bytes - len(fsk.sync)) * 8 + fsk.sync_bits
        self._needed = sent - fsk.ignored_bits
        self._timings = timings = Timings(filters, sync, sent)
        self._singly, self._in_threes = (Timer(filters, timings, sync, run) for run in (1, 3))
        self._undrift = unit(-np.outer(_DRIFTS, np.arange(self._needed)))
        self.lead = timings.first * STEP
        """A frame's start is this many samples before its position in the search."""
        self.span = filters.needs(timings.outputs)
        """How many samples a frame needs, from its start."""

    def by_bits(self, samples: Array, starts: Array) -> Reading:
        """Each bit is the louder tone. That serves a transmitter whose phase jumps."""
        tones, band = self._filtered(samples, starts)
        timing = self._timings.best(self._singly.scores(tones), np.zeros(len(starts)))
        both = np.abs(self._timings.heard(tones, timing)[: self._needed])
        levels = both.max(axis=1)
        return Reading((both[:, 1] > both[:, 0]).astype(np.intp), levels, levels, *self._extent(band, timing))

    def by_phase(self, samples: Array, starts: Array) -> Reading:
        """The bits are those that best carry the phase on. That is some 6 dB more sensitive."""
        timings = self._timings
        tones, band = self._filtered(samples, starts)
        scores = self._in_threes.scores(tones)
        timing = timings.best(scores, np.zeros(len(starts)))
        heard, turn, tone_errors = self._first_pass(tones, timing)
        # Tones that are off say how far off the bit rate is likely to be.
        other = timings.best(scores, tone_errors)
        moved = (
            np.abs(timings.centres[-1, other] - timings.centres[-1, timing]) > _RETIME_BITS * self.filters.bit
        )
        if moved.any():
            timing[moved] = other[moved]
            heard[..., moved], turn[:, moved], _ = self._first_pass(tones[:, moved], other[moved])

        # With the drift and each tone's phase known, a second pass can remember for longer.
        # It is told only half the sync word, so that the rest must be heard.
        bits, _ = trellis.follow(heard, turn, self.sync[: max(2, len(self.sync) // 2)], _SECOND_MEMORY)
        levels, loudest = self._fit(heard, turn, bits)[2], np.abs(heard[: self._needed]).max(axis=1)
        return Reading(bits[: self._needed], levels, loudest, *self._extent(band, timing))

    def _first_pass(self, tones: Array, timing: Array) -> tuple[Array, Array, Array]:
        """Return what is heard and each tone's turn, both corrected, and how far off the tones are."""
        heard, lengths = self._timings.heard(tones, timing), self._timings.lengths[timing]
        # The tones are off by as much as the bit rate if one clock makes both. Otherwise they may be true.
        spans = np.concatenate((np.full(len(timing), self.filters.bit), lengths))
        turns = unit(np.outer(self.filters.turn, spans))
        bits, scores = trellis.follow(np.tile(heard, 2), turns, self.sync, _FIRST_MEMORY)
        better = scores.reshape(2, -1).argmax(axis=0) * len(timing) + np.arange(len(timing))
        drift, phases, _ = self._fit(heard, turns[:, better], bits[:, better])
        tone_errors = (spans[better] + drift / self.filters.turn.mean()) / lengths - 1
        return heard * phases, turns[:, better] * unit(drift), tone_errors

    def _filtered(self, samples: Array, starts: Array) -> tuple[Array, Array]:
        """The two tones' outputs, and the band's power."""
        rows = self.filters.rows(samples, starts, self._timings.outputs)
        tones = np.stack([self.filters.apply(rows, bit) for bit in (0, 1)])
        return tones, power(self.filters.apply(rows, BAND))

    def _fit(self, heard: Array, turn: Array, bits: Array) -> tuple[Array, Array, Array]:
        """Return the drift of phase, what undoes each tone's phase, and each bit's level in that phase."""
        ones, heard = bits[: self._needed] == 1, heard[: self._needed]
        turns = np.where(ones, turn[1], turn[0])
        steady = np.where(ones, heard[:, 1], heard[:, 0]) * turns * np.cumprod(turns, axis=0).conj()
        drift = np.abs(self._undrift @ steady).argmax(axis=0)
        steady *= self._undrift[drift].T
        phases = unit(-np.angle([(steady * ~ones).sum(axis=0), (steady * ones).sum(axis=0)]))
        return _DRIFTS[drift], phases, (steady * np.where(ones, phases[1], phases[0])).real

    def _extent(self, band: Array, timing: Array) -> tuple[Array, Array]:
        centres, lengths = self._timings.centres[:, timing], self._timings.lengths[timing]
        outputs = np.arange(band.shape[1])
        inside = (outputs >= centres[0, :, None]) & (outputs <= centres[self._needed - 1, :, None])
        end = (centres[-1] + lengths / 2) * STEP + self.filters.delay
        return np.mean(band, axis=1, where=inside), end


reader_for = cache(Reader)
