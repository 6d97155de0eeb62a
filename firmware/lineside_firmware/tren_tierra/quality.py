"""How free of micro-cuts a path has lately been (TT-12)."""

import math

from lineside_firmware.blocks import Debounce, WakeAt
from lineside_hal.ports import MS, Nanos

MIN_PRESENCE_NS = 100 * MS
RISE_NS = 220 * MS
FALL_NS = 1000 * MS


class Quality:
    """From 0, long absent, to 1, long present. Exact however far apart the steps are."""

    def __init__(self, wake_at: WakeAt, now: Nanos) -> None:
        self._present = Debounce(wake_at, on_ns=MIN_PRESENCE_NS)
        self._value = 0.0
        self._at = now

    def __call__(self, present: bool, now: Nanos) -> float:
        target, constant_ns = (1, RISE_NS) if self._present.value else (0, FALL_NS)
        self._value = target + (self._value - target) * math.exp((self._at - now) / constant_ns)
        self._at = now
        self._present(present, now)
        return self._value
