"""Wakes a thread that is waiting on descriptors, from any other thread or from a signal."""

import os
import select
import weakref
from collections.abc import Sequence
from contextlib import suppress


class Wakeup:
    """A pipe that ends a thread's wait. A byte that is written to `write_fd` has the effect of `wake`."""

    def __init__(self) -> None:
        self._read_fd, self.write_fd = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        # It is closed only once nobody can use it, so that a late write cannot reach a reused descriptor.
        for end in (self._read_fd, self.write_fd):
            weakref.finalize(self, os.close, end).atexit = False

    def wake(self) -> None:
        with suppress(BlockingIOError):
            os.write(self.write_fd, b"\0")

    def wait(self, seconds: float, readers: Sequence[int] = (), writers: Sequence[int] = ()) -> list[int]:
        """Return the descriptors that are ready. Unlike poll and epoll, select times in microseconds."""
        readable, writable, _ = select.select([self._read_fd, *readers], writers, (), max(0.0, seconds))
        if self._read_fd in readable:
            readable.remove(self._read_fd)
            os.read(self._read_fd, 4096)
        return readable + writable
