"""Writes lines from a thread of its own, so that a full disk or a stuck pipe cannot hold up the loop."""

import errno
import os
import select
import threading
import time
from collections import deque

from lineside_hal.linux.driver import Report, describe
from lineside_hal.ports import EventText

LIMIT = 2000
"""Lines that wait for the disk. The oldest are kept, since they hold the cause."""
RETRY_S = 0.25
DRAIN_S = 1


class Writer:
    """A file or a pipe that is written from a bounded queue."""

    def __init__(self, fd: int, name: str, report: Report) -> None:
        self._fd = fd
        self._name = name
        self._report = report
        self._lines: deque[bytes] = deque()
        self._dropped = 0
        self._failed = self._ending = False
        self._work = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def write(self, text: str) -> None:
        if len(self._lines) < LIMIT:
            self._lines.append(text.encode(errors="backslashreplace"))
            self._work.set()
        else:
            self._dropped += 1

    def close(self) -> None:
        self._ending = True
        self._work.set()
        self._thread.join(DRAIN_S)

    def _run(self) -> None:
        while self._lines or not self._ending:
            self._work.wait()
            self._work.clear()
            while self._lines:
                if not self._write_one():
                    if self._ending:
                        return
                    time.sleep(RETRY_S)
            if self._dropped:
                dropped, self._dropped = self._dropped, 0
                self._tell(
                    "log-lost", f"{dropped} lines were dropped while {self._name} could not be written"
                )

    def _tell(self, event: str, text: str) -> None:
        self._report(event, EventText(text, self._name))

    def _write_one(self) -> bool:
        try:
            count = os.write(self._fd, self._lines[0])
        except BlockingIOError:
            select.select((), (self._fd,), (), RETRY_S)
            return not self._ending
        except OSError as error:
            if not self._failed:
                self._failed = True
                event = (
                    "disk-full" if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) else "log-lost"
                )
                self._tell(event, f"{self._name}: {describe(error)}. Up to {LIMIT} lines wait in memory")
            return False
        if rest := self._lines.popleft()[count:]:
            self._lines.appendleft(rest)
        if self._failed:
            self._failed = False
            self._tell("recovered", f"{self._name} can be written again")
        return True
