"""Audio files and raw streams, read in constant memory at the DSP's sample rate."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from io import BufferedReader
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lineside_boards.reading import InputError
from lineside_hal.dsp.levels import Samples
from lineside_tools.audio import pipe
from lineside_tools.audio.audio_file import AudioFile
from lineside_tools.audio.limits import check_rate

__all__ = ["Recording", "check_rate", "open_file", "open_stream"]

_GATHER_SAMPLES = 1 << 19
"""A file's chunks are joined up to this many, since the decoders are quicker on long ones."""


class Recording(NamedTuple):
    channels: int
    duration_s: float | None
    chunks: Iterator[Samples | pipe.Pause]
    """A row for each sample, and a column for each channel. Damage raises after what could be read."""
    notes: Callable[[], list[str]]
    """Returns what was amiss in the chunks so far, but cost no audio."""


def open_file(path: Path) -> Recording:
    """Open an audio file. Errors and notes do not name it."""
    file = AudioFile(path)
    return Recording(file.channels, file.duration_s or None, _ahead(_gathered(file.chunks())), file.notes)


def open_stream(stream: BufferedReader, rate_hz: int) -> Recording:
    """Open a stream of signed 16-bit little-endian samples, mono."""
    check_rate(rate_hz)
    return Recording(channels=1, duration_s=None, chunks=pipe.chunks(stream, rate_hz), notes=list)


def _gathered(chunks: Iterator[Samples]) -> Iterator[Samples]:
    held: list[Samples] = []
    size, damage = 0, None
    try:
        for chunk in chunks:
            held.append(chunk)
            size += chunk.size
            if size >= _GATHER_SAMPLES:
                yield np.concatenate(held)
                held, size = [], 0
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
