"""Finds where the samples of a WAV, AIFF, AU or CAF file really end.

The stated length is believed if metadata, another recording or the end of the file follows it. Otherwise
the samples run until one of those does.
"""

import math
from collections.abc import Callable, Iterator

from lineside_tools.audio.formats import mpeg, signatures, tags
from lineside_tools.audio.formats.chunks import Chunk, Layout
from lineside_tools.audio.formats.file_bytes import FileBytes
from lineside_tools.audio.formats.headers import Header
from lineside_tools.audio.formats.part import Part

_WRAP = 1 << 32
_PLACEHOLDERS = (range(0x7EFF_0000, 0x8001_0000), range(0xFFFF_0000, _WRAP), range(1 << 62, 1 << 64))
"""A recorder that cannot know the length yet states the most that it dares: about 2 or 4 GiB, or more."""
_METADATA = (
    *(b"LIST", b"list", b"id3 ", b"ID3 ", b"cue ", b"smpl", b"bext", b"iXML", b"JUNK", b"PEAK"),
    *(b"MARK", b"COMT", b"ANNO", b"NAME"),
)
"""The usual chunks after the samples. Others are recognised too, if the stated length is right."""


def parts(read_header: Callable[[FileBytes, int], Header | None], data: FileBytes, at: int) -> Iterator[Part]:
    """Yield the recording that starts here."""
    header = read_header(data, at)
    if header is None:
        # libsndfile may still make sense of it, or else says what is wrong.
        end = signatures.next_header(data, at + 1)
        yield Part(at, end, next_at=end)
        return
    samples: Chunk | None = header.samples
    while samples is not None and samples.name == header.samples.name:
        end, next_at = _true_end(data, samples, header.layout)
        share = _stated_share(samples.size, end - samples.start)
        if header.is_mpeg and (inner := list(mpeg.parts_between(data, samples.start, end))):
            yield from inner[:-1]
            yield inner[-1]._replace(next_at=next_at, stated_share=share)
        else:
            yield Part(
                samples.start,
                end,
                next_at,
                header=header.mended(max(0, end - samples.start)),
                stated_share=share,
                unusual_coding=header.unusual_coding,
            )
        samples = header.layout.chunk_at(data, next_at)


def _stated_share(stated: int, true: int) -> float:
    if stated == true:
        return 1
    if any(stated in sizes for sizes in _PLACEHOLDERS):
        return 0
    return stated / true if true > 0 else math.inf


def _true_end(data: FileBytes, samples: Chunk, layout: Layout) -> tuple[int, int]:
    """Return where the samples end, and where the metadata after them ends."""
    for size in range(samples.size, data.size - samples.start + 1, _WRAP):
        last = samples._replace(size=size)
        if (next_at := _metadata_end(data, last, layout, samples.name)) is not None:
            return last.end, next_at
        following = layout.chunk_after(data, last)
        if following is not None and following.name in _METADATA:
            # The length is right, although the metadata is cut short or has stray bytes after it.
            return last.end, signatures.next_start(data, min(following.end, data.size), data.size)
    for at in signatures.possible_headers(data, samples.start, also=_METADATA):
        if (next_at := _metadata_end(data, Chunk(b"", at, 0), layout, samples.name)) is not None:
            return tags.without_last_tags(data, samples.start, at), next_at
    return tags.without_last_tags(data, samples.start, data.size), data.size


def _metadata_end(data: FileBytes, last: Chunk, layout: Layout, samples_name: bytes) -> int | None:
    """Follow the chunks after `last` to a boundary, or to more samples. Return None if they lead nowhere."""
    while last.end <= data.size:
        for at in (layout.padded_end(last), last.end):
            if signatures.is_boundary(data, at):
                return at
        following = layout.chunk_after(data, last)
        if following is None:
            return None
        if following.name == samples_name and following.end <= data.size:
            return following.start - layout.header_bytes
        last = following
    return None
