"""Starts a board's process from its slot, watches it, and ends each trial one way or the other."""

import os
import select
import signal
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from lineside_boards.boot.disk import cause
from lineside_boards.boot.home import Home
from lineside_boards.boot.lifeline import Handover
from lineside_boards.boot.processes import is_broken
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
        self._failures = 0
        """How many starts in a row have failed. The disk has a copy, when it can be written."""
        self._loop_killed = ""

    def stop(self) -> None:
        """May be called from a signal handler."""
        self._end = 0

    def run(self, seconds: float = float("inf")) -> None:
        self._end = min(self._end, time.monotonic() + seconds)
        with self._home.locked() as lock:
            self._failures = self._home.count(FAILURES)
            self._home.discard_drafts()
            if (trial := self._slots.state().trial) and not trial.begun:
                # It may have failed already, on a disk that could not record that.
                self._roll_back("the board was stopped, or its storage failed, before the trial began")
            while time.monotonic() < self._end:
                choice = self._slots.choose()
                if choice.role is Role.CURRENT and self._failures >= RESCUE_AFTER:
                    reason = f"it failed {RESCUE_AFTER} times in a row"
                    choice = Choice(Role.RESCUE, choice.state, rescue_reason=reason)
                failure = self._supervise(choice, lock)
                # A trial that has not begun is the next change, and not this process's.
                if (trial := self._slots.state().trial) and trial.begun and choice.role is Role.TRIAL:
                    self._roll_back(failure or "the board was stopped before the trial ended")
                elif failure:
                    self._tell(f"restarting, since {failure}")
                    time.sleep(RETRY_S)

    def _roll_back(self, reason: str) -> None:
        self._tell(self._slots.roll_back(reason).outcomes[-1].text)

    def _count_failures(self, count: int) -> None:
        self._failures = count
        self._home.set_count(FAILURES, count)

    def _handover(self, choice: Choice) -> Handover:
        unrecorded = self._slots.record_rollback()
        return Handover(
            rollback_reason=unrecorded.reason if unrecorded else "",
            rescue_reason=choice.rescue_reason,
            loop_killed=self._loop_killed,
        )

    def _supervise(self, choice: Choice, lock: int) -> str:
        """Run one process to its end. Return why it failed, if it did."""
        home, began = self._home, time.monotonic()
        trial = choice.state.trial if choice.role is Role.TRIAL else None
        failures = self._failures * (choice.role is Role.CURRENT)
        alive_until, silence = began + (trial.start_s if trial else START_S), "it never ran a cycle"
        gives_way = choice.role is Role.RESCUE and choice.state.current is not None
        failure = status = ""
        with _Child(self._command, home, choice, self._handover(choice), lock) as child:
            self._loop_killed = ""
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
                        self._count_failures(failures + 1)
                    elif word == "healthy" and trial and not failure:
                        try:
                            self._slots.confirm()
                        except OSError as error:
                            failure = f"it ran well, but the board's storage failed: {cause(error)}"
                        else:
                            trial = None
                            self._count_failures(0)
                self._tick(status)
                if ended:
                    if child.status < 0:
                        self._loop_killed = f"it was ended by signal {-child.status}"
                        status = self._loop_killed
                    if child.status:
                        failure = (
                            failure or f"it ended with status {child.status}{f': {status}' * bool(status)}"
                        )
                    break
                if now > alive_until:
                    failure = failure or silence
                    self._loop_killed = f"the launcher ended it, since {failure}"
                    child.kill()
                    break
                if trial and now > began + trial.start_s + trial.run_s:
                    failure = f"it did not run healthily for {trial.run_s:g} s: {status or silence}"
                elif now > began + STEADY_S and failures and not failure:
                    self._count_failures(failures := 0)
                elif gives_way and now > began + RESCUE_S and not home.held:
                    break
        if choice.role is Role.RESCUE:
            self._count_failures(min(self._failures, RESCUE_AFTER - 1))
        else:
            self._count_failures(failures + 1 if failure and not trial else 0)
        return failure


class _Child:
    """The board's process and its service's, which are a process group."""

    def __init__(
        self, command: Sequence[str], home: Home, choice: Choice, handover: Handover, lock: int
    ) -> None:
        self._pipe, theirs = os.pipe()
        environment = {key: value for key, value in os.environ.items() if key != "NOTIFY_SOCKET"}
        environment |= handover.as_environment()
        if choice.code is not None:
            environment["PYTHONPATH"] = str(choice.code.absolute())
        self._partial = b""
        self._open = True
        try:
            self._process = subprocess.Popen(
                [*command, str(home.folder), choice.role, str(theirs)],
                env=environment,
                # Older firmware would end at its first line, at every start.
                stdout=subprocess.DEVNULL if is_broken(1) else None,
                stderr=subprocess.DEVNULL if is_broken(2) else None,
                pass_fds=(theirs, lock),
                start_new_session=True,
            )
        finally:
            os.close(theirs)

    def __enter__(self) -> "_Child":
        return self

    def __exit__(self, *_: object) -> None:
        self._process.terminate()
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGCONT)  # A stopped process could not end in order.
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
