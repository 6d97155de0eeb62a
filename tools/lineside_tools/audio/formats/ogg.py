"""Finds where one link of an Ogg chain ends, by following its pages (RFC 3533)."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from lineside_tools.audio.formats import signatures, unsupported
from lineside_tools.audio.formats.file_bytes import FileBytes
from lineside_tools.audio.formats.part import Part, Skipped

_HEADER_BYTES = 27
_IS_FIRST, _IS_LAST = 2, 4
_SUPPORTED = {b"\1vorbis": "Vorbis", b"OpusHead": "Opus"}
_AUDIO = _SUPPORTED | {
    b"Speex": "Speex",
    b"\x7fFLAC": "FLAC",
    b"fLaC": "FLAC",
    b"CELT": "CELT",
    b"PCM": "PCM",
}
_CODINGS = _AUDIO | {b"\x80theora": "Theora video", b"OVP80": "VP8 video", b"fishead": "Skeleton"}


class _Page(NamedTuple):
    flags: int
    serial: bytes
    body: int
    end: int


def parts(data: FileBytes, at: int) -> Iterator[Part | Skipped]:
    """Yield the link that starts here. A link is one stream, or several whose pages take turns."""
    codings: list[str] = []
    audio_serial, has_ended, next_at = None, False, at
    for page in _link_pages(data, at):
        if page.flags & _IS_FIRST:
            body = data.read(page.body, 8)
            codings.append(
                next((_CODINGS[each] for each in _CODINGS if body.startswith(each)), "an unknown coding")
            )
            if audio_serial is None and codings[-1] in _SUPPORTED.values():
                audio_serial = page.serial
        has_ended = has_ended or (page.serial == audio_serial and bool(page.flags & _IS_LAST))
        next_at = page.end
    name = f"{' and '.join(dict.fromkeys(codings))} in Ogg"
    if not codings:
        yield Skipped(max(next_at, at + 1), "is truncated or damaged: an Ogg stream has no first page")
    elif audio_serial is None:
        yield Skipped(next_at, unsupported.refusal(name))
    else:
        if (count := sum(coding in _AUDIO.values() for coding in codings)) > 1:
            advice = "take out each of the others first: ffmpeg -i FILE -map 0:a:1 converted.wav"
            yield Skipped(next_at, f"holds {count} tracks, and only the first is decoded; {advice}")
        share = 1 if has_ended else math.inf
        yield Part(at, next_at, next_at, stated_share=share, unusual_coding=name if codings[1:] else None)


def _link_pages(data: FileBytes, at: int) -> Iterator[_Page]:
    """Yield pages until the next link. One that is cut short ends early, and is not marked as the last."""
    open_serials: set[bytes] = set()
    is_opening = True
    while page := _page_at(data, at):
        if not page.flags & _IS_FIRST:
            is_opening = False
        elif not is_opening or page.serial in open_serials:
            return
        else:
            open_serials.add(page.serial)
        if not signatures.is_boundary(data, page.end):
            following = signatures.next_start(data, at + 1, data.size)
            if following < page.end:
                page = page._replace(end=following, flags=page.flags & ~_IS_LAST)
            elif not page.flags & _IS_LAST:
                # The decoder steps over damage between pages.
                page = page._replace(end=following)
        yield page
        if page.flags & _IS_LAST and page.serial in open_serials:
            open_serials.remove(page.serial)
            if not open_serials:
                return
        at = page.end


def _page_at(data: FileBytes, at: int) -> _Page | None:
    header = data.read(at, _HEADER_BYTES).ljust(_HEADER_BYTES, b"\0")
    if not header.startswith(b"OggS\0"):
        return None
    body = at + _HEADER_BYTES + header[-1]
    end = body + sum(data.read(at + _HEADER_BYTES, header[-1]))
    return _Page(flags=header[5], serial=header[14:18], body=body, end=end)
