"""Where a frame may begin: the places at which the stream is most like the sync word."""

from functools import cache

import numpy as np

from lineside_hal.dsp.fsk.filters import BAND, Array, Filters, power
from lineside_hal.dsp.levels import to_power
from lineside_hal.ports import Fsk

STEP = 4

_MIN_SHARE = 0.42
"""Of the band's power, that the word's waveform must explain."""
_CONTRASTS = (0.45, 1.1)
"""Bit by bit, how far the word's tone must lead the other, as a share of the band's power."""
_MIN_OVER_OTHER = 0.6
"""A steady tone explains most of a word that is mostly that tone. But the other tone is then missing."""
_MIN_WEAKEST = 0.1
_NEAR_BITS = 5
"""The word resembles itself a few bits early or late, so only the best place near by is tried."""

_NOWHERE = np.zeros(0, np.intp)


def sync_bits(fsk: Fsk) -> Array:
    """Return the bits of the sync word that a receiver needs."""
    return np.unpackbits(np.frombuffer(fsk.sync, np.uint8))[-fsk.sync_bits :].astype(np.intp)


class SyncSearch:
    """Searches a stream for the sync word.

    Position n is a sync word whose first bit is centred on the filters' output n.
    """

    def __init__(self, fsk: Fsk) -> None:
        self._filters = filters = Filters(fsk, STEP)
        self._sync = sync = sync_bits(fsk)
        self._floor = to_power(fsk.threshold_db) / 2
        self._centres = np.rint(np.arange(len(sync)) * filters.bit).astype(np.intp)
        self._word = filters.waveform(sync, np.arange(int((len(sync) - 0.5) * filters.bit) + 1))
        self.near = round(_NEAR_BITS * filters.bit)
        """How many positions on each side a place is compared with."""

    def find(self, samples: Array, positions: int) -> tuple[Array, Array]:
        """Return the places that are likely by phase, and bit by bit. None is within `near` of an end."""
        filters, length = self._filters, len(self._word)
        rows = filters.rows(samples, slice(1), positions + length)
        band = filters.apply(rows, BAND)[0, : positions + length - 1]
        band_power = power(band)
        if band_power.max() < self._floor:
            return _NOWHERE, _NOWHERE
        sums = np.zeros(len(band) + 1)
        np.cumsum(band_power, dtype=np.float64, out=sums[1:])
        energy = np.maximum(sums[length:] - sums[:-length], length * self._floor, dtype=np.float32)
        tones = power(filters.apply(rows, 0)[0]), power(filters.apply(rows, 1)[0])
        return self._by_phase(band, tones, energy), self._by_bits(tones, energy)

    def _by_phase(self, band: Array, tones: tuple[Array, Array], energy: Array) -> Array:
        share = power(np.correlate(band, self._word)) / energy
        places = np.flatnonzero(share >= _MIN_SHARE * len(self._word))
        if len(places):
            right, wrong = self._at(places, tones)
            lead = right - _MIN_OVER_OTHER * wrong
            places = places[(lead @ self._sync > 0) & (lead @ (1 - self._sync) > 0)]
        return self._best(places, share)

    def _by_bits(self, tones: tuple[Array, Array], energy: Array) -> Array:
        lead, contrast = tones[1] - tones[0], np.zeros_like(energy)
        for centre, bit in zip(self._centres.tolist(), self._sync.tolist(), strict=True):
            (np.add if bit else np.subtract)(contrast, lead[centre : centre + len(energy)], out=contrast)
        contrast /= energy
        least, most = (each * len(self._sync) / len(self._word) for each in _CONTRASTS)
        places = np.flatnonzero((contrast >= least) & (contrast <= most))
        if len(places):
            right, wrong = self._at(places, tones)
            is_even = right.min(axis=1) > _MIN_WEAKEST * right.mean(axis=1)
            # Positions are coarse, so two bits may read wrong here and right in the reader.
            places = places[is_even & ((right < wrong).sum(axis=1) <= 2)]
        return self._best(places, contrast)

    def _at(self, places: Array, tones: tuple[Array, Array]) -> tuple[Array, Array]:
        """The power of the word's tone in each of its bits, and that of the other tone."""
        zero, one = (tone[places[:, None] + self._centres] for tone in tones)
        return np.where(self._sync, one, zero), np.where(self._sync, zero, one)

    def _best(self, places: Array, score: Array) -> Array:
        if not len(places):
            return _NOWHERE
        rivals = np.zeros_like(score)
        rivals[places] = score[places]
        places = places[(places >= self.near) & (places < len(score) - self.near)]
        around = rivals[places[:, None] + np.arange(-self.near, self.near + 1)]
        best: Array = places[around.argmax(axis=1) == self.near]
        return best


search_for = cache(SyncSearch)
