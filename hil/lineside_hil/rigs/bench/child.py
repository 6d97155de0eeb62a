"""A board's process. The rig reads what it prints, and stands in for systemd's watchdog."""

import csv
import os
import re
import signal
import socket
import time
import uuid
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import NamedTuple

from lineside_boards.reading import InputError
from lineside_hal.ports import MS, Nanos

STOP_S = 3

_TIME = r"[0-9]{1,15}(?:\.[0-9]{1,6})?"
_EVENT = re.compile(rf"({_TIME}) ms: ([\w-]+): (.*)")


class PrintedLine(NamedTuple):
    """An event, or a change of an output, as a board's process printed it."""

    at: Nanos
    """When it happened. `Child.poll` gives it by this computer's monotonic clock."""
    is_event: bool
    name: str
    text: str

    def gives(self, level: float) -> bool:
        """Return whether this row of CSV holds that number."""
        try:
            return float(self.text) == level
        except ValueError:
            return False


def parse(line: str) -> PrintedLine | None:
    """Read an event or a row of CSV, with the board's own time. Anything else gives None."""
    if event := _EVENT.fullmatch(line):
        return PrintedLine(int(Decimal(event[1]) * MS), is_event=True, name=event[2], text=event[3])
    with suppress(csv.Error):
        cells = next(csv.reader([line]), [])
        if len(cells) == 3 and re.fullmatch(_TIME, cells[0]):
            return PrintedLine(int(Decimal(cells[0]) * MS), is_event=False, name=cells[1], text=cells[2])
    return None


class Child:
    """The process that runs a board."""

    def __init__(self, command: Sequence[str]) -> None:
        self.ready = False
        self.status: int | None = None
        self.last_lines: deque[str] = deque(maxlen=8)
        """The lines that were neither events nor outputs."""
        self._offset_ns = 0
        self._watchdog_ns: Nanos | None = None
        self._fed_at = 0
        self._notices = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        self._notices.bind(f"\0{(address := f'lineside-{uuid.uuid4()}')}")
        pipes = [os.pipe(), os.pipe()]
        self._partial = {reader: b"" for reader, _ in pipes}
        try:
            # It must not inherit the rig's priority while it is still importing, nor get its Ctrl-C.
            self.pid = os.posix_spawnp(
                command[0],
                list(command),
                os.environ | {"NOTIFY_SOCKET": f"@{address}"},
                file_actions=[
                    (os.POSIX_SPAWN_OPEN, 0, os.devnull, os.O_RDONLY, 0),
                    *((os.POSIX_SPAWN_DUP2, writer, fd) for fd, (_, writer) in enumerate(pipes, 1)),
                ],
                scheduler=(os.SCHED_OTHER, os.sched_param(0)),
                setpgroup=0,
            )
        except (OSError, ValueError) as error:
            self._release()
            raise InputError(f"cannot run {command[0]!r}: {getattr(error, 'strerror', error)}") from None
        finally:
            for _, writer in pipes:
                os.close(writer)
        for reader in self._partial:
            os.set_blocking(reader, False)

    def poll(self) -> Iterator[PrintedLine]:
        """Yield what it has printed since the last call. `status` is set once it has ended."""
        if self.status is None and (ended := os.waitpid(self.pid, os.WNOHANG))[0]:
            self.status = os.waitstatus_to_exitcode(ended[1])
        for reader, partial in self._partial.items():
            with suppress(BlockingIOError):
                *lines, self._partial[reader] = (partial[-65536:] + os.read(reader, 65536)).split(b"\n")
                for line in lines:
                    yield from self._read(line.decode(errors="replace").rstrip("\r"))

    def has_missed_watchdog(self) -> bool:
        """Return whether it has failed to feed its watchdog in time."""
        now = time.monotonic_ns()
        with suppress(BlockingIOError):
            while True:
                notice = self._notices.recv(4096)
                if timeout := re.search(rb"^WATCHDOG_USEC=(\d+)$", notice, re.MULTILINE):
                    self._watchdog_ns = 1000 * int(timeout[1])
                if timeout or notice == b"WATCHDOG=1":
                    self._fed_at = now
        return self._watchdog_ns is not None and now - self._fed_at > self._watchdog_ns

    def send(self, number: signal.Signals) -> None:
        if self.status is None:
            with suppress(ProcessLookupError):
                os.killpg(self.pid, number)

    def kill(self) -> None:
        """Kill it without waiting, since that would hold up the rig. `close` collects it."""
        self.send(signal.SIGKILL)

    def close(self) -> None:
        self.send(signal.SIGTERM)
        self.send(signal.SIGCONT)
        deadline = time.monotonic() + STOP_S
        while self.status is None:
            list(self.poll())
            if time.monotonic() > deadline:
                self.kill()
            time.sleep(0.01)
        self._release()

    def _read(self, line: str) -> Iterator[PrintedLine]:
        if (printed := parse(line)) is None:
            self.last_lines.append(line)
        elif self.ready:
            yield printed._replace(at=printed.at + self._offset_ns)
        else:
            # The offset is fixed once, so that the board's own intervals are kept exactly.
            self._offset_ns = time.monotonic_ns() - printed.at
            self.ready = not printed.is_event or printed.name == "start-up"
            yield printed._replace(at=printed.at + self._offset_ns)

    def _release(self) -> None:
        self._notices.close()
        while self._partial:
            os.close(self._partial.popitem()[0])
