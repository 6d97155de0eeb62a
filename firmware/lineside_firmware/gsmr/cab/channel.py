"""Sends one AT command at a time over a serial port, and tells its reply from unsolicited results (GR-10)."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple, TypeAlias

from lineside_firmware.blocks import Deadline, WakeAt
from lineside_firmware.gsmr.cab.follow_ups import FollowUp
from lineside_firmware.gsmr.cab.replies import PROMPT, Splitter, TextMessage
from lineside_firmware.runtime import Kept, Part
from lineside_hal.ports import MS, SECOND, Nanos, Serial

ESCAPE = b"\x1b"
"""Any character aborts a command (V.250), and this one also cancels a message that is being typed."""
END_OF_TEXT = b"\x1a"
QUIET_NS = 100 * MS
"""After a doubtful result, the modem must be silent for this long before it gets the next command."""
ABORT_NS = 300 * MS
"""The time allowed for the result of a command that has been aborted."""
NETWORK_NS = 15 * SECOND
"""The time allowed for a command that waits for the network."""
MAX_REPLY_LINES = 256
TIMED_OUT, ABORTED = "no answer from the modem", "aborted"
"""What the driver is shown in place of a result that the modem did not give."""

_ERRORS = ("ERROR", "+CME ERROR:", "+CMS ERROR:")
_DIAL_RESULTS = ("CONNECT", "NO CARRIER", "BUSY", "NO ANSWER", "NO DIALTONE")


class Reply(NamedTuple):
    """How an AT command ended."""

    result: str
    lines: list[str]
    """Every line that came while the command ran, whether or not it was asked for."""

    @property
    def is_ok(self) -> bool:
        return self.result == "OK" or self.is_connected

    @property
    def is_connected(self) -> bool:
        """Whether a data call has begun."""
        return self.result.startswith("CONNECT")


OnReply: TypeAlias = Callable[[FollowUp, Reply], None]
"""Carries out the follow-up of a command that has ended."""


@dataclass
class AtCommand:
    """One command line for the modem, and as much of its reply as has come."""

    text: str
    """What follows `AT`."""
    follow_up: FollowUp | None = None
    timeout_ns: Nanos | None = None
    """The time allowed for a slow command, which can be aborted. Any other must be answered at once."""
    waits_for_call: bool = False
    """If false, NO CARRIER is about some other call, and is not this command's result."""
    body: bytes | None = None
    """What to send after the modem's prompt."""
    lines: list[str] = field(default_factory=list)

    def is_ended_by(self, line: str) -> bool:
        return (
            line == "OK"
            or line.startswith(_ERRORS)
            or (self.waits_for_call and line.startswith(_DIAL_RESULTS))
        )


class AtChannel(Part):
    """The queue of commands for one of the modem's serial ports."""

    _splitter: Annotated[Splitter, Kept("splitter")]
    _queue: Annotated[list[AtCommand], Kept("queue")]
    _running: Annotated[AtCommand | None, Kept("running")]
    _is_aborting: Annotated[bool, Kept("is_aborting")]
    _due: Annotated[Deadline, Kept("due")]
    """When the running command's result is due, or else when the next command may be sent."""
    _late_answer_until: Annotated[Nanos, Kept("late_answer_until")]
    """Until then, what comes may be the answer to a command that timed out, and the next command waits."""
    timeouts: Annotated[int, Kept("timeouts")]
    """How many commands in a row have had no answer."""

    def __init__(self, port: Serial, wake_at: WakeAt, timeout_ns: Nanos, on_reply: OnReply) -> None:
        self._port, self._timeout_ns, self._on_reply = port, timeout_ns, on_reply
        self._splitter = Splitter()
        self._queue = []
        self._running = None
        self._is_aborting = False
        self._due = Deadline(wake_at)
        self._late_answer_until = 0
        self.timeouts = 0

    @property
    def is_idle(self) -> bool:
        return self._running is None and not self._queue

    @property
    def waiting(self) -> int:
        """How many commands have not been sent yet."""
        return len(self._queue)

    def add(self, command: AtCommand) -> None:
        self._queue.append(command)

    def add_urgent(self, commands: list[AtCommand], now: Nanos) -> None:
        """Put commands before all that are waiting, and abort a slow command that is running."""
        self._queue[:0] = commands
        if self._running is not None and self._running.timeout_ns is not None and not self._is_aborting:
            self._is_aborting, self._running.body = True, None
            self._port.write(ESCAPE)
            self._due.set(now + ABORT_NS)

    def clear(self, now: Nanos) -> None:
        """Fail every command, and forget any half line."""
        commands, self._queue = [self._running, *self._queue], []
        self._running, self._is_aborting, self._splitter = None, False, Splitter()
        self._due.set(now + QUIET_NS)
        for command in commands:
            if command is not None and command.follow_up is not None:
                self._on_reply(command.follow_up, Reply(ABORTED, []))

    def receive(self, now: Nanos) -> list[str | TextMessage]:
        """Finish the running command if its result has come. Return all else, since it may be unsolicited."""
        others: list[str | TextMessage] = []
        if (data := self._port.read()) and self._running is None and now < self._late_answer_until:
            self._due.set(now + QUIET_NS)
        for item in self._splitter.feed(data) if data else ():
            command = self._running
            if isinstance(item, TextMessage) or command is None:
                others.append(item)
            elif item == PROMPT:
                self._port.write(ESCAPE if command.body is None else command.body + END_OF_TEXT)
                command.body = None
            elif command.is_ended_by(item):
                self.timeouts = 0
                # After a doubtful result the true one may yet come, and must not pass for the next command's.
                is_doubtful = self._is_aborting or item.startswith(_DIAL_RESULTS)
                next_at = now + QUIET_NS if is_doubtful else now
                self._finish(command, ABORTED if self._is_aborting else item, next_at)
            else:
                if len(command.lines) < MAX_REPLY_LINES:
                    command.lines.append(item)
                others.append(item)
        if self._running is not None and self._due.passed(now):
            self.timeouts += 1
            self._port.write(ESCAPE)
            self._splitter, self._late_answer_until = Splitter(), now + self._timeout_ns
            self._finish(self._running, TIMED_OUT, now + QUIET_NS)
        return others

    def send(self, now: Nanos) -> None:
        """Send the next command, if the modem is free for it."""
        if self._running is None and self._queue and self._due.passed(now):
            self._running = command = self._queue.pop(0)
            self._port.write(f"AT{command.text}\r".encode("ascii"))
            self._due.set(now + (command.timeout_ns or self._timeout_ns))

    def _finish(self, command: AtCommand, result: str, next_at: Nanos) -> None:
        self._running, self._is_aborting = None, False
        self._due.set(next_at)
        if command.follow_up is not None:
            self._on_reply(command.follow_up, Reply(result, command.lines))
