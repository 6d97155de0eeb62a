"""Two out of two."""

from typing import Annotated, Generic, TypeVar

from lineside_firmware.blocks.timers import WakeAt
from lineside_firmware.runtime import Kept, Part
from lineside_hal.ports import Nanos

T = TypeVar("T")


class TwoOutOfTwo(Part, Generic[T]):
    """Gives a value only when both channels give it. None is a channel that is silent, and gives `safe`.

    Two channels never change at the same instant. So the last value that they agreed on may stand for
    `grace_ns` while they differ. Give no grace to a value whose withdrawal is urgent.
    """

    value: Annotated[T, Kept("value")]
    _differed_at: Annotated[Nanos | None, Kept("differed_at")]

    def __init__(self, wake_at: WakeAt, safe: T, grace_ns: Nanos = 0) -> None:
        self.value = self._safe = safe
        self._wake_at = wake_at
        self._grace_ns = grace_ns
        self._differed_at = None

    def __call__(self, first: T | None, second: T | None, now: Nanos) -> T:
        if first is None or second is None:
            self.value, self._differed_at = self._safe, None
        elif first == second:
            self.value, self._differed_at = first, None
        else:
            if self._differed_at is None:
                self._differed_at = now
            if now - self._differed_at >= self._grace_ns:
                self.value = self._safe
            else:
                self._wake_at(self._differed_at + self._grace_ns)
        return self.value

    def discord_ns(self, now: Nanos) -> Nanos:
        """For how long the channels have differed. A long time means that one of them is faulty."""
        return 0 if self._differed_at is None else now - self._differed_at
