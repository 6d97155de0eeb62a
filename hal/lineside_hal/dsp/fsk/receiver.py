"""The streaming receiver: it searches for the sync word, reads what follows, and judges the fit."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from lineside_hal.dsp.fsk import fit
from lineside_hal.dsp.fsk.filters import Array
from lineside_hal.dsp.fsk.reader import Reading, reader_for
from lineside_hal.dsp.fsk.search import STEP, search_for
from lineside_hal.dsp.levels import RATE, Samples
from lineside_hal.ports import Fsk

# These keep the working arrays in the processor's cache.
_POSITIONS_AT_ONCE = 1 << 14
_FRAMES_AT_ONCE = 128


class Received(NamedTuple):
    """A frame that was found in the stream."""

    data: bytes
    end: int
    """The sample, counted from the start of the stream, at which the frame ended."""


class _Candidate(NamedTuple):
    """A frame that may yet give way to one that overlaps it."""

    turn: int
    """Of frames that overlap, the one whose turn comes first is taken."""
    start: int
    frame: Received


class FskReceiver:
    """Finds a modem's frames in a stream of samples.

    It takes samples in pieces of any length, in constant memory. Longer pieces are quicker.
    """

    def __init__(self, fsk: Fsk) -> None:
        self._fsk = fsk
        self._search, self._reader = search_for(fsk), reader_for(fsk)
        self._unheard = np.unpackbits(np.frombuffer(fsk.sync, np.uint8))[: -fsk.sync_bits]
        self._near = self._search.near * STEP
        # A frame's start lies this far before its first bit, so that one just after another is not in it.
        self._overlap = self._reader.lead + self._reader.filters.delay + round(RATE / fsk.bit_rate)
        self._held = np.zeros(STEP * (self._overlap // STEP) + self._near, np.float32)
        self._first = self._free_from = -len(self._held)
        self._waiting: list[_Candidate] = []

    def feed(self, samples: Samples) -> list[Received]:
        """Return the frames that these samples complete, whatever their check bits say."""
        reader, near = self._reader, self._near
        held = self._held = np.concatenate((self._held, samples), dtype=np.float32)
        count = (len(held) - near + reader.lead - reader.span) // STEP
        if count <= 0:
            return []
        by_phase, by_bits = self._starts(count)
        self._waiting += self._read(reader.by_phase, by_phase, fit.BY_PHASE_DB, 0)
        # The reading by phase is the better, so the other waits for it, and is spared where it has won.
        if len(by_bits) and self._waiting:
            spans = np.array([(each.start - near, each.frame.end - self._overlap) for each in self._waiting])
            starts = by_bits[:, None] + self._first
            by_bits = by_bits[~((spans[:, 0] < starts) & (starts < spans[:, 1])).any(axis=1)]
        self._waiting += self._read(reader.by_bits, by_bits, fit.BY_BITS_DB, near)
        self._held = held[count * STEP :]
        self._first += count * STEP
        return list(self._release(self._first + near - reader.lead)) if self._waiting else []

    def _starts(self, count: int) -> list[Array]:
        """Where in the held samples a frame may start: by phase, and bit by bit."""
        pieces = []
        for done in range(0, count, _POSITIONS_AT_ONCE):
            positions = min(count - done, _POSITIONS_AT_ONCE) + 2 * self._search.near
            found = self._search.find(self._held[done * STEP :], positions)
            pieces.append([(each + done) * STEP - self._reader.lead if len(each) else each for each in found])
        return pieces[0] if len(pieces) == 1 else [np.concatenate(each) for each in zip(*pieces, strict=True)]

    def _read(
        self, read: Callable[[Array, Array], Reading], starts: Array, least_db: float, wait: int
    ) -> Iterator[_Candidate]:
        for done in range(0, len(starts), _FRAMES_AT_ONCE):
            batch = starts[done : done + _FRAMES_AT_ONCE]
            reading = read(self._held, batch)
            for index in np.flatnonzero(fit.fitting(self._reader, reading, least_db, self._fsk.threshold_db)):
                start = self._first + int(batch[index])
                bits = np.concatenate((self._unheard, reading.bits[:, index]))
                data = np.packbits(bits).tobytes().ljust(self._fsk.frame_bytes, b"\0")
                yield _Candidate(start + wait, start, Received(data, start + round(reading.end[index])))

    def _release(self, searched_to: int) -> Iterator[Received]:
        ready = sorted(each for each in self._waiting if each.turn < searched_to)
        self._waiting = [each for each in self._waiting if each.turn >= searched_to]
        for _, start, frame in ready:
            if start >= self._free_from:
                self._free_from = frame.end - self._overlap
                yield frame
