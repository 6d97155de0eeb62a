"""Keeps a modem set up and watched, and brings it back when it fails (GR-10).

The radio believes only the modem's own lists of calls. An unsolicited result just makes it read them again,
so a result that is lost, doubled or out of turn cannot leave the radio with a wrong picture.
"""

from typing import Annotated

from lineside_firmware.blocks import Deadline, WakeAt
from lineside_firmware.gsmr.cab import status
from lineside_firmware.gsmr.cab.channel import QUIET_NS, AtChannel, AtCommand, OnReply, Reply
from lineside_firmware.gsmr.cab.follow_ups import Action, FollowUp
from lineside_firmware.gsmr.cab.replies import TextMessage, field_at, fields
from lineside_firmware.gsmr.cab.status import Status
from lineside_firmware.gsmr.numbering import EMERGENCIES
from lineside_firmware.runtime import Kept, Log, Part, Phrase, Priority, Scratch, alarm, event
from lineside_hal.ports import MS, DigitalOut, Nanos, Serial

SETTINGS = (
    "E0V1",
    "+CMEE=1;+CRC=1;+CREG=1;+CAULEV=1;+CCWA=1;+CUSD=1",
    # Messages come straight to the port, with their length, and leave in UCS2.
    '+CMGF=1;+CSCS="8859-1";+CSDH=1;+CSMP=17,167,0,8;+CNMI=2,2',
)
POLL_NS = 400 * MS
"""With the time allowed for an answer, this shows a dead modem within a second."""
RETRY_NS = 500 * MS
"""The pause before the settings are sent again, after the modem has not taken one."""
RESET_PULSE_NS = 200 * MS
MAX_MISSES = 3
"""The modem is lost after this many time-outs in a row, or this many bad answers to a poll."""
_NEWS = ("RING", "+CRING:", "+CCWA:", "NO CARRIER", "BUSY", "NO ANSWER")
"""The unsolicited results that mean that a call has changed."""
_RESTART = "+CFUN=1,1"


def _announces_emergency(line: str) -> bool:
    """Return whether a line is `+CRING: VGC <area>,<group>,...` for an emergency group."""
    return line.startswith("+CRING: VG") and field_at(fields(line), 1) in map(str, EMERGENCIES)


class Modem(Part):
    """The modem's control port, with what the modem last said of itself and its calls."""

    channel: Annotated[AtChannel, Kept("channel")]
    status: Annotated[Status, Kept("status")]
    is_ready: Annotated[bool, Kept("is_ready")]
    """It has taken all of its settings."""
    is_lost: Annotated[bool, Kept("is_lost")]
    """`modem-lost` has been logged, and the modem has not been ready since."""
    starts: Annotated[int, Kept("starts")]
    """How often it has been set up."""
    _is_current: Annotated[bool, Kept("is_current")]
    _has_news: Annotated[bool, Kept("has_news")]
    """Something may have changed, so the status is read without waiting for the next poll."""
    _bad_polls: Annotated[int, Kept("bad_polls")]
    _next_command: Annotated[Deadline, Kept("next_command")]
    """When to poll, or to send the settings again."""
    _reset_due: Annotated[Deadline, Kept("reset_due")]
    _reset_pulse_end: Annotated[Deadline, Kept("reset_pulse_end")]
    _now: Annotated[Nanos, Scratch()]
    """The time of this cycle. `receive` sets it before anything else runs."""

    def __init__(
        self,
        port: Serial,
        reset_pin: DigitalOut | None,
        wake_at: WakeAt,
        log: Log,
        on_reply: OnReply,
        *,
        answer_ns: Nanos,
        boot_ns: Nanos,
        now: Nanos,
    ) -> None:
        """The modem may take `answer_ns` to answer a command, and `boot_ns` to start."""
        self._boot_ns = boot_ns
        self.channel = AtChannel(port, wake_at, answer_ns, on_reply)
        self._reset_pin, self.log = reset_pin, log
        self.status = Status()
        self.is_ready = self.is_lost = False
        self.starts = 0
        self._is_current = self._has_news = False
        self._bad_polls = 0
        self._next_command = Deadline(wake_at)
        self._reset_due = Deadline(wake_at)
        self._reset_pulse_end = Deadline(wake_at)
        self._now = now
        self._reset_due.set(now + self._boot_ns)

    @property
    def is_current(self) -> bool:
        """Whether `status` was read after the last command, with no other under way."""
        return self.is_ready and self._is_current and self.channel.is_idle

    @property
    def is_answering(self) -> bool:
        return self.is_ready and not self.channel.timeouts

    def add(self, command: AtCommand) -> None:
        """Queue a command. The status is read again after it."""
        self.channel.add(command)
        self._is_current, self._has_news = False, True

    def add_urgent(self, commands: list[AtCommand]) -> None:
        """Queue commands before all others, and abort a slow command that is running."""
        self.channel.add_urgent(commands, self._now)
        self._is_current, self._has_news = False, True

    def receive(self, now: Nanos) -> list[str | TextMessage]:
        """Read the port, and return every line and message that is not a command's final result."""
        self._now = now
        news = self.channel.receive(now)
        for line in (item for item in news if isinstance(item, str)):
            # The unsolicited +CREG has one field, whereas the answer to a poll has more.
            self._has_news |= line.startswith(_NEWS) or (line.startswith("+CREG:") and "," not in line)
            if self.is_ready and _announces_emergency(line):
                # Abort any slow command, so that the lists are read at once.
                self.add_urgent([])
        if self.is_ready and max(self._bad_polls, self.channel.timeouts) >= MAX_MISSES:
            self._mark_lost()
            # It may be restarting by itself, and a reset would only make that longer.
            self._start_again()
        return news

    def send(self, now: Nanos) -> None:
        """Send the next command. If none is waiting, poll the modem or set it up when that is due."""
        if not self.is_ready:
            self._bring_up(now)
        elif self.channel.is_idle and (self._has_news or self._next_command.passed(now)):
            self._has_news = False
            self._next_command.set(now + POLL_NS)
            self.channel.add(AtCommand(status.QUERY, FollowUp(Action.READ_STATUS)))
        if self._reset_pin is not None:
            self._reset_pin.set(not self._reset_pulse_end.passed(now))
        self.channel.send(now)

    def _bring_up(self, now: Nanos) -> None:
        """Send the first settings, or reset a modem that has not become ready in time."""
        if self._reset_due.passed(now):
            self._mark_lost()
            self._reset_due.set(now + self._boot_ns)
            self.channel.clear(now)
            if self._reset_pin is None:
                self.channel.add(AtCommand(_RESTART))
            else:
                self._reset_pulse_end.set(now + RESET_PULSE_NS)
        elif self.channel.is_idle and self._next_command.passed(now):
            self._send_settings(0)

    def _send_settings(self, index: int) -> None:
        self.channel.add(
            AtCommand(SETTINGS[index], FollowUp(Action.CONTINUE_SET_UP, settings_done=index + 1))
        )

    def continue_set_up(self, settings_done: int, reply: Reply) -> None:
        """Take the reply to a line of settings, and send the next line."""
        if not reply.is_ok:
            self._next_command.set(self._now + RETRY_NS)
        elif settings_done < len(SETTINGS):
            self._send_settings(settings_done)
        else:
            self.is_ready = self._has_news = True
            self.is_lost = False
            self.starts += 1
            self._ready()

    def read_status(self, reply: Reply) -> None:
        """Take the reply to a poll."""
        found = status.parse(reply.lines) if reply.is_ok else None
        if not self.is_ready:
            return
        if found is None:
            self._bad_polls += 1
            self._is_current = False
            self._next_command.set(self._now + QUIET_NS)
        elif found.has_settings:
            self.status, self._bad_polls, self._is_current = found, 0, True
        else:
            self._restarted()
            self._start_again()

    def _mark_lost(self) -> None:
        if not self.is_lost:
            self._lost()
        self.is_lost = True

    def _start_again(self) -> None:
        self.is_ready = self._is_current = False
        self.status, self._bad_polls = Status(), 0
        self.channel.clear(self._now)
        self._next_command.set(self._now)
        self._reset_due.set(self._now + self._boot_ns)

    @event("modem-ready")
    def _ready(self) -> str:
        """The modem has accepted all of its settings."""
        return "the modem is ready"

    @alarm(
        "modem-lost",
        code=0x500002,
        priority=Priority.HIGH,
        title=Phrase("The modem is lost", "Módem perdido"),
        ended_by="modem-ready",
    )
    def _lost(self) -> str:
        """The modem has failed to answer three times in a row, or has not started within `boot_s`."""
        return "the modem does not answer, or gives only errors"

    @alarm(
        "modem-restarted",
        code=0x500003,
        priority=Priority.LOW,
        title=Phrase("The modem restarted", "Módem reiniciado"),
    )
    def _restarted(self) -> str:
        """The modem has restarted by itself and lost its settings, so the radio sets it up again."""
        return "the modem has restarted, and is set up again"
