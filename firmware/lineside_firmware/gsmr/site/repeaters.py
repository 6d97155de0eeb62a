"""Raises an alarm for each repeater on a master unit's star of fibres (GR-5)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from lineside_firmware.blocks import Debounce
from lineside_firmware.gsmr.site.alarms import Alarms, Equipment
from lineside_firmware.runtime import AlarmDelays, Controller, Kept, Params
from lineside_hal.ports import DigitalIn, Nanos, Safe, StateOut, from_s


@dataclass(frozen=True)
class RepeaterPorts:
    """The ports of `repeater-alarms`."""

    master_unit_ok: DigitalIn
    repeaters: Mapping[str, Equipment]
    repeater_alarms: Annotated[StateOut[str], Safe("")]


class RepeaterParams(Params):
    """The settings of `repeater-alarms`."""

    repeaters: list[str] = Field(default=["for1"], min_length=1, max_length=64)
    """The repeaters' names. Each has a port `NAME_ok`, and an alarm of that name."""
    fail_s: float = Field(default=1, ge=0, le=60)
    """A repeater or master unit has failed when its contact has been open for this long."""


class RepeaterAlarms(Controller):
    """Watches the contact of the master unit, and that of each repeater."""

    ports: RepeaterPorts
    params: RepeaterParams

    STATE_VERSION = 1
    _failed: Annotated[dict[str, Debounce], Kept("failed")]
    _alarms: Annotated[Alarms, Kept("alarms")]

    @classmethod
    def alarm_delays(cls, params: RepeaterParams) -> AlarmDelays:
        return AlarmDelays(inputs_s=params.fail_s)

    def start(self, now: Nanos) -> None:
        self._contacts = {"master-unit": self.ports.master_unit_ok}
        self._contacts |= {name: each.ok for name, each in self.ports.repeaters.items()}
        self._failed = {name: Debounce(self.wake_at, from_s(self.params.fail_s)) for name in self._contacts}
        self._alarms = Alarms(self.ports.repeater_alarms, self.wake_at, self.log)

    def step(self, now: Nanos) -> None:
        failed = [name for name, ok in self._contacts.items() if self._failed[name](not ok.value, now)]
        self._alarms.update(dict.fromkeys(failed, "it has failed, or cannot be reached"), now)
