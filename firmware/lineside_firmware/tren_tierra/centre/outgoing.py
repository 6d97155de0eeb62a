"""The centre's queue of things to send on one band, each repeated until it is answered (TT-40, TT-42)."""

from collections.abc import Callable
from dataclasses import dataclass

from lineside_firmware.blocks import Deadline, WakeAt
from lineside_firmware.tren_tierra.centre.band import GAP_NS
from lineside_firmware.tren_tierra.messages import Short
from lineside_firmware.tren_tierra.service import RECEIPT_WITHIN_NS, TAIL_NS, TRIES, Down, Service
from lineside_firmware.tren_tierra.signals import MODEM
from lineside_hal.ports import SECOND, ModemOut, Nanos

MAX_WAITING = 32
STOP_TRIES = 10
MAX_WAIT_NS = 60 * SECOND
"""An order that has waited longer may no longer be true. An emergency stop waits for as long as it must."""


@dataclass
class Job:
    message: Service | Short
    tries: int = 0
    was_sent: bool = False
    expires: Nanos | None = None

    @property
    def is_stop(self) -> bool:
        return isinstance(self.message, Service) and self.message.code == Down.STOP


class Outgoing:
    """A try is 100 ms of silence, the telegrams, and a wait for the answer."""

    def __init__(self, modem: ModemOut, wake_at: WakeAt) -> None:
        self.jobs: list[Job] = []
        self.active: Job | None = None
        self._modem = modem
        self._in_gap = False
        self._next = Deadline(wake_at)
        self._quiet = Deadline(wake_at)
        self._sent_by: Nanos = 0

    def add(self, message: Service | Short) -> bool:
        """Return False if there is no room. Emergency stops have room of their own, and go first."""
        job = Job(message)
        if any(other.message == message for other in self.jobs):
            return True
        if sum(other.is_stop == job.is_stop for other in self.jobs) >= MAX_WAITING:
            return False
        self.jobs.append(job)
        if job.is_stop and self.active is not None and not self.active.is_stop:
            self.interrupt()
        return True

    def remove(self, message: Service | Short) -> bool:
        """Return whether it was there."""
        if self.active is not None and self.active.message == message:
            self.active = None
        before, self.jobs = len(self.jobs), [job for job in self.jobs if job.message != message]
        return len(self.jobs) < before

    def answered(self, is_answer: Callable[[Service | Short], bool]) -> Service | Short | None:
        """Finish the job that this answers, if one that has been sent does."""
        job = next((job for job in self.jobs if job.was_sent and is_answer(job.message)), None)
        if job is None:
            return None
        self.remove(job.message)
        return job.message

    def interrupt(self) -> None:
        """Fall silent. Every job starts afresh, when it next may."""
        self._modem.cancel()
        self.active, self._sent_by = None, 0
        self._quiet.set(0)
        for job in self.jobs:
            job.tries = 0

    def send(self, frames: list[bytes], now: Nanos) -> None:
        for frame in frames:
            self._modem.send(frame)
        self._sent_by = max(now, self._sent_by) + len(frames) * MODEM.frame_ns
        self._quiet.set(self._sent_by + TAIL_NS)

    def wants_silence(self, now: Nanos) -> bool:
        return not self._quiet.passed(now) or (self.active is not None and self._in_gap)

    def stale(self, now: Nanos) -> list[Job]:
        """They stay in the queue."""
        for job in self.jobs:
            job.expires = job.expires or now + MAX_WAIT_NS
        return [
            job
            for job in self.jobs
            if not job.is_stop and job is not self.active and now >= (job.expires or 0)
        ]

    def step(
        self, may_start: Callable[[Job], bool], frames: Callable[[Job], list[bytes]], now: Nanos
    ) -> Job | None:
        """Return a job whose last try has just gone unanswered. It stays in the queue."""
        if (job := self.active) is not None and self._next.passed(now):
            if self._in_gap:
                self._in_gap = False
                job.tries, job.was_sent = job.tries + 1, True
                self.send(frames(job), now)
                self._next.set(self._sent_by + RECEIPT_WITHIN_NS)
                return None
            self.active = None
            if job.tries >= (STOP_TRIES if job.is_stop else TRIES):
                return job
        if self.active is None and self.jobs:
            # Stops take turns, so that a train that does not answer cannot delay another's.
            turns = sorted(
                self.jobs, key=lambda job: (not job.is_stop, job.tries if job.is_stop else -job.tries)
            )
            self.active = next(filter(may_start, turns), None)
            if self.active is not None:
                self._in_gap = True
                self._next.set(now + GAP_NS)
        return None
