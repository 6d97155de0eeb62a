"""Finds where a FLAC stream ends, and hides its count of samples from libsndfile (RFC 9639)."""

from collections.abc import Iterator

from lineside_tools.audio.formats import signatures, tags
from lineside_tools.audio.formats.file_bytes import FileBytes
from lineside_tools.audio.formats.part import Part

_HEADER_BYTES = 26
"""From the signature to the end of STREAMINFO's count. The five bits before that give the sample width."""
_COUNT_BITS = 36
_COUNT_MASK = (1 << _COUNT_BITS) - 1
_IS_LAST_BLOCK = 0x80
_FRAME_SYNCS = (b"\xff\xf8", b"\xff\xf9")


def parts(data: FileBytes, at: int) -> Iterator[Part]:
    """Yield the stream that starts here."""
    header = int.from_bytes(data.read(at, _HEADER_BYTES).ljust(_HEADER_BYTES, b"\0"))
    bits = (header >> _COUNT_BITS & 0x1F) + 1
    frames_at = _after_metadata(data, at)
    next_at = signatures.next_header(data, frames_at)
    yield Part(
        start=at + _HEADER_BYTES,
        end=tags.without_last_tags(data, frames_at, next_at),
        next_at=next_at,
        header=(header & ~_COUNT_MASK).to_bytes(_HEADER_BYTES),
        stated_share=None,
        least_frames=header & _COUNT_MASK,
        unusual_coding=None if bits in (8, 16, 24) or at + _HEADER_BYTES > data.size else f"{bits}-bit FLAC",
    )


def _after_metadata(data: FileBytes, start: int) -> int:
    """Return where to look for the next recording. Whole metadata is skipped, since it may hold headers."""
    at = start + 4
    while any(block := data.read(at, 4)):
        at += 4 + int.from_bytes(block[1:])
        if block[0] & _IS_LAST_BLOCK:
            break
    return at if data.read(at, 2) in _FRAME_SYNCS else start + 4
