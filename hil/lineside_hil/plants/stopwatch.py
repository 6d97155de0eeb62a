"""Times how long a condition in a plant lasts."""

from lineside_hal.ports import Nanos


class Stopwatch:
    def __init__(self) -> None:
        self._holds = False
        self._since: Nanos = 0
        self._ended: Nanos | None = None
        self._longest: Nanos = 0

    def update(self, holds: bool, now: Nanos) -> None:
        self._longest = self.longest(now)
        # A gap of no length is only the order in which one instant was worked out.
        if holds and not self._holds and now != self._ended:
            self._since = now
        elif self._holds and not holds:
            self._ended = now
        self._holds = holds

    def longest(self, now: Nanos) -> Nanos:
        """Return the longest unbroken spell, counting one that is still going on."""
        return max(self._longest, now - self._since) if self._holds else self._longest
