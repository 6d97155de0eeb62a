"""Audio files and raw streams, read in constant memory at the DSP's sample rate."""

import math
import os
import re
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from io import BufferedReader
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
import soxr

from lineside_boards.reading import InputError
from lineside_hal.dsp.levels import RATE, Samples

RATES_HZ = range(8000, 192_001)
MAX_CHANNELS = 8

_CHUNK_FRAMES = 1 << 16
_GATHER_SAMPLES = 1 << 19
"""A file's chunks are joined up to this many, since the decoders are quicker on long ones."""
_MAX_OGG_PAGE = 65_307
# A recorder that writes to a pipe cannot know the length, and declares the most that it dares.
_UNKNOWN_LENGTH = 0x7FFF_0000


class Recording(NamedTuple):
    channels: int
    duration_s: float | None
    chunks: Iterator[Samples]
    """A row for each sample, and a column for each channel. Damage raises after what could be read."""


class Found(NamedTuple):
    """Something that a decoder found in one."""

    t: float
    type: str
    fields: Mapping[str, str | float | bool | list[str]]


class _Sequential(soundfile.SoundFile):  # type: ignore[misc]
    def seekable(self) -> bool:
        """Otherwise soundfile seeks after every read, which fails at the end of a streamed FLAC."""
        return False


def check_rate(rate_hz: int) -> None:
    if rate_hz not in RATES_HZ:
        raise InputError(f"the sample rate is {rate_hz} Hz; allowed: {RATES_HZ[0]} to {RATES_HZ[-1]}")


def open_file(path: Path) -> Recording:
    """Errors do not name the file."""
    try:
        with path.open("rb") as raw:
            if not raw.seekable():
                raise InputError("is a pipe; send raw samples instead: lineside decode - --rate HZ")
            head = raw.read(10)
            if head.startswith(b"ID3"):
                # A tag's length has seven bits to a byte.
                raw.seek(sum(byte << 7 * place for place, byte in enumerate(head[:5:-1])), os.SEEK_CUR)
            has_length_frame = bool(re.search(b"Xing|Info", raw.read(64)))
            is_cut = head.startswith(b"OggS") and not _has_last_ogg_page(raw)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if not head:
        raise InputError("is empty")
    if path.suffix.lower() == ".raw":
        raise InputError("raw samples go on stdin: lineside decode - --rate HZ")
    try:
        file = _Sequential(bytes(path))
    except soundfile.LibsndfileError as error:
        if head.startswith((b"RIFF", b"fLaC", b"OggS", b"ID3", b"\xff\xfb", b"\xff\xf3")):
            raise InputError(f"is truncated or damaged: {error.error_string}") from None
        raise InputError("is not audio in a known format; allowed: WAV, FLAC, OGG or MP3") from None
    try:
        check_rate(file.samplerate)
        if file.channels > MAX_CHANNELS:
            raise InputError(f"has {file.channels} channels; allowed: up to {MAX_CHANNELS}")
    except InputError:
        file.close()
        raise
    # An MP3's length is a guess from its size, unless its first frame states it.
    stated = file.frames < 1 << 62 and (file.format != "MP3" or has_length_frame)
    least_frames = math.inf if is_cut or _has_short_data_chunk(file.extra_info) else file.frames * stated
    chunks = _ahead(_gathered(_resampled(_file_chunks(file, least_frames), file.samplerate, file.channels)))
    return Recording(file.channels, file.frames / file.samplerate if stated else None, chunks)


def open_stream(stream: BufferedReader, rate_hz: int) -> Recording:
    """Signed 16-bit little-endian samples, mono."""
    check_rate(rate_hz)
    return Recording(1, None, _resampled(_stream_chunks(stream), rate_hz, 1))


def _file_chunks(file: soundfile.SoundFile, least_frames: float) -> Iterator[Samples]:
    # libsndfile's own conversion of 16-bit samples takes as long as all the resampling.
    frames, is_short = 0, file.subtype == "PCM_16"
    with file:
        while True:
            try:
                chunk = file.read(_CHUNK_FRAMES, "int16" if is_short else "float64", always_2d=True)
            except soundfile.LibsndfileError as error:
                place = f"after {frames / file.samplerate:.2f} s"
                raise InputError(f"is truncated or damaged {place}: {error.error_string}") from None
            if not len(chunk):
                break
            if not (is_short or np.all(np.abs(chunk) < 1e12)):
                raise InputError(f"holds NaN or infinite samples after {frames / file.samplerate:.2f} s")
            frames += len(chunk)
            yield np.multiply(chunk, 1 / 32768 if is_short else 1, dtype=np.float32)
        if frames < least_frames:
            raise InputError(
                f"is truncated: its audio stops at {frames / file.samplerate:.2f} s, before its stated end"
            )
    if not frames:
        raise InputError("is empty: it has a header but no samples")


def _has_short_data_chunk(log: str) -> bool:
    """libsndfile reads a cut WAV without complaint, and notes the damage only in its log."""
    sizes = re.search(r"(?:data|SSND) : (\d+) \(should be (\d+)\)", log)
    return sizes is not None and int(sizes[2]) < int(sizes[1]) < _UNKNOWN_LENGTH


def _has_last_ogg_page(raw: BufferedReader) -> bool:
    """A whole stream ends with a whole page that is marked as its last (RFC 3533)."""
    raw.seek(max(0, raw.seek(0, os.SEEK_END) - _MAX_OGG_PAGE))
    tail = raw.read()
    for page in re.finditer(b"OggS\0[\x04-\x07].{20}(.)", tail, re.DOTALL):
        body = page.end() + page[1][0]
        if body + sum(tail[page.end() : body]) <= len(tail):
            return True
    return False


def _stream_chunks(stream: BufferedReader) -> Iterator[Samples]:
    odd, total = b"", 0
    while data := stream.read1(2 * _CHUNK_FRAMES):
        data, total = odd + data, total + len(data)
        whole = len(data) // 2
        odd = data[2 * whole :]
        yield np.frombuffer(data, "<i2", whole).reshape(-1, 1) / np.float32(32768)
    if not total:
        raise InputError("is empty")
    if odd:
        raise InputError("is truncated: it ends in the middle of a 16-bit sample")


def _resampled(chunks: Iterator[Samples], rate_hz: int, channels: int) -> Iterator[Samples]:
    if rate_hz == RATE:
        yield from (chunk.astype(np.float64) for chunk in chunks)
        return
    resampler = soxr.ResampleStream(rate_hz, RATE, channels, dtype="float32")
    damage = None
    try:
        yield from (resampler.resample_chunk(chunk).astype(np.float64) for chunk in chunks)
    except InputError as error:
        damage = error
    yield resampler.resample_chunk(np.zeros((0, channels), np.float32), last=True).astype(np.float64)
    if damage is not None:
        raise damage


def _gathered(chunks: Iterator[Samples]) -> Iterator[Samples]:
    held: list[Samples] = []
    damage = None
    try:
        for chunk in chunks:
            held.append(chunk)
            if len(held) * chunk.size >= _GATHER_SAMPLES:
                yield np.concatenate(held)
                held = []
    except InputError as error:
        damage = error
    if held:
        yield np.concatenate(held)
    if damage is not None:
        raise damage


def _ahead(chunks: Iterator[Samples]) -> Iterator[Samples]:
    """Read the next chunk on another core, while this one is decoded."""
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, chunks, None)
        while (chunk := coming.result()) is not None:
            coming = reader.submit(next, chunks, None)
            yield chunk


class Blocks:
    """Cuts chunks of any length into blocks of one, and keeps what is left over for the next."""

    def __init__(self, size: int, channels: int) -> None:
        self._size = size
        self._held: Samples = np.zeros((0, channels))

    def __call__(self, chunk: Samples) -> list[Samples]:
        samples, size = np.concatenate((self._held, chunk)), self._size
        whole = len(samples) // size * size
        self._held = samples[whole:]
        return [samples[start : start + size] for start in range(0, whole, size)]
