"""The quality of a path: how free of micro-cuts it has lately been (TT-12)."""

import math
from typing import Annotated

from lineside_firmware.blocks import Debounce, WakeAt
from lineside_firmware.runtime import Kept, Part
from lineside_hal.ports import MS, Nanos

MIN_PRESENCE_NS = 100 * MS
RISE_NS = 220 * MS
FALL_NS = 1000 * MS


class Quality(Part):
    """A path's quality, from 0 for a signal that has long been absent to 1 for one long present.

    The value is exact, however far apart the steps are.
    """

    _present: Annotated[Debounce, Kept("present")]
    _value: Annotated[float, Kept("value")]
    _updated_at: Annotated[Nanos, Kept("updated_at")]

    def __init__(self, wake_at: WakeAt, now: Nanos) -> None:
        self._present = Debounce(wake_at, on_ns=MIN_PRESENCE_NS)
        self._value = 0.0
        self._updated_at = now

    def __call__(self, present: bool, now: Nanos) -> float:
        target, time_constant_ns = (1, RISE_NS) if self._present.value else (0, FALL_NS)
        self._value = target + (self._value - target) * math.exp((self._updated_at - now) / time_constant_ns)
        self._updated_at = now
        self._present(present, now)
        return self._value
