"""Starts a board's process from its slot, watches it, and ends each trial one way or the other.

The process gets its home, its role and a pipe as its last arguments. It writes these lines to the pipe:

    alive S      the loop is healthy, and will say so again within S seconds
    status TEXT  what the board is doing, or why it is about to end
    failed TEXT  the loop has crashed or stalled
    healthy      the trial is passed
"""

import os
import select
import signal
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from lineside_boards.boot.home import Home
from lineside_boards.boot.slots import Choice, Role, Slots

START_S = 120
"""How long firmware that is not on trial may take to run its first cycle."""
RETRY_S = 1
STOP_S = 3
STEADY_S = 30
"""A failure after this long does not count toward a rescue."""
RESCUE_AFTER = 5
RESCUE_S = 20
"""Firmware that keeps failing gives way for this long, so that a technician can reach the board."""
FAILURES = "failures"

_TICK_S = 0.1


class Launcher:
    """`tell` takes a line for the operator. `tick` is called all the while, with the board's status."""

    def __init__(
        self, home: Home, command: Sequence[str], tell: Callable[[str], None], tick: Callable[[str], None]
    ) -> None:
        self._home, self._slots = home, Slots(home)
        self._command, self._tell, self._tick = command, tell, tick
        self._end = float("inf")

    def stop(self) -> None:
        """May be called from a signal handler."""
        self._end = 0

    def run(self, seconds: float = float("inf")) -> None:
        self._end = min(self._end, time.monotonic() + seconds)
        with self._home.locked() as lock:
            while time.monotonic() < self._end:
                choice = self._slots.choose()
                if choice.role is Role.CURRENT and self._home.count(FAILURES) >= RESCUE_AFTER:
                    choice = Choice(Role.RESCUE, choice.state)
                failure = self._supervise(choice, lock)
                # A trial that has not begun is the next change, and not this process's.
                if (trial := self._slots.state().trial) and trial.begun and choice.role is Role.TRIAL:
                    with suppress(OSError):
                        state = self._slots.roll_back(
                            failure or "the board was stopped before the trial ended"
                        )
                        self._tell(state.outcomes[-1].text)
                elif failure:
                    self._tell(f"restarting, since {failure}")
                    time.sleep(RETRY_S)

    def _supervise(self, choice: Choice, lock: int) -> str:
        """Run one process to its end. Return why it failed, if it did."""
        home, began = self._home, time.monotonic()
        trial = choice.state.trial if choice.role is Role.TRIAL else None
        failures = home.count(FAILURES) * (choice.role is Role.CURRENT)
        alive_until, silence = began + (trial.start_s if trial else START_S), "it never ran a cycle"
        gives_way = choice.role is Role.RESCUE and choice.state.current is not None
        failure = status = ""
        with _Child(self._command, home, choice, lock) as child:
            while (now := time.monotonic()) < self._end and not (failure and trial):
                ended = child.ended()
                for word, text in child.lines(0 if ended else _TICK_S):
                    if word == "alive":
                        alive_until, silence = time.monotonic() + float(text), f"it hung for over {text} s"
                    elif word == "status":
                        status = text
                    elif word == "failed" and not failure:
                        failure = text
                        # At once, as the kernel's watchdog is about to reset the computer.
                        home.set_count(FAILURES, failures + 1)
                    elif word == "healthy" and trial and not failure:
                        with suppress(OSError):
                            self._slots.confirm()
                            trial = None
                            home.set_count(FAILURES, 0)
                self._tick(status)
                if ended:
                    if child.status:
                        failure = (
                            failure or f"it ended with status {child.status}{f': {status}' * bool(status)}"
                        )
                    break
                if now > alive_until:
                    failure = failure or silence
                    child.kill()
                    break
                if trial and now > began + trial.start_s + trial.run_s:
                    failure = f"it did not run healthily for {trial.run_s:g} s: {status or silence}"
                elif now > began + STEADY_S and failures and not failure:
                    home.set_count(FAILURES, failures := 0)
                elif gives_way and now > began + RESCUE_S and not home.held:
                    break
        if choice.role is Role.RESCUE:
            home.set_count(FAILURES, min(home.count(FAILURES), RESCUE_AFTER - 1))
        else:
            home.set_count(FAILURES, failures + 1 if failure and not trial else 0)
        return failure


class _Child:
    """The board's process and its service's, which are a process group."""

    def __init__(self, command: Sequence[str], home: Home, choice: Choice, lock: int) -> None:
        self._pipe, theirs = os.pipe()
        environment = {key: value for key, value in os.environ.items() if key != "NOTIFY_SOCKET"}
        if choice.code is not None:
            environment["PYTHONPATH"] = str(choice.code.absolute())
        self._partial = b""
        self._open = True
        try:
            self._process = subprocess.Popen(
                [*command, str(home.folder), choice.role, str(theirs)],
                env=environment,
                pass_fds=(theirs, lock),
                start_new_session=True,
            )
        finally:
            os.close(theirs)

    def __enter__(self) -> "_Child":
        return self

    def __exit__(self, *_: object) -> None:
        self._process.terminate()
        # The service outlives the loop for a moment, to put its last records on the disk.
        deadline = time.monotonic() + STOP_S
        while self._open and time.monotonic() < deadline:
            list(self.lines(_TICK_S))
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        os.close(self._pipe)

    @property
    def status(self) -> int:
        return self._process.returncode

    def ended(self) -> bool:
        return self._process.poll() is not None

    def kill(self) -> None:
        self._process.kill()

    def lines(self, wait_s: float) -> Iterator[tuple[str, str]]:
        if not self._open:
            time.sleep(wait_s / 10)
        elif select.select([self._pipe], (), (), wait_s)[0]:
            data = os.read(self._pipe, 65536)
            self._open = bool(data)
            *lines, self._partial = (self._partial + data).split(b"\n")
            for line in lines:
                word, _, text = line.decode(errors="replace").partition(" ")
                yield word, text


class Lifeline:
    """The board's end of the pipe. It never blocks."""

    def __init__(self, fd: int) -> None:
        self._fd = fd
        os.set_blocking(fd, False)

    def say(self, word: str, text: object = "") -> bool:
        """Return whether the launcher is still there."""
        try:
            os.write(self._fd, f"{word} {' '.join(str(text).splitlines())[:500]}\n".encode(errors="replace"))
        except BlockingIOError:
            pass
        except OSError:
            return False
        return True
