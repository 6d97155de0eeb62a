"""Virtual time. It jumps from one event to the next, in an order that never varies."""

import heapq
import itertools
from collections.abc import Callable
from enum import IntEnum

from lineside_hal.ports import Nanos


class Phase(IntEnum):
    """The order of things that happen at the same instant."""

    PLANT = 0
    SIGNALS = 1
    BOARD = 2


class Timer:
    """A callback that has at most one appointment."""

    __slots__ = ("_callback", "_phase", "_scheduler", "due")

    def __init__(self, scheduler: "Scheduler", callback: Callable[[], None], phase: Phase) -> None:
        self._scheduler = scheduler
        self._callback = callback
        self._phase = phase
        self.due: Nanos | None = None

    def set(self, due: Nanos) -> None:
        due = max(due, self._scheduler.now)
        if due != self.due:
            self.due = due
            self._scheduler.at(due, self._fire, self._phase)

    def cancel(self) -> None:
        self.due = None

    def _fire(self) -> None:
        # Appointments that were moved or cancelled stay in the queue, and end here.
        if self.due == self._scheduler.now:
            self.due = None
            self._callback()


class Scheduler:
    """Virtual time, which jumps from one callback that is due to the next."""

    def __init__(self) -> None:
        self.now: Nanos = 0
        self._queue: list[tuple[Nanos, Phase, int, Callable[[], None]]] = []
        self._order = itertools.count()

    def at(self, due: Nanos, callback: Callable[[], None], phase: Phase = Phase.PLANT) -> None:
        if due < self.now:
            raise ValueError(f"{due} ns is in the past: the time is {self.now} ns")
        heapq.heappush(self._queue, (due, phase, next(self._order), callback))

    def timer(self, callback: Callable[[], None], phase: Phase = Phase.PLANT) -> Timer:
        return Timer(self, callback, phase)

    @property
    def next_due(self) -> Nanos | None:
        return self._queue[0][0] if self._queue else None

    def run_until(self, end: Nanos) -> None:
        """Do everything that is due up to and including `end`."""
        queue = self._queue
        while queue and queue[0][0] <= end:
            self.now, _, _, callback = heapq.heappop(queue)
            callback()
        self.now = max(self.now, end)
