"""A file's bytes, read and searched by position in constant memory."""

import os
import re
from collections.abc import Collection, Iterator
from io import BufferedIOBase

import numpy as np

_SEARCH_BYTES = 1 << 17
_LONGEST_MATCH = 32


class FileBytes:
    """The bytes of a file, or only its first `size`."""

    def __init__(self, file: BufferedIOBase, size: int | None = None) -> None:
        self.file = file
        self.size = file.seek(0, os.SEEK_END) if size is None else size

    def read(self, at: int, count: int) -> bytes:
        """Return `count` bytes, or as many as there are."""
        if not 0 <= at < self.size:
            return b""
        self.file.seek(at)
        return self.file.read(min(count, self.size - at))

    def find_pattern(self, pattern: re.Pattern[bytes], start: int, end: int) -> Iterator[int]:
        """Yield each position at which a short pattern matches."""
        for at in range(start, end, _SEARCH_BYTES):
            count = min(_SEARCH_BYTES, end - at)
            matches = pattern.finditer(self.read(at, count + _LONGEST_MATCH))
            yield from (at + match.start() for match in matches if match.start() < count)

    def find_markers(self, markers: Collection[bytes], start: int) -> Iterator[int]:
        """Yield each position of one of these four-byte markers, many times as fast as a pattern would.

        Wherever a marker lies, its first two or its middle two bytes are at an even position. So one
        look in a table for each pair of bytes rules out nearly all of the file.
        """
        words = np.frombuffer(b"".join(markers), "<u4")
        is_in_marker = np.zeros(1 << 16, bool)
        is_in_marker[words & 0xFFFF] = is_in_marker[words >> 8 & 0xFFFF] = True
        for at in range(start, self.size, _SEARCH_BYTES):
            block = self.read(at, _SEARCH_BYTES + 4).ljust(_SEARCH_BYTES + 4, b"\0")
            pairs = 2 * np.flatnonzero(is_in_marker.take(np.frombuffer(block, "<u2")))
            places = np.column_stack((pairs - 1, pairs)).ravel()
            places = places[(places >= 0) & (places < _SEARCH_BYTES)]
            word_at = np.ndarray(_SEARCH_BYTES, "<u4", block, strides=(1,))
            yield from (at + int(place) for place in places[(word_at[places, None] == words).any(axis=1)])
