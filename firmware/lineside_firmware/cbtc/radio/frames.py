"""Frames of 200 bits, in which Reed-Solomon corrects any three bytes."""

from collections.abc import Sequence
from functools import cache, reduce
from operator import getitem, xor

from reedsolo import ReedSolomonError, RSCodec

FRAME_BYTES = 25
PARITY_BYTES = 6
DATA_BYTES = FRAME_BYTES - PARITY_BYTES
BIT_RATE = 64_000
_LENGTH_BYTES = 2


@cache
def _codec() -> RSCodec:
    return RSCodec(PARITY_BYTES)


@cache
def _tables() -> list[list[int]]:
    """The code is linear, so a frame's parity is the sum of its bytes'. That is 30 times as fast."""
    tables = []
    for place in range(DATA_BYTES):
        table = [0]
        for bit in range(8):
            data = (1 << bit << 8 * (DATA_BYTES - 1 - place)).to_bytes(DATA_BYTES)
            parity = int.from_bytes(_codec().encode(data)[DATA_BYTES:])
            table += [each ^ parity for each in table]
        tables.append(table)
    return tables


def encode(data: bytes) -> bytes:
    """The last frame is filled with zeros."""
    tables, frames = _tables(), []
    for at in range(0, len(data), DATA_BYTES):
        part = data[at : at + DATA_BYTES].ljust(DATA_BYTES, b"\0")
        frames.append(part + reduce(xor, map(getitem, tables, part)).to_bytes(PARITY_BYTES))
    return b"".join(frames)


def decode(copies: Sequence[bytes], first: int, count: int) -> bytes | None:
    """Those frames of a burst, each from whichever radio heard it well enough."""
    tables, parts = _tables(), []
    for at in range(first * FRAME_BYTES, (first + count) * FRAME_BYTES, FRAME_BYTES):
        for copy in copies:
            part, parity = copy[at : at + DATA_BYTES], copy[at + DATA_BYTES : at + FRAME_BYTES]
            if len(parity) == PARITY_BYTES and reduce(xor, map(getitem, tables, part)) == int.from_bytes(
                parity
            ):
                break
        else:
            if not (part := _corrected([copy[at : at + FRAME_BYTES] for copy in copies])):
                return None
        parts.append(part)
    return b"".join(parts)


def _corrected(frames: list[bytes]) -> bytes:
    for frame in frames:
        try:
            if len(frame) == FRAME_BYTES:
                return bytes(_codec().decode(frame)[0])
        except ReedSolomonError:
            continue
    return b""


def wrap(message: bytes) -> bytes:
    return encode(len(message).to_bytes(_LENGTH_BYTES) + message)


def unwrap(copies: Sequence[bytes], first: int, count: int) -> bytes | None:
    data = decode(copies, first, count) or b""
    end = _LENGTH_BYTES + int.from_bytes(data[:_LENGTH_BYTES])
    return data[_LENGTH_BYTES:end] if _LENGTH_BYTES < end <= len(data) else None
