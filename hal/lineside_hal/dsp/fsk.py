"""The FSK modem: a continuous-phase modulator and a streaming, non-coherent receiver."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lineside_hal.dsp.levels import NOMINAL_PEAK, RATE, Samples, to_power
from lineside_hal.ports import Fsk

_CLOCK_ERRORS = np.linspace(-0.015, 0.015, 13)
_BAND_TAPS = 49

# Twelve sync bits and a short CRC turn up in noise and speech every few minutes. So a frame must
# also look like FSK: one tone at a time, clear decisions, and a level that holds to the last bit.
_MIN_EXPLAINED = 0.72
_MIN_CONTRAST = 0.5
_MAX_RIPPLE = 0.22
_MIN_DIP = 0.35


def modulate(fsk: Fsk, data: bytes, rate: int = RATE) -> Samples:
    """Return the bytes as audio at the nominal level. Bits need not be whole samples long."""
    bits = np.unpackbits(np.frombuffer(data, np.uint8))
    cycles = np.cumsum(np.where(bits, fsk.one_hz, fsk.zero_hz)) / fsk.bit_rate
    bit_times = np.arange(math.ceil(len(bits) * rate / fsk.bit_rate)) * fsk.bit_rate / rate
    phase = np.interp(bit_times, np.arange(len(bits) + 1), np.concatenate(([0], cycles)))
    return NOMINAL_PEAK * np.sin(2 * np.pi * phase)


class Received(NamedTuple):
    data: bytes
    end: int
    """The sample, counted from the start of the stream, at which the frame ended."""


class FskReceiver:
    """Takes samples in pieces of any length, in constant memory."""

    def __init__(self, fsk: Fsk) -> None:
        self._fsk = fsk
        self._threshold = to_power(fsk.threshold_db)
        self._bit = RATE / fsk.bit_rate
        self._sync = np.unpackbits(np.frombuffer(fsk.sync, np.uint8)).astype(bool)
        self._unheard = len(self._sync) - fsk.sync_bits
        self._sync_offsets = [round(k * self._bit) for k in range(fsk.sync_bits)]
        count = fsk.frame_bytes * 8 - self._unheard - fsk.ignored_bits
        # For each guess at the sender's clock, where each bit lies after the first.
        self._grids = np.rint(np.outer(1 + _CLOCK_ERRORS, np.arange(count) * self._bit)).astype(int)
        self._span = int(self._grids.max()) + math.ceil(self._bit) + 1
        self._length = round(self._bit)
        self._band, self._one, self._zero = self._filters()
        self._held: Samples = np.zeros(len(self._one) - 1)
        self._first = -len(self._held)

    def feed(self, samples: Samples) -> list[Received]:
        """Return the frames that these samples complete, whatever their check bits say."""
        held = np.concatenate((self._held, samples))
        starts = len(held) - len(self._one) + 1 - self._span
        found: list[Received] = []
        done = max(starts, 0)
        free_from = 0
        for start in self._sync_hits(held, starts) if starts > 0 else ():
            if start >= free_from and (frame := self._read(held, start)):
                found.append(frame)
                free_from = frame.end - self._first - len(self._one)
        done = max(done, free_from)
        self._held = held[done:]
        self._first += done
        return found

    def _filters(self) -> tuple[NDArray[np.complex128], ...]:
        """A band-pass that keeps control tones out, alone and followed by each tone's matched filter."""
        fsk = self._fsk
        taps = np.arange(_BAND_TAPS) - _BAND_TAPS // 2
        low_pass = np.sinc(1.75 * fsk.bit_rate / RATE * taps) * np.hamming(_BAND_TAPS)
        low_pass *= 2 / NOMINAL_PEAK / low_pass.sum()
        band = low_pass * np.exp(1j * np.pi * (fsk.one_hz + fsk.zero_hz) / RATE * taps)
        turn = 2j * np.pi / RATE * np.arange(self._length)
        return band, *(np.convolve(band, np.exp(turn * hz)) / len(turn) for hz in (fsk.one_hz, fsk.zero_hz))

    def _tones(self, samples: Samples) -> tuple[Samples, Samples]:
        one, zero = np.convolve(samples, self._one, "valid"), np.convolve(samples, self._zero, "valid")
        return np.abs(one), np.abs(zero)

    def _sync_hits(self, held: Samples, starts: int) -> list[int]:
        """The first position of each run at which every sync bit reads right."""
        one, zero = self._tones(held[: starts + self._sync_offsets[-1] + len(self._one) - 1])
        hits = one[:starts] + zero[:starts] >= math.sqrt(self._threshold) / 2
        if not hits.any():
            return []
        reads = (one < zero, one > zero)
        for offset, bit in zip(self._sync_offsets, self._sync[self._unheard :].tolist(), strict=True):
            hits &= reads[bit][offset : offset + starts]
        hits[1:] &= ~hits[:-1]
        return [int(hit) for hit in np.flatnonzero(hits)]

    def _read(self, held: Samples, start: int) -> Received | None:
        samples = held[start : start + self._span + len(self._one) - 1]
        one, zero = self._tones(samples)
        contrast = np.abs(one**2 - zero**2) / (one**2 + zero**2 + 1e-30)
        grids = (self._grids + np.arange(self._length)[:, None, None]).reshape(-1, self._grids.shape[1])
        grid = grids[contrast[grids].sum(axis=1).argmax()]
        bits = one[grid] > zero[grid]
        if (bits[: self._fsk.sync_bits] != self._sync[self._unheard :]).any():
            return None

        level = np.maximum(one[grid], zero[grid])
        power = float(np.mean(level**2))
        in_band = np.abs(np.convolve(samples, self._band, "valid")[grid[0] : grid[-1] + self._length]) ** 2
        # Each tone is judged against its own mean, since a radio path favours one of them.
        evenness = level / np.where(bits, level[bits].mean(), level[~bits].mean())
        if (
            power < max(self._threshold, _MIN_EXPLAINED * in_band.mean())
            or contrast[grid].mean() < _MIN_CONTRAST
            or evenness.std() > _MAX_RIPPLE
            or evenness.min() < _MIN_DIP
        ):
            return None
        data = np.packbits(np.concatenate((self._sync[: self._unheard], bits))).tobytes()
        last_bit_end = self._first + start + int(grid[-1]) + _BAND_TAPS // 2 + self._length
        return Received(data, last_bit_end + round(self._fsk.ignored_bits * self._bit))
