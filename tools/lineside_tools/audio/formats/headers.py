"""The headers of WAV, RF64, Wave64, AIFF, AU and CAF: formats that state a length, and then hold samples."""

from collections.abc import Callable
from typing import NamedTuple

from lineside_tools.audio.formats import unsupported
from lineside_tools.audio.formats.chunks import BIG_ENDIAN, CAF, RIFF, WAVE64, Chunk, Layout
from lineside_tools.audio.formats.file_bytes import FileBytes

_MOST_FORMAT_BYTES = 1024
_LEAST_WAV_FORMAT_BYTES = 14
_PCM_TAG = 1
_USUAL_TAGS = (_PCM_TAG, 3, 6, 7)
"""Integers, floats, A-law and mu-law."""
_EXTENSIBLE_TAG = 0xFFFE
_MPEG_TAGS = (0x50, 0x55)
_CAF_OPENING_BYTES = 52
_AU_HEADER_BYTES = 24
_USUAL_AU_ENCODINGS = range(1, 8)
_AU_CODINGS = {23: "G.726", 24: "G.722"}


class Header(NamedTuple):
    samples: Chunk
    """Where the samples start, and their stated size."""
    layout: Layout
    mended: Callable[[int], bytes]
    """Given their true size, returns a header that makes libsndfile read all the samples."""
    unusual_coding: str | None = None
    is_mpeg: bool = False


def wav(data: FileBytes, at: int) -> Header | None:
    """Read a header of WAV, or of its relatives RIFX, RF64 and Wave64."""
    layout = {b"RIFX": BIG_ENDIAN, b"riff": WAVE64}.get(data.read(at, 4), RIFF)
    format_body, long_size = b"", None
    for chunk in layout.chunks_from(data, at + layout.header_bytes + layout.name_bytes):
        if chunk.name == b"fmt ":
            format_body = data.read(chunk.start, min(chunk.size, _MOST_FORMAT_BYTES))
        elif chunk.name == b"ds64":
            long_size = int.from_bytes(data.read(chunk.start + 8, 8), "little")
        elif chunk.name == b"data":
            break
    else:
        return None
    if len(format_body) < _LEAST_WAV_FORMAT_BYTES:
        return None
    tag = int.from_bytes(format_body[:2], layout.byte_order)
    if tag == _EXTENSIBLE_TAG:
        tag = int.from_bytes(format_body[24:26], layout.byte_order)
    bits = int.from_bytes(format_body[14:16], layout.byte_order)
    coding = None if tag in _USUAL_TAGS else unsupported.WAV_TAGS.get(tag, "an unknown coding")
    if tag == _PCM_TAG and bits > 32:
        coding = f"{bits}-bit PCM"
    # libsndfile takes a RIFF size of 8, with a data size of 0, for a file that was never closed.
    opening = (b"RIFX" if layout is BIG_ENDIAN else b"RIFF") + (8).to_bytes(4, layout.byte_order) + b"WAVE"
    return Header(
        samples=chunk if long_size is None else chunk._replace(size=long_size),
        layout=layout,
        mended=lambda size: opening + layout.packed(b"fmt ", format_body) + layout.packed(b"data", b""),
        unusual_coding=coding and f"{coding} in WAV (format tag 0x{tag:04X})",
        is_mpeg=tag in _MPEG_TAGS,
    )


def aiff(data: FileBytes, at: int) -> Header | None:
    """Read a header of AIFF or AIFC. Its format chunk may come after its samples."""
    chunks: dict[bytes, Chunk] = {}
    for chunk in BIG_ENDIAN.chunks_from(data, at + 12):
        if chunk.name in (b"COMM", b"SSND"):
            chunks[chunk.name] = chunk
        if len(chunks) == 2:
            break
    else:
        return None
    common, sound = chunks[b"COMM"], chunks[b"SSND"]
    format_body = data.read(common.start, min(common.size, _MOST_FORMAT_BYTES))
    # The samples come after an offset, a block size, and as many bytes as the offset says.
    lead = 8 + int.from_bytes(data.read(sound.start, 4))
    compression = format_body[18:22].decode("latin-1") or "NONE"
    # libsndfile reads to the end if the sound chunk's size is too small to be true.
    endless = data.read(at, 12) + BIG_ENDIAN.packed(b"COMM", format_body) + b"SSND" + bytes(12)
    return Header(
        samples=Chunk(sound.name, sound.start + lead, max(0, sound.size - lead)),
        layout=BIG_ENDIAN,
        mended=lambda size: endless,
        unusual_coding=None if compression == "NONE" else f"the coding {compression!r} in AIFF",
    )


def au(data: FileBytes, at: int) -> Header | None:
    """Read a header of Sun's AU."""
    header = data.read(at, _AU_HEADER_BYTES)
    offset, size, encoding = (int.from_bytes(header[field : field + 4]) for field in (4, 8, 12))
    if offset < _AU_HEADER_BYTES:
        return None
    coding = f"{_AU_CODINGS.get(encoding, 'an unknown coding')} in AU (encoding {encoding})"
    # libsndfile reads to the end if the size is all ones.
    return Header(
        samples=Chunk(b"data", at + offset, size),
        layout=BIG_ENDIAN._replace(alignment=1),
        mended=lambda size: b".snd" + _AU_HEADER_BYTES.to_bytes(4) + b"\xff\xff\xff\xff" + header[12:],
        unusual_coding=None if encoding in _USUAL_AU_ENCODINGS else coding,
    )


def caf(data: FileBytes, at: int) -> Header | None:
    """Read a header of Apple's CAF. Its format chunk comes first."""
    chunk = next((chunk for chunk in CAF.chunks_from(data, at + 8) if chunk.name == b"data"), None)
    if chunk is None:
        return None
    opening = data.read(at, _CAF_OPENING_BYTES)
    # The samples come after a four-byte count of edits.
    return Header(
        samples=Chunk(chunk.name, chunk.start + 4, max(0, chunk.size - 4)),
        layout=CAF,
        mended=lambda size: opening + b"data" + (size + 4).to_bytes(8) + bytes(4),
    )
