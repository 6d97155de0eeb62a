"""Wakes a thread that is waiting on descriptors, from any other thread or from a signal."""

import os
import select
import weakref
from collections.abc import Sequence
from contextlib import suppress


class Bell:
    def __init__(self) -> None:
        self._ear, self.rope = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        # Closed only once nobody can ring it, so that a late ring cannot reach a reused descriptor.
        for end in (self._ear, self.rope):
            weakref.finalize(self, os.close, end).atexit = False

    def ring(self) -> None:
        with suppress(BlockingIOError):
            os.write(self.rope, b"\0")

    def wait(self, seconds: float, readers: Sequence[int] = (), writers: Sequence[int] = ()) -> list[int]:
        """Return the descriptors that are ready. Unlike poll and epoll, select times in microseconds."""
        readable, writable, _ = select.select([self._ear, *readers], writers, (), max(0.0, seconds))
        if self._ear in readable:
            readable.remove(self._ear)
            os.read(self._ear, 4096)
        return readable + writable
