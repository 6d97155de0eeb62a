"""Reads raw samples from a pipe, and tells when they pause."""

import select
import struct
from collections.abc import Iterator
from io import BufferedReader, BytesIO
from typing import NamedTuple

import numpy as np
import soxr

from lineside_boards.reading import InputError
from lineside_hal.dsp.levels import RATE, Samples
from lineside_tools.audio.formats.file_bytes import FileBytes
from lineside_tools.audio.formats.signatures import format_at
from lineside_tools.audio.resampler import Resampler

PAUSE_S = 0.25
_READ_BYTES = 1 << 17
_WAV_HEADER_BYTES = 44


class Pause(NamedTuple):
    """No samples have come for a while, as when a squelch has closed."""

    held_back: Samples
    """What the resampler still holds. It comes again, as an ordinary chunk, when samples resume."""


class _RecentInput:
    """The input that the resampler may still hold. A resampler cannot be copied, or flushed and resumed."""

    def __init__(self, rate_hz: int) -> None:
        self._rate_hz = rate_hz
        self._chunks: list[Samples] = []
        self._given = 0
        """How many samples the resampler has given since the start of these chunks."""

    def add(self, chunk: Samples, given: int) -> None:
        self._chunks.append(chunk)
        self._given += given
        # Whole seconds are dropped, since a sample falls on each at both rates.
        if (spare_s := self._given // RATE - 1) > 0:
            self._chunks = [np.concatenate(self._chunks)[spare_s * self._rate_hz :]]
            self._given -= spare_s * RATE

    def held_back(self) -> Samples:
        resampled = soxr.resample(np.concatenate(self._chunks), self._rate_hz, RATE)
        return np.asarray(resampled[self._given :], np.float64)


def _require_raw_samples(start: bytes, rate_hz: int) -> None:
    """Refuse a file that was piped in. A WAV of the right samples passes, as its header is only a click."""
    kind = format_at(FileBytes(BytesIO(start)), 0)
    pcm_mono_16 = struct.pack("<HHIIHH", 1, 1, rate_hz, 2 * rate_hz, 2, 16)
    may_be_right_wav = kind == "wav" and (pcm_mono_16 in start or len(start) < _WAV_HEADER_BYTES)
    # Samples can imitate MPEG frames.
    if kind not in (None, "mpeg") and not may_be_right_wav:
        expected = f"16-bit mono samples at {rate_hz} Hz"
        raise InputError(f"begins like an audio file, not like {expected}; give the file's name instead")


def chunks(stream: BufferedReader, rate_hz: int) -> Iterator[Samples | Pause]:
    """Yield signed 16-bit little-endian mono samples at the DSP's rate."""
    resampler, recent = Resampler(), _RecentInput(rate_hz)
    odd, total = b"", 0
    while data := stream.read1(_READ_BYTES):
        if not total:
            _require_raw_samples(data, rate_hz)
        data, total = odd + data, total + len(data)
        whole = len(data) // 2
        odd = data[2 * whole :]
        chunk = np.frombuffer(data, "<i2", whole).reshape(-1, 1) / np.float32(32768)
        ready = resampler.feed(chunk, rate_hz)
        recent.add(chunk, given=sum(map(len, ready)))
        yield from ready
        if not stream.seekable() and not select.select([stream], [], [], PAUSE_S)[0]:
            yield Pause(recent.held_back())
    yield from resampler.flush()
    if not total:
        raise InputError("is empty")
    if odd:
        raise InputError("is truncated: it ends in the middle of a 16-bit sample")
