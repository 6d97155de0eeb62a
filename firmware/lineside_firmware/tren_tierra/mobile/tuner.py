"""Follows the best of the band's three ground frequencies (TT-41)."""

import math

from lineside_firmware.blocks import Debounce, WakeAt
from lineside_firmware.tren_tierra.mobile.settings import MobileParams, MobilePorts
from lineside_hal.ports import Nanos, from_s

WEAK_DB = 3
"""So near the squelch, the next fade would break the call. Any better frequency is then taken."""


class Tuner:
    """A level that cannot be read counts as no signal."""

    def __init__(self, ports: MobilePorts, params: MobileParams, wake_at: WakeAt) -> None:
        self.channel = 0
        self._levels = (ports.f1_dbm, ports.f2_dbm, ports.f3_dbm)
        self._params = params
        self._heard = Debounce(wake_at, on_ns=0, off_ns=from_s(params.lost_coverage_s))
        self._lost = Debounce(wake_at, on_ns=0, off_ns=from_s(params.lost_coverage_s))

    @property
    def hears(self) -> bool:
        """Whether any post has lately been heard. That is worth a try, even before coverage is shown."""
        return self._heard.value

    def step(self, now: Nanos) -> bool:
        """Return whether there is coverage."""
        least_dbm = self._params.min_signal_dbm
        levels = [-math.inf if port.value is None else port.value for port in self._levels]
        best, own = max(levels), levels[self.channel]
        margin_db = 0 if own < least_dbm + WEAK_DB else self._params.hysteresis_db
        if best >= least_dbm and best > own + margin_db:
            self.channel = levels.index(best)
        heard = self._heard(best >= least_dbm, now)
        # At the edge of coverage, it is back only once the signal holds.
        return not self._lost(not heard or (self._lost.value and best < least_dbm), now)
