"""A patch holds only the files of a bundle that a board lacks. The board makes the whole bundle from it.

A patch is never trusted: what comes of it must have the checksum that the bundle's signed head gives.
"""

import hashlib
from collections.abc import Mapping

from lineside_boards.boot import bundle
from lineside_firmware.maintenance.protocol import RefusedError

DIGESTS = "bundle-digests"
"""The name of the file in which a board lists what it has."""

_MAGIC = b"lineside-patch 1\n"
_DIGEST_BYTES = 8
_COUNT_BYTES = 4


def digests(files: Mapping[str, bytes]) -> bytes:
    return b"".join(_digest(name, contents) for name, contents in files.items())


def make(files: Mapping[str, bytes], board_digests: bytes) -> bytes:
    """Return what turns the board's files into these."""
    there, wanted = _split(board_digests), {name: _digest(name, data) for name, data in files.items()}
    dropped = sorted(there - set(wanted.values()))
    added = {name: files[name] for name, digest in wanted.items() if digest not in there}
    return _MAGIC + len(dropped).to_bytes(_COUNT_BYTES) + b"".join(dropped) + bundle.pack(added)


def apply(patch: bytes, files: Mapping[str, bytes], head: bundle.Head) -> bytes | None:
    """Return the bundle that has that head, or None if the patch does not give it.

    That can happen with no fault, if the board's xz library packs otherwise than the builder's did.
    """
    body = patch.removeprefix(_MAGIC)
    end = _COUNT_BYTES + _DIGEST_BYTES * int.from_bytes(body[:_COUNT_BYTES])
    dropped = _split(body[_COUNT_BYTES:end])
    try:
        added = bundle.unpack(body[end:])
    except RefusedError:
        return None
    kept = {name: contents for name, contents in files.items() if _digest(name, contents) not in dropped}
    archive = bundle.pack(kept | added)
    return head.text + archive if hashlib.sha256(archive).hexdigest() == head.manifest.sha256 else None


def _digest(name: str, contents: bytes) -> bytes:
    return hashlib.sha256(name.encode() + b"\0" + contents).digest()[:_DIGEST_BYTES]


def _split(joined: bytes) -> set[bytes]:
    return {joined[start : start + _DIGEST_BYTES] for start in range(0, len(joined), _DIGEST_BYTES)}
