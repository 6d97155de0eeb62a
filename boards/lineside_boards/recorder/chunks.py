"""Recordings, format 2: a run of chunks, each of which can be checked and read alone.

docs/reference/recorder.md describes it.
"""

import json
import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

MAGIC = b"LSREC"
FORMAT = 2
"""Format 1 is still read. Its chunks are the same, but its checkpoints and its events differ."""
MAX_TEXT_BYTES = 16 << 20

_HEAD = struct.Struct(">5sBII")


class Chunk(NamedTuple):
    segment: str
    number: int
    """Its place in the segment, from 0."""
    records: list[Any]
    packed: memoryview
    format: int


class Unreadable(NamedTuple):
    """Bytes that are not a chunk, such as a write that a power cut tore."""

    size: int
    format: int = FORMAT


def pack(segment: str, number: int, texts: Iterable[str]) -> bytes:
    """Each record is already JSON."""
    return framed(zlib.compress(f"[{json.dumps(segment)},{number},[{','.join(texts)}]]".encode()))


def framed(packed: bytes | memoryview, version: int = FORMAT) -> bytes:
    return _HEAD.pack(MAGIC, version, len(packed), zlib.crc32(packed, version)) + packed


def unpack(data: bytes) -> Iterator[Chunk | Unreadable]:
    good_to = start = 0
    while 0 <= (start := data.find(MAGIC, start)) <= len(data) - _HEAD.size:
        _, version, size, crc = _HEAD.unpack_from(data, start)
        end = start + _HEAD.size + size
        if end > len(data) or zlib.crc32(body := memoryview(data)[end - size : end], version) != crc:
            start += 1
            continue
        if start > good_to:
            yield Unreadable(start - good_to)
        yield (1 <= version <= FORMAT and _read(body, version)) or Unreadable(end - start, version)
        good_to = start = end
    if good_to < len(data):
        yield Unreadable(len(data) - good_to)


def records(packed: memoryview) -> list[Any]:
    """Of a chunk that `unpack` has given before."""
    chunk = _read(packed, FORMAT)
    assert chunk is not None
    return chunk.records


def _read(body: memoryview, version: int) -> Chunk | None:
    try:
        match json.loads(zlib.decompressobj().decompress(body, MAX_TEXT_BYTES)):
            case [str(segment), int(number), list(found)]:
                return Chunk(segment, number, found, body, version)
    except (zlib.error, ValueError, RecursionError):
        pass
    return None
