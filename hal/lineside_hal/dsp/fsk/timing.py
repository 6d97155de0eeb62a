"""Where a frame's bits lie, and what each tone's filter finds in them."""

import itertools
import math

import numpy as np

from lineside_hal.dsp.fsk.filters import Array, Filters, unit

_CLOCK_ERRORS = np.linspace(-0.015, 0.015, 13)
_OFFSETS_BITS = np.linspace(-0.45, 0.45, 13)
_PRIOR = 0.01
"""The share of its score that a timing loses for a clock that is 1.5 % from the likely one."""


class Timings:
    """Every guess at the sender's timing, in outputs of the filters. A timing is an index into these."""

    def __init__(self, filters: Filters, sync: Array, count: int) -> None:
        self.first = math.ceil((_OFFSETS_BITS[-1] + 0.5) * filters.bit)
        """Where the search put the centre of the first bit."""
        errors, offsets = (each.ravel() for each in np.meshgrid(_CLOCK_ERRORS, _OFFSETS_BITS))
        self._errors = errors
        self.lengths = filters.bit / (1 + errors)
        middle = (len(sync) - 1) / 2
        self.centres = self.first + (offsets + middle) * filters.bit
        self.centres = self.centres + np.outer(np.arange(count) - middle, self.lengths)
        self.outputs = int(self.centres.max()) + 2

        # A bit's centre lies between two outputs. The weights mix them, and turn the phase back to its start.
        self._places = self.centres.astype(np.intp)
        past = (self.centres - self._places) - np.arange(2)[:, None, None, None]
        back = (past - self.lengths / 2) * filters.turn[:, None, None]
        self._weights = ((1 - np.abs(past)) * unit(back)).astype(np.complex64)

    def best(self, scores: Array, likely_errors: Array) -> Array:
        """A frame with few changes of tone also fits a clock that is a whole bit out by its end."""
        doubts = ((self._errors - likely_errors[:, None]) / _CLOCK_ERRORS[-1]) ** 2
        best: Array = (scores - _PRIOR * doubts).argmax(axis=1)
        return best

    def heard(self, tones: Array, timing: Array) -> Array:
        """From tones by frames by outputs, to bits by tones by frames."""
        places = self._places[:, timing] + np.arange(len(timing)) * tones.shape[2]
        flat, weights = tones.reshape(2, -1), self._weights[..., timing]
        heard: Array = flat[:, places] * weights[0] + flat[:, places + 1] * weights[1]
        return heard.swapaxes(0, 1)


class Timer:
    """Scores a timing by how like each `run` bits in a row are to one of their possible waveforms.

    In the sync word only the true waveform counts, or a timing that slipped by a whole bit would do.
    """

    def __init__(self, filters: Filters, timings: Timings, sync: Array, run: int) -> None:
        patterns = list(itertools.product((0, 1), repeat=run))
        self._shifts = np.rint(np.arange(run) * filters.bit).astype(np.intp)
        waveforms = np.zeros((len(patterns), run, 2), np.complex64)
        for row, bits in zip(waveforms, patterns, strict=True):
            row[range(run), bits] = filters.waveform(np.array(bits), self._shifts).conj()
        self._waveforms = waveforms.reshape(len(patterns), -1)

        # Each matrix sums a row of outputs at the centres of some bits, for every timing at once.
        self._count = timings.outputs - self._shifts[-1]
        known = [patterns.index(tuple(sync[at : at + run])) for at in range(len(sync) - run + 1)]
        self._early = int(timings.centres[len(known)].max()) + 2
        self._known = {each: np.zeros((self._early, len(timings.lengths)), np.float32) for each in known}
        self._unknown = np.zeros((self._count, len(timings.lengths)), np.float32)
        for index, centres in enumerate(timings.centres[: len(timings.centres) - run]):
            sums = self._known[known[index]] if index < len(known) else self._unknown
            before, each = centres.astype(np.intp), np.arange(len(centres))
            sums[before, each] += 1 - (centres - before)
            sums[before + 1, each] += centres - before

    def scores(self, tones: Array) -> Array:
        """For each frame, every timing's score over the best's."""
        shifted = np.stack([tone[:, at : at + self._count] for at in self._shifts for tone in tones])
        likeness = np.abs(self._waveforms @ shifted.reshape(len(shifted), -1))
        likeness = likeness.reshape(len(likeness), -1, self._count)
        total = likeness.max(axis=0) ** 2 @ self._unknown
        for pattern, sums in self._known.items():
            total += likeness[pattern, :, : self._early] ** 2 @ sums
        scores: Array = total / total.max(axis=1, keepdims=True)
        return scores
