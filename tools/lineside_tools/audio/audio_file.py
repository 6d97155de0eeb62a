"""Reads all the parts of an audio file as one recording, and says what was wrong with them."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from io import BufferedReader
from pathlib import Path

import numpy as np
import soundfile

from lineside_boards.reading import InputError
from lineside_hal.dsp.levels import Samples
from lineside_tools.audio.formats.file_bytes import FileBytes
from lineside_tools.audio.formats.part import Part, Skipped
from lineside_tools.audio.formats.split import split
from lineside_tools.audio.part_reader import PartReader
from lineside_tools.audio.resampler import Resampler

_KNOWN_STARTS = (b"RIFF", b"fLaC", b"OggS", b"ID3", b"\xff\xfb", b"\xff\xf3", b"\xff\xe3")
_MOST_MESSAGES = 5


class Messages:
    """The first few messages of one kind, and a count of the rest."""

    def __init__(self) -> None:
        self._first: list[str] = []
        self._more = 0

    def add(self, message: str) -> None:
        if len(self._first) < _MOST_MESSAGES:
            self._first.append(message)
        else:
            self._more += 1

    def lines(self) -> list[str]:
        return self._first + ([f"and {self._more} more like these"] if self._more else [])


class AudioFile:
    """A file's audio. No fault in one part keeps the others from being read. Errors do not name the file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._notes, self._faults = Messages(), Messages()
        self._elapsed_s = 0.0
        self._parts_read = 0
        self.channels = 1
        """The most that any part has."""
        self.duration_s = 0.0
        """A forecast, or 0."""
        try:
            with path.open("rb") as file:
                self._size, self._parts = self._split(file)
                # Ctrl-C would be lost if it came while libsndfile was calling back to the main thread.
                with ThreadPoolExecutor(1) as thread:
                    for part in self._parts:
                        thread.submit(self._measure, file, part).result()
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from None

    def notes(self) -> list[str]:
        """Return what was amiss in the parts read so far, but cost no audio."""
        joined = f"holds {self._parts_read} recordings joined end to end; times run on through all of them"
        return ([joined] if self._parts_read > 1 else []) + self._notes.lines()

    def chunks(self) -> Iterator[Samples]:
        """Yield the samples at the DSP's rate. Then raise InputError if any audio was lost."""
        resampler = Resampler()
        try:
            with self._path.open("rb") as file:
                for part in self._parts:
                    yield from self._part_chunks(file, part, resampler)
        except OSError as error:
            self._faults.add(f"cannot be read: {error.strerror}")
        yield from map(self._widened, resampler.flush())
        if faults := self._faults.lines():
            raise InputError("\n".join(faults))
        if not self._parts_read:
            raise InputError("is empty: it has a header but no samples")

    def _split(self, file: BufferedReader) -> tuple[int, list[Part | Skipped]]:
        if not file.seekable():
            raise InputError("is a pipe; send raw samples instead: lineside decode - --rate HZ")
        data = FileBytes(file)
        if not data.size:
            raise InputError("is empty")
        if self._path.suffix.lower() == ".raw":
            raise InputError("raw samples go on stdin: lineside decode - --rate HZ")
        parts = list(split(data))
        starts_with_audio = bool(parts) and (isinstance(parts[0], Part) or parts[0].is_audio)
        rare_format = None if starts_with_audio else self._format_by_libsndfile()
        if rare_format not in (None, "MP3"):
            return data.size, [Part(0, data.size, data.size)]
        if parts:
            return data.size, parts
        if rare_format == "MP3":
            # Its frames do not state their size, so its length is a guess.
            return data.size, [Part(0, data.size, data.size, least_frames=0)]
        if data.read(0, 4).startswith(_KNOWN_STARTS):
            raise InputError("is truncated or damaged: no audio follows its first bytes")
        raise InputError("is not audio in a known format; allowed: WAV, FLAC, OGG or MP3")

    def _format_by_libsndfile(self) -> str | None:
        """Return the name of the file's format, if libsndfile knows it."""
        try:
            return str(soundfile.info(bytes(self._path)).format)
        except soundfile.LibsndfileError:
            return None

    def _open(self, file: BufferedReader, part: Part) -> "closing[PartReader]":
        is_whole_file = not part.header and (part.start, part.end) == (0, self._size)
        return closing(PartReader(file, part, bytes(self._path) if is_whole_file else None))

    def _measure(self, file: BufferedReader, part: Part | Skipped) -> None:
        if isinstance(part, Part):
            with suppress(InputError), self._open(file, part) as reader:
                self.channels = max(self.channels, reader.channels)
                self.duration_s += reader.least_frames / reader.rate_hz

    def _part_chunks(
        self, file: BufferedReader, part: Part | Skipped, resampler: Resampler
    ) -> Iterator[Samples]:
        place = f"the part from {self._elapsed_s:.2f} s: " if self._elapsed_s else ""
        if isinstance(part, Skipped):
            if part.is_audio:
                self._faults.add(place + part.reason)
            else:
                self._notes.add(part.reason)
            return
        try:
            opened = self._open(file, part)
        except InputError as error:
            self._faults.add(f"{place}{error}")
            return
        with opened as reader:
            for chunk in reader.chunks():
                yield from map(self._widened, resampler.feed(chunk, reader.rate_hz))
        # A recorder that cannot go back to its header may write it again after the samples.
        if part.end > part.start or not self._parts_read:
            self._judge(part, reader, place)
        self._elapsed_s += reader.frames / reader.rate_hz
        self._parts_read += reader.frames > 0

    def _judge(self, part: Part, reader: PartReader, place: str) -> None:
        """Compare what a part gave with what it states."""
        held_s = reader.frames / reader.rate_hz
        share = part.stated_share
        if share is None:
            share = reader.least_frames / max(1, reader.frames)
        if reader.damage is not None:
            after = f"after {self._elapsed_s + reader.damage_frames / reader.rate_hz:.2f} s"
            if part.stated_share is None and 0 < reader.least_frames == reader.damage_frames == reader.frames:
                self._notes.add(f"has bytes that are not FLAC {after}; they were skipped")
            else:
                self._faults.add(f"is truncated or damaged {after}: {reader.damage}")
        elif share > 1 or reader.frames < reader.least_frames:
            end_s = self._elapsed_s + held_s
            self._faults.add(f"is truncated: its audio stops at {end_s:.2f} s, before its stated end")
        elif share < 1 and reader.frames:
            stated = f"a length of {share * held_s:.2f} s" if share else "no length"
            self._notes.add(f"{place}states {stated}, but holds {held_s:.2f} s; all of it was decoded")

    def _widened(self, chunk: Samples) -> Samples:
        """Add silent channels to a part that has fewer than another."""
        missing = self.channels - chunk.shape[1]
        return np.pad(chunk, ((0, 0), (0, missing))) if missing else chunk
