"""Lets a tester of the first release unlock a board that does not hold the site key.

Such a tester answers with the site key itself. So provisioning, which has that key, works out the answers to
some seeds, and the board stores only a digest of each. That is enough to recognise an answer, and not to give
one. The digests are made with the board's key, so they are void from the moment that it is replaced.
"""

import hmac
import secrets

from lineside_boards.boot.home import Home
from lineside_firmware.maintenance.protocol import SEED_BYTES, answer

COUNT = 2048
_HEAD = b"lineside-seeds 1\n"
_DIGEST_BYTES = 16
_ENTRY_BYTES = SEED_BYTES + _DIGEST_BYTES


def prepare(site_key: bytes, own_key: bytes) -> bytes:
    """Return the contents of a board's file of seeds."""
    seeds = (secrets.token_bytes(SEED_BYTES) for _ in range(COUNT))
    return _HEAD + b"".join(seed + _digest(own_key, answer(site_key, seed)) for seed in seeds)


class SeedFile:
    """A board's prepared seeds. Each is cut off the file's end when it is used, which needs no free space."""

    def __init__(self, home: Home, own_key: bytes) -> None:
        self._home, self._own_key = home, own_key

    def next_seed(self) -> bytes | None:
        return self._entries()[-_ENTRY_BYTES:][:SEED_BYTES] or None

    def redeem(self, seed: bytes, response: bytes) -> bool:
        entries = self._entries()
        if not hmac.compare_digest(entries[-_ENTRY_BYTES:], seed + _digest(self._own_key, response)):
            return False
        # If the disk fails, the board stays locked, or an answer that was overheard could be used again.
        self._home.disk.write(self._home.prepared_seeds, b"", at=len(_HEAD) + len(entries) - _ENTRY_BYTES)
        self._home.disk.sync(self._home.prepared_seeds)
        return True

    def _entries(self) -> bytes:
        try:
            head, line_end, entries = self._home.prepared_seeds.read_bytes().partition(b"\n")
        except FileNotFoundError:
            return b""
        return entries[: len(entries) - len(entries) % _ENTRY_BYTES] if head + line_end == _HEAD else b""


def _digest(own_key: bytes, response: bytes) -> bytes:
    return hmac.digest(own_key, b"lineside-prepared" + response, "sha256")[:_DIGEST_BYTES]
