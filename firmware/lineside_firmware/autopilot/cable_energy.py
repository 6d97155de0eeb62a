"""Cable energy, EC, and station energy, CST (PA-20 to PA-22)."""

from dataclasses import dataclass
from typing import Annotated

from lineside_firmware.autopilot.signals import SQUELCH_HOLD_NS, Flag, Line
from lineside_firmware.blocks import Debounce
from lineside_firmware.runtime import AlarmDelays, Controller, Kept, Params, Phrase, Priority, alarm
from lineside_hal.ports import MS, DigitalIn, Nanos

STATION_NS = 3500 * MS
"""Station energy comes once the train has been braked at a platform for this long."""
AM_HOLD_NS = 70 * MS
"""Cable energy outlasts a gap in the AM tone that is shorter than this."""


@dataclass(frozen=True)
class CableEnergyPorts:
    """The ports of `cable-energy`."""

    zr: DigitalIn
    am: DigitalIn
    od: DigitalIn
    og: DigitalIn
    squelch: DigitalIn
    brake_applied: DigitalIn
    cst: Flag
    ec: Line


class CableEnergy(Controller):
    """Keeps the pilot armed for as long as the carpet gives the train authority."""

    ports: CableEnergyPorts
    params: Params
    STATE_VERSION = 1

    _carrier_hold: Annotated[Debounce, Kept("carrier_hold")]
    _authority_hold: Annotated[Debounce, Kept("authority_hold")]
    _at_platform: Annotated[Debounce, Kept("at_platform")]
    _cst: Annotated[bool, Kept("cst")]
    _ec: Annotated[bool, Kept("ec")]

    @classmethod
    def alarm_delays(cls, params: Params) -> AlarmDelays:
        return AlarmDelays()

    def start(self, now: Nanos) -> None:
        self._carrier_hold = Debounce(self.wake_at, 0, SQUELCH_HOLD_NS)
        self._authority_hold = Debounce(self.wake_at, 0, AM_HOLD_NS)
        self._at_platform = Debounce(self.wake_at, STATION_NS)
        self._cst = self._ec = False

    def step(self, now: Nanos) -> None:
        """Hold energy while the carpet grants it; only a re-arm zone can restore it."""
        ports = self.ports
        has_carrier = self._carrier_hold(ports.squelch.value, now)
        may_run = self._authority_hold(ports.am.value, now)
        rearming = ports.squelch.value and ports.zr.value
        stands = rearming and (ports.od.value or ports.og.value) and ports.brake_applied.value

        self._cst = self._at_platform(stands, now) or (self._cst and has_carrier and ports.zr.value)
        ec = self._cst or (rearming and ports.am.value) or (self._ec and has_carrier and may_run)
        if self._ec and not ec:
            self._energy_lost(has_carrier)
        self._ec = ec
        ports.cst.set(self._cst)
        ports.ec.set(ec)

    @alarm(
        "energy-lost",
        code=0x200003,
        priority=Priority.HIGH,
        title=Phrase("Cable energy was lost", "Pérdida de energía cable"),
    )
    def _energy_lost(self, has_carrier: bool) -> str:
        """Cable energy has fallen, because the carrier or the AM tone has gone."""
        return f"cable energy fell, with no {'AM' if has_carrier else 'carrier'}"
