"""The supervision of the PA-CMC block's power supplies (PA-26)."""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

from lineside_firmware.autopilot.signals import Flag
from lineside_firmware.runtime import AlarmDelays, Controller, Kept, Params, Phrase, Priority, alarm, event
from lineside_hal.ports import AnalogIn, Nanos


class Supply(NamedTuple):
    """One power supply and its limits."""

    name: str
    low_v: float
    high_v: float


SUPPLIES = {
    "train_line_v": Supply("train line", 55, 85),
    "supply_24_v": Supply("24 V supply", 21.6, 28.8),
    "supply_5_v": Supply("5 V supply", 4.6, 5.4),
    "safety_15_v": Supply("15 V safety supply", 14.8, 15.2),
}
"""Each supply, by the port that measures it."""


@dataclass(frozen=True)
class SupplyPorts:
    """The ports of `supply-monitor`."""

    train_line_v: AnalogIn
    supply_24_v: AnalogIn
    supply_5_v: AnalogIn
    safety_15_v: AnalogIn
    supplies_ok: Flag
    safety_supply_ok: Flag


class SupplyMonitor(Controller):
    """Compares each of the four supplies with its limits."""

    ports: SupplyPorts
    params: Params
    STATE_VERSION = 1

    _within_limits: Annotated[dict[str, bool], Kept("within_limits")]
    """Whether each supply is good, by the port that measures it."""

    @classmethod
    def alarm_delays(cls, params: Params) -> AlarmDelays:
        return AlarmDelays()

    def start(self, now: Nanos) -> None:
        self._within_limits = dict.fromkeys(SUPPLIES, True)

    def step(self, now: Nanos) -> None:
        ports = self.ports
        for port, (name, low_v, high_v) in SUPPLIES.items():
            volts = getattr(ports, port).value
            good = volts is not None and low_v <= volts <= high_v
            if good != self._within_limits[port]:
                self._within_limits[port] = good
                if good:
                    self._supply_restored(name)
                else:
                    self._supply_failed(name, volts, low_v, high_v)
        ports.supplies_ok.set(all(self._within_limits.values()))
        ports.safety_supply_ok.set(self._within_limits["safety_15_v"])

    @alarm(
        "supply-fault",
        code=0x200005,
        priority=Priority.HIGH,
        title=Phrase("Supply out of limits", "Alimentación fuera de límites"),
        subject="the {supply}",
        ended_by="supply-restored",
    )
    def _supply_failed(self, supply: str, volts: float | None, low_v: float, high_v: float) -> str:
        """A supply is outside its limits or has no valid reading, so no departure is authorised."""
        found = "has no valid reading" if volts is None else f"is at {volts:.2f} V"
        return f"the {supply} {found}; allowed: {low_v} to {high_v} V"

    @event("supply-restored", subject="the {supply}")
    def _supply_restored(self, supply: str) -> str:
        """A supply is back within its limits."""
        return f"the {supply} is back within its limits"
