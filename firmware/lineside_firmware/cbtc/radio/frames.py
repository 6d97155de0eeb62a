"""The radio's frames of 200 bits, in which Reed-Solomon corrects any three bytes."""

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
def _parity_tables() -> list[list[int]]:
    """Return the parity that each value of a byte gives, for each place in a frame.

    The code is linear, so a frame's parity is the sum of its bytes' parities. That is 30 times as fast.
    """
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
    """Return the data as frames. The last one is filled with zeros."""
    tables, frames = _parity_tables(), []
    for at in range(0, len(data), DATA_BYTES):
        part = data[at : at + DATA_BYTES].ljust(DATA_BYTES, b"\0")
        frames.append(part + reduce(xor, map(getitem, tables, part)).to_bytes(PARITY_BYTES))
    return b"".join(frames)


def decode(copies: Sequence[bytes], first: int, count: int) -> bytes | None:
    """Return the data in those frames of a burst, each from whichever radio heard it well enough."""
    tables, parts = _parity_tables(), []
    for at in range(first * FRAME_BYTES, (first + count) * FRAME_BYTES, FRAME_BYTES):
        for copy in copies:
            part, parity = copy[at : at + DATA_BYTES], copy[at + DATA_BYTES : at + FRAME_BYTES]
            is_whole = len(parity) == PARITY_BYTES
            if is_whole and reduce(xor, map(getitem, tables, part)) == int.from_bytes(parity):
                break
        else:
            if (corrected := _corrected([copy[at : at + FRAME_BYTES] for copy in copies])) is None:
                return None
            part = corrected
        parts.append(part)
    return b"".join(parts)


def _corrected(copies: list[bytes]) -> bytes | None:
    """Return the data of the first copy of a frame that can be corrected."""
    for frame in copies:
        try:
            if len(frame) == FRAME_BYTES:
                return bytes(_codec().decode(frame)[0])
        except ReedSolomonError:
            continue
    return None


def wrap(message: bytes) -> bytes:
    """Return a message as frames, after its length."""
    return encode(len(message).to_bytes(_LENGTH_BYTES) + message)


def unwrap(copies: Sequence[bytes], first: int, count: int) -> bytes | None:
    """Return the message that `wrap` put in those frames, unless it was lost."""
    data = decode(copies, first, count) or b""
    end = _LENGTH_BYTES + int.from_bytes(data[:_LENGTH_BYTES])
    return data[_LENGTH_BYTES:end] if _LENGTH_BYTES < end <= len(data) else None
