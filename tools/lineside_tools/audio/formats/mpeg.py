"""Finds where an MP3 stream really ends, by counting its frames."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from lineside_tools.audio.formats import mpeg_frames, signatures
from lineside_tools.audio.formats.file_bytes import FileBytes
from lineside_tools.audio.formats.mpeg_frames import HEADER_BYTES, Stream
from lineside_tools.audio.formats.part import Part

_HEAD_BYTES = 54
"""Enough of a frame to hold the count of a Xing or VBRI header."""
_VBRI_AT = 36
_XING_HAS_COUNT, _XING_HAS_SIZE = 1, 2
_MOST_TRIMMED = 4095 + 529
"""Samples that the decoder may drop at the start: the longest delay of an encoder, and its own."""


class _Frames(NamedTuple):
    """A run of whole frames."""

    total: int
    end: int
    has_variable_rate: bool


def parts(data: FileBytes, at: int) -> Iterator[Part]:
    """Yield the stream that starts here."""
    yield _part(data, at)


def parts_between(data: FileBytes, start: int, end: int) -> Iterator[Part]:
    """Yield the streams that another format wraps."""
    inner = FileBytes(data.file, end)
    while (start := signatures.next_start(inner, start, end)) < end:
        if mpeg_frames.start_at(inner, start):
            yield (part := _part(inner, start))
            start = part.next_at
        else:
            start += 1


def _part(data: FileBytes, at: int) -> Part:
    head = data.read(at, _HEAD_BYTES)
    first = mpeg_frames.parse(head[:HEADER_BYTES])
    assert first is not None
    stream, xing_at = first.stream, first.stream.xing_at
    stated = _stated_count(head, xing_at)
    start = at if stated is None else at + first.size
    frames, next_at = _count_frames(data, start, stream)
    if not stated:
        # Whole frames at a constant bit rate have the length that their size implies.
        share = 0.0 if frames.has_variable_rate or stated == 0 or frames.end < next_at else 1.0
    elif stated == frames.total or (stated == frames.total + 1 and frames.end == next_at):
        # Some encoders count the frame that holds the count.
        share = 1.0
    else:
        share = stated / frames.total if frames.total else math.inf
    least_frames = max(0, frames.total * stream.samples_per_frame - _MOST_TRIMMED)
    part = Part(start, frames.end, next_at, stated_share=share, least_frames=least_frames)

    if not _has_xing_count(head, xing_at):
        # libsndfile divides the size by that of the first frame, so a small one makes it read to the end.
        header = mpeg_frames.smallest_silent_frame(head)
        return part._replace(header=header, lead_frames=stream.samples_per_frame)
    if stated == frames.total:
        return part._replace(start=at, least_frames=None)
    return part._replace(header=_with_room_for(frames, data.read(at, first.size), xing_at, at))


def _count_frames(data: FileBytes, start: int, stream: Stream) -> tuple[_Frames, int]:
    """Return the frames up to the next stream or anything else, and where that starts."""
    xing_at, bit_rates = stream.xing_at, set()
    total, last, at = 0, start, start
    while True:
        head = data.read(at, _HEAD_BYTES)
        frame = mpeg_frames.parse(head[:HEADER_BYTES])
        if frame is None or frame.stream != stream or _stated_count(head, xing_at) is not None:
            break
        bit_rates.add(frame.kbps)
        total, last, at = total + 1, at, at + frame.size
    next_at = at
    if total and not signatures.is_boundary(data, at):
        # If the last frame was cut short, the file ends inside it, or another recording starts there.
        next_at = signatures.next_start(data, last + 1, min(at, data.size))
        if next_at < at:
            total, at = total - 1, last
    return _Frames(total, at, has_variable_rate=len(bit_rates) > 1), next_at


def _stated_count(head: bytes, xing_at: int) -> int | None:
    """Return the count of frames that this frame states, which may be 0, or None if it holds audio."""
    if head.startswith((b"Xing\0\0\0", b"Info\0\0\0"), xing_at):
        return int.from_bytes(head[xing_at + 8 : xing_at + 12]) if _has_xing_count(head, xing_at) else 0
    if head.startswith(b"VBRI\0\1", _VBRI_AT):
        return int.from_bytes(head[_VBRI_AT + 14 : _VBRI_AT + 18])
    return None


def _has_xing_count(head: bytes, xing_at: int) -> bool:
    flags = int.from_bytes(head[xing_at + 4 : xing_at + 8])
    return head.startswith((b"Xing", b"Info"), xing_at) and bool(flags & _XING_HAS_COUNT)


def _with_room_for(frames: _Frames, xing_frame: bytes, xing_at: int, start: int) -> bytes:
    """Return the Xing frame with so large a count that the decoder trims nothing from the end."""
    fields = min(frames.total + 16, 0xFFFF_FFFF).to_bytes(4)
    if int.from_bytes(xing_frame[xing_at + 4 : xing_at + 8]) & _XING_HAS_SIZE:
        fields += min(frames.end - start, 0xFFFF_FFFF).to_bytes(4)
    return xing_frame[: xing_at + 8] + fields + xing_frame[xing_at + 8 + len(fields) :]
