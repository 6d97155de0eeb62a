"""The power unit's controller, and its alarm (TT-50, TT-51)."""

from typing import Annotated

from lineside_firmware.blocks import Debounce, Window
from lineside_firmware.runtime import AlarmDelays, Controller, Event, Kept, Phrase, Priority, alarm, event
from lineside_firmware.tren_tierra.power.charger import Charger
from lineside_firmware.tren_tierra.power.load_switch import LoadSwitch
from lineside_firmware.tren_tierra.power.settings import PowerParams, PowerPorts
from lineside_hal.ports import Nanos, from_s

LOAD = "load"
"""The source of the alarm for a load that is off. Every other source is a port."""


class PowerUnit(Controller):
    """Charges a fixed post's battery, and cuts its load at too low or too high a voltage.

    A reading that is missing raises the alarm and ends a fast charge. It moves the load neither way.
    """

    STATE_VERSION = 1

    ports: PowerPorts
    params: PowerParams

    _charger: Annotated[Charger, Kept("charger")]
    _load: Annotated[LoadSwitch, Kept("load")]
    _windows: Annotated[dict[str, Window], Kept("windows")]
    """The limits of each reading, by its port."""
    _alarms: Annotated[dict[str, Debounce], Kept("alarms")]
    """Whether each source of the alarm is up."""

    @classmethod
    def alarm_delays(cls, params: PowerParams) -> AlarmDelays:
        return AlarmDelays(inputs_s=params.debounce_s)

    def is_due_to_held_outputs(self, alarm: Event) -> bool:
        """A load that is fit to be connected stays off while the relay gets no pulse."""
        return alarm.subject == LOAD and self._load.should_connect

    def start(self, now: Nanos) -> None:
        params, debounce_ns = self.params, from_s(self.params.debounce_s)
        self._charger = Charger(self.ports, params, self.wake_at, self.log)
        self._load = LoadSwitch(self.ports, params, self.wake_at, self.log)
        self._windows = {
            "converter_v": Window(
                params.min_converter_v, params.max_converter_v, hysteresis=params.hysteresis_v
            ),
            "battery_v": Window(params.min_battery_v, hysteresis=params.hysteresis_v),
            # The current has no limits, but it must have a reading.
            "charge_a": Window(hysteresis=0),
        }
        self._alarms = {
            source: Debounce(self.wake_at, debounce_ns, debounce_ns) for source in (*self._windows, LOAD)
        }

    def step(self, now: Nanos) -> None:
        converter_v = self.ports.converter_v.value
        converter_too_high = converter_v is not None and converter_v > self.params.max_converter_v
        self._charger.step(converter_too_high, now)
        self._load.step(converter_too_high, now)
        self._raise_alarms(now)

    def _raise_alarms(self, now: Nanos) -> None:
        failing = {port: window(getattr(self.ports, port).value) for port, window in self._windows.items()}
        failing[LOAD] = self._load.is_off
        for source, debounce in self._alarms.items():
            was_up = debounce.value
            is_up = debounce(failing[source], now)
            if is_up and not was_up:
                self._alarm_raised(source)
            elif was_up and not is_up:
                self._alarm_cleared(source)
        self.ports.alarm.set(any(debounce.value for debounce in self._alarms.values()))

    @alarm(
        "power-alarm",
        code=0x100005,
        priority=Priority.MEDIUM,
        title=Phrase("Power unit", "Unidad rectificadora"),
        subject="{source}",
        ended_by="power-alarm-cleared",
    )
    def _alarm_raised(self, source: str) -> str:
        """A reading of a power unit is out of its limits or has failed, or the unit's load is off."""
        return f"{source} is {'off' if source == LOAD else 'out of limits, or unread'}"

    @event("power-alarm-cleared", subject="{source}")
    def _alarm_cleared(self, source: str) -> str:
        """That reading, or the load, is normal again."""
        return f"{source} is normal"
