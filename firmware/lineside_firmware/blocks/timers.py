"""Timers. Each asks the runtime for a cycle at its deadline, so the board's period does not blur it."""

from collections.abc import Callable
from typing import Annotated

from lineside_firmware.runtime import Kept, Part
from lineside_hal.ports import Nanos

WakeAt = Callable[[Nanos], None]


class Debounce(Part):
    """Follows its input once that has held for `on_ns` when true, or `off_ns` when false."""

    value: Annotated[bool, Kept("value")]
    _due: Annotated[Nanos | None, Kept("due")]

    def __init__(self, wake_at: WakeAt, on_ns: Nanos, off_ns: Nanos = 0) -> None:
        self.value = False
        self._wake_at = wake_at
        self._on_ns = on_ns
        self._off_ns = off_ns
        self._due = None

    def __call__(self, value: bool, now: Nanos) -> bool:
        if value == self.value:
            self._due = None
            return value
        if self._due is None:
            self._due = now + (self._on_ns if value else self._off_ns)
        if now >= self._due:
            self.value, self._due = value, None
        else:
            self._wake_at(self._due)
        return self.value


class Deadline(Part):
    """A moment to wait for. Call `passed` in every step of the wait."""

    _due: Annotated[Nanos, Kept("due")]

    def __init__(self, wake_at: WakeAt) -> None:
        self._wake_at = wake_at
        self._due = 0

    def set(self, due: Nanos) -> None:
        self._due = due
        self._wake_at(due)

    def passed(self, now: Nanos) -> bool:
        if now < self._due:
            self._wake_at(self._due)
        return now >= self._due
