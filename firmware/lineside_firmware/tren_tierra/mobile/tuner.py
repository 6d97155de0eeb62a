"""The mobile's choice among the band's three ground frequencies (TT-41)."""

import math
from typing import Annotated

from lineside_firmware.blocks import Debounce, WakeAt
from lineside_firmware.runtime import Kept, Part
from lineside_firmware.tren_tierra.mobile.settings import MobileParams, MobilePorts
from lineside_hal.ports import Nanos, from_s

WEAK_DB = 3
"""Within this margin of the squelch, the next fade would break a call. So any better frequency is taken."""


class Tuner(Part):
    """Follows the best frequency, and judges coverage. A level that cannot be read counts as no signal."""

    channel: Annotated[int, Kept("channel")]
    _post_heard: Annotated[Debounce, Kept("post_heard")]
    _coverage_lost: Annotated[Debounce, Kept("coverage_lost")]

    def __init__(self, ports: MobilePorts, params: MobileParams, wake_at: WakeAt) -> None:
        self.channel = 0
        self._level_ports = (ports.f1_dbm, ports.f2_dbm, ports.f3_dbm)
        self._params = params
        self._post_heard = Debounce(wake_at, on_ns=0, off_ns=from_s(params.lost_coverage_s))
        self._coverage_lost = Debounce(wake_at, on_ns=0, off_ns=from_s(params.lost_coverage_s))

    @property
    def hears_a_post(self) -> bool:
        """Whether any post has lately been heard. It is then worth sending, even before coverage is shown."""
        return self._post_heard.value

    def step(self, now: Nanos) -> bool:
        """Choose the frequency, and return whether there is coverage."""
        squelch_dbm = self._params.min_signal_dbm
        levels_dbm = [-math.inf if port.value is None else port.value for port in self._level_ports]
        best_dbm, tuned_dbm = max(levels_dbm), levels_dbm[self.channel]
        margin_db = 0 if tuned_dbm < squelch_dbm + WEAK_DB else self._params.hysteresis_db
        if best_dbm >= squelch_dbm and best_dbm > tuned_dbm + margin_db:
            self.channel = levels_dbm.index(best_dbm)
        is_heard = self._post_heard(best_dbm >= squelch_dbm, now)
        # At the edge of coverage, the signal must hold without a break before coverage is back.
        is_still_lost = self._coverage_lost.value and best_dbm < squelch_dbm
        return not self._coverage_lost(not is_heard or is_still_lost, now)
