"""Times how long a condition in a plant lasts."""

from lineside_hal.ports import Nanos


class Stopwatch:
    def __init__(self) -> None:
        self._since: Nanos | None = None
        self._longest: Nanos = 0

    def update(self, holds: bool, now: Nanos) -> None:
        self._longest = self.longest(now)
        if not holds:
            self._since = None
        elif self._since is None:
            self._since = now

    def longest(self, now: Nanos) -> Nanos:
        """The longest unbroken spell, counting one that is still going on."""
        return self._longest if self._since is None else max(self._longest, now - self._since)
