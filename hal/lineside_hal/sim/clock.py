"""A simulated board's own clock, which a fault can put out of step with the world's."""

import math
from collections.abc import Callable

from lineside_hal.ports import Nanos
from lineside_hal.sim.scheduler import Scheduler


class Clock:
    """A simulated board's own clock, which a fault can make run fast, run slow or jump."""

    def __init__(self, scheduler: Scheduler) -> None:
        self.is_true = True
        self._scheduler = scheduler
        self._rates: list[float] = []
        self._rate = 1.0
        self._since: Nanos = 0
        self._read: Nanos = 0
        """What it read then."""

    def __call__(self) -> Nanos:
        return self._scheduler.now if self.is_true else self.reading_at(self._scheduler.now)

    def reading_at(self, at: Nanos) -> Nanos:
        return self._read + math.floor((at - self._since) * self._rate)

    def time_of(self, reading: Nanos) -> Nanos:
        """Return the true time at which the clock will read that, or just after."""
        at = self._since + math.ceil((reading - self._read) / self._rate)
        while self.reading_at(at) < reading:
            at += 1
        return at

    def upset(self, rate: float, jump_ns: Nanos) -> Callable[[], None]:
        """Make the clock wrong, and return what mends it.

        Once mended it runs true again, but keeps what it gained or lost: it never goes back.
        """
        self._rates.append(rate)
        self._rebase(jump_ns)

        def mend() -> None:
            self._rates.remove(rate)
            self._rebase(0)

        return mend

    def _rebase(self, jump_ns: Nanos) -> None:
        self._read, self._since = self() + jump_ns, self._scheduler.now
        self._rate, self.is_true = math.prod(self._rates, start=1.0), False
