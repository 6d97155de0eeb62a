"""Cuts a file into the recordings that it holds."""

from collections.abc import Callable, Iterator
from functools import partial

from lineside_tools.audio.formats import (
    flac,
    headers,
    mpeg,
    ogg,
    signatures,
    stated_length,
    tags,
    unsupported,
)
from lineside_tools.audio.formats.file_bytes import FileBytes
from lineside_tools.audio.formats.part import Part, Skipped

_FORMATS: dict[str, Callable[[FileBytes, int], Iterator[Part | Skipped]]] = {
    "wav": partial(stated_length.parts, headers.wav),
    "w64": partial(stated_length.parts, headers.wav),
    "aiff": partial(stated_length.parts, headers.aiff),
    "au": partial(stated_length.parts, headers.au),
    "caf": partial(stated_length.parts, headers.caf),
    "flac": flac.parts,
    "ogg": ogg.parts,
    "mpeg": mpeg.parts,
}
_MOST_BYTES_BEFORE_AUDIO = 1 << 16
_PADDING_BYTES = 1 << 16


def split(data: FileBytes) -> Iterator[Part | Skipped]:
    """Yield what the file holds, in order. Yield nothing if it is in none of these formats."""
    at, has_started = 0, False
    while at < data.size:
        name = signatures.format_at(data, at)
        if name == "tag":
            at = _after_tag(data, at)
        elif name is not None:
            for each in _FORMATS[name](data, at):
                yield each
                at, has_started = each.next_at, True
        elif coding := unsupported.name_at(data, at):
            at, has_started = signatures.next_header(data, at + 1) if has_started else data.size, True
            yield Skipped(at, unsupported.refusal(coding))
        else:
            limit = data.size if has_started else min(data.size, at + _MOST_BYTES_BEFORE_AUDIO)
            start, at = at, signatures.next_start(data, at + 1, limit)
            if at == limit and not has_started:
                return
            if not _is_padding(data, start, at):
                reason = f"has {at - start} bytes that are not audio, from byte {start}; they were skipped"
                yield Skipped(at, reason, is_audio=False)


def _after_tag(data: FileBytes, at: int) -> int:
    """Return where a tag ends. If its length leads nowhere, a recording may start inside it."""
    end = min(at + tags.length_at(data, at), data.size)
    is_whole = end == at + tags.length_at(data, at) and signatures.is_boundary(data, end)
    return end if is_whole else signatures.next_start(data, at + 1, end)


def _is_padding(data: FileBytes, start: int, end: int) -> bool:
    blocks = (data.read(at, min(_PADDING_BYTES, end - at)) for at in range(start, end, _PADDING_BYTES))
    return not any(block.strip(b"\0") for block in blocks)
