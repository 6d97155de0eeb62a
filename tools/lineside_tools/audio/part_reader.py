"""Decodes one part of a file with libsndfile."""

import os
from collections.abc import Iterator
from contextlib import suppress
from io import BufferedIOBase
from typing import Any

import numpy as np
import soundfile

from lineside_boards.reading import InputError
from lineside_hal.dsp.levels import Samples
from lineside_tools.audio import limits
from lineside_tools.audio.formats import unsupported
from lineside_tools.audio.formats.part import Part

_CHUNK_FRAMES = 1 << 16
_UNKNOWN_FRAMES = 1 << 62


class _Sequential(soundfile.SoundFile):  # type: ignore[misc]
    def seekable(self) -> bool:
        """Otherwise soundfile seeks after every read, which fails at the end of a streamed FLAC."""
        return False


class _PartFile:
    """A part, as a file of its own."""

    def __init__(self, file: BufferedIOBase, part: Part) -> None:
        self._file, self._header, self._start = file, part.header, part.start
        self._size = len(part.header) + max(0, part.end - part.start)
        self._at = 0
        self.error: OSError | None = None
        """An exception cannot pass through libsndfile, so it waits here."""

    def tell(self) -> int:
        return self._at

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> None:
        origin = {os.SEEK_SET: 0, os.SEEK_CUR: self._at, os.SEEK_END: self._size}[whence]
        self._at = min(max(0, origin + offset), self._size)

    def readinto(self, buffer: Any) -> int:
        wanted = memoryview(buffer)[: self._size - self._at]
        header = self._header[self._at : self._at + len(wanted)]
        count = len(header)
        wanted[:count] = header
        try:
            if count < len(wanted):
                self._file.seek(self._start + self._at + count - len(self._header))
                count += self._file.readinto(wanted[count:])
        except OSError as error:
            self.error = error
        self._at += count
        return count


class PartReader:
    """An open part. Opening raises InputError if it cannot be decoded.

    Given a `path`, libsndfile reads that whole file by itself.
    """

    def __init__(self, file: BufferedIOBase, part: Part, path: bytes | None = None) -> None:
        self._part, self._bytes = part, _PartFile(file, part)
        try:
            self._sound = _Sequential(path or self._bytes)
        except soundfile.LibsndfileError as error:
            self._check_disk()
            if part.unusual_coding:
                raise InputError(unsupported.refusal(part.unusual_coding)) from None
            raise InputError(f"is truncated or damaged: {error.error_string}") from None
        self.rate_hz: int = self._sound.samplerate
        self.channels: int = self._sound.channels
        try:
            limits.check_rate(self.rate_hz)
            limits.check_channels(self.channels)
        except InputError:
            self.close()
            raise
        own_count = self._sound.frames if self._sound.frames < _UNKNOWN_FRAMES else 0
        self.least_frames: int = own_count if part.least_frames is None else part.least_frames
        self.frames = 0
        """How many have been read."""
        self.damage: str | None = None
        """What was wrong first, after `damage_frames`."""
        self.damage_frames = 0

    def close(self) -> None:
        self._sound.close()

    def chunks(self) -> Iterator[Samples]:
        """Yield all that can be decoded, even after damage."""
        # libsndfile's own conversion of 16-bit samples takes as long as all the resampling.
        is_short = self._sound.subtype == "PCM_16"
        lead = self._part.lead_frames
        while len(chunk := self._read(np.int16 if is_short else np.float64, lead)):
            chunk, lead = chunk[lead:], 0
            if not (is_short or (is_sample := np.abs(chunk) < 1e12).all()):
                self._note_damage("it holds NaN or infinite samples", int(is_sample.all(axis=1).argmin()))
                chunk = np.where(is_sample, chunk, 0)
            self.frames += len(chunk)
            yield np.multiply(chunk, 1 / 32768 if is_short else 1, dtype=np.float32)

    def _read(self, kind: type[np.generic], lead: int) -> Any:
        chunk = np.empty((_CHUNK_FRAMES, self.channels), kind)
        try:
            chunk = self._sound.read(out=chunk)
        except soundfile.LibsndfileError as error:
            # The frames before the damage are in the array, and only the position says how many.
            count = 0
            with suppress(soundfile.LibsndfileError):
                count = max(0, self._sound.tell() - self.frames - self._part.lead_frames + lead)
            chunk = chunk[:count]
            self._note_damage(error.error_string, 0 if count == _CHUNK_FRAMES else count)
        self._check_disk()
        return chunk

    def _note_damage(self, cause: str, frames_into_chunk: int) -> None:
        if self.damage is None:
            self.damage, self.damage_frames = cause, self.frames + frames_into_chunk

    def _check_disk(self) -> None:
        if self._bytes.error is not None:
            raise self._bytes.error
