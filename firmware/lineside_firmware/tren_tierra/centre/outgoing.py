"""The centre's queue of messages to send on one band (TT-40, TT-42)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, TypeAlias

from lineside_firmware.blocks import Deadline, WakeAt
from lineside_firmware.runtime import Kept, Part
from lineside_firmware.tren_tierra.centre.band import GAP_NS
from lineside_firmware.tren_tierra.messages import ShortMessage
from lineside_firmware.tren_tierra.service import RECEIPT_WITHIN_NS, TAIL_NS, TRIES, ServiceMessage, ToTrain
from lineside_firmware.tren_tierra.signals import MODEM
from lineside_hal.ports import SECOND, ModemOut, Nanos

MAX_WAITING = 32
STOP_TRIES = 10
MAX_WAIT_NS = 60 * SECOND
"""An order that has waited longer may no longer be true. An emergency stop waits for as long as it must."""

OutgoingMessage: TypeAlias = ServiceMessage | ShortMessage
"""A message to a train, or one to a post about repeater mode."""


def has_code(message: OutgoingMessage, code: int) -> bool:
    """Return whether a message is for a train, and has that code."""
    return isinstance(message, ServiceMessage) and message.code == code


@dataclass
class Job:
    """A message in the queue, and how far its sending has got."""

    message: OutgoingMessage
    tries: int = 0
    """The tries since the last interruption."""
    was_sent: bool = False
    expires_at: Nanos | None = None

    @property
    def is_stop(self) -> bool:
        return has_code(self.message, ToTrain.STOP)


class Outgoing(Part):
    """Sends each message until it is answered.

    One try is 100 ms of silence, then the telegrams, and then a wait for the answer.
    """

    jobs: Annotated[list[Job], Kept("jobs")]
    _active: Annotated[Job | None, Kept("active")]
    """The one of `jobs` that is being tried."""
    _in_gap: Annotated[bool, Kept("in_gap")]
    _wait_end: Annotated[Deadline, Kept("wait_end")]
    """The end of the active job's gap, or of its wait for an answer."""
    _silence_end: Annotated[Deadline, Kept("silence_end")]
    _sent_by: Annotated[Nanos, Kept("sent_by")]

    def __init__(self, modem: ModemOut, wake_at: WakeAt) -> None:
        self._modem = modem
        self.jobs = []
        self._active = None
        self._in_gap = False
        self._wait_end = Deadline(wake_at)
        self._silence_end = Deadline(wake_at)
        self._sent_by = 0

    def after_restore(self) -> None:
        # The active job was stored as a copy, but it must be the very job that is in the queue.
        self._active = next((job for job in self.jobs if job == self._active), None)

    def add(self, message: OutgoingMessage) -> bool:
        """Queue a message, and return whether there was room for it.

        Emergency stops have room of their own, and they go first.
        """
        job = Job(message)
        if any(other.message == message for other in self.jobs):
            return True
        if sum(other.is_stop == job.is_stop for other in self.jobs) >= MAX_WAITING:
            return False
        self.jobs.append(job)
        if job.is_stop and self._active is not None and not self._active.is_stop:
            self.interrupt()
        return True

    def remove(self, message: OutgoingMessage) -> None:
        if self._active is not None and self._active.message == message:
            self._active = None
        self.jobs = [job for job in self.jobs if job.message != message]

    def remove_answered(self, is_answered: Callable[[OutgoingMessage], bool]) -> OutgoingMessage | None:
        """Remove and return the first message that has been sent and is answered, if there is one."""
        job = next((job for job in self.jobs if job.was_sent and is_answered(job.message)), None)
        if job is None:
            return None
        self.remove(job.message)
        return job.message

    def interrupt(self) -> None:
        """Fall silent. Every job starts afresh when it is next allowed to."""
        self._modem.cancel()
        self._active, self._sent_by = None, 0
        self._silence_end.set(0)
        for job in self.jobs:
            job.tries = 0

    def send(self, frames: list[bytes], now: Nanos) -> None:
        """Send some frames at once, after any that are still going out."""
        for frame in frames:
            self._modem.send(frame)
        self._sent_by = max(now, self._sent_by) + len(frames) * MODEM.frame_ns
        self._silence_end.set(self._sent_by + TAIL_NS)

    def needs_silence(self, now: Nanos) -> bool:
        """Return whether voices and tones must be kept off the line."""
        return not self._silence_end.passed(now) or (self._active is not None and self._in_gap)

    def expired(self, now: Nanos) -> list[Job]:
        """Return the jobs that have waited too long, and leave them in the queue."""
        found = []
        for job in self.jobs:
            if job.expires_at is None:
                job.expires_at = now + MAX_WAIT_NS
            if not job.is_stop and job is not self._active and now >= job.expires_at:
                found.append(job)
        return found

    def step(
        self, may_start: Callable[[Job], bool], frames_of: Callable[[Job], list[bytes]], now: Nanos
    ) -> Job | None:
        """Go on sending. Return a job whose last try has just gone unanswered, and leave it in the queue."""
        if (job := self._active) is not None and self._wait_end.passed(now):
            if self._in_gap:
                self._in_gap = False
                job.tries, job.was_sent = job.tries + 1, True
                self.send(frames_of(job), now)
                self._wait_end.set(self._sent_by + RECEIPT_WITHIN_NS)
                return None
            self._active = None
            if job.tries >= (STOP_TRIES if job.is_stop else TRIES):
                return job
        if self._active is None and self.jobs:
            # Stops take turns, so that a train that does not answer cannot delay another train's stop.
            # Any other message has all its tries before the next one begins.
            in_turn = sorted(
                self.jobs, key=lambda job: (not job.is_stop, job.tries if job.is_stop else -job.tries)
            )
            self._active = next(filter(may_start, in_turn), None)
            if self._active is not None:
                self._in_gap = True
                self._wait_end.set(now + GAP_NS)
        return None
