"""Watches a site's rectifiers, inverter and battery, and reports how long the battery would last (GR-2)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from lineside_firmware.blocks import HOUR, Debounce, Window
from lineside_firmware.gsmr.site.alarms import Alarms, Equipment
from lineside_firmware.gsmr.site.gauge import Gauge, GaugeParams
from lineside_firmware.runtime import AlarmDelays, Controller, Event, Kept
from lineside_hal.ports import SECOND, AnalogIn, DigitalIn, Nanos, Safe, StateOut

TRANSFER_NS = 10 * SECOND
"""A change of supply stops the rectifiers for less than this time, and must not raise their alarms."""
LEAST_LOAD_A = LEAST_V = 1
"""A working site never reads less than these, so a lower reading means that a transducer has failed."""
LOAD_SMOOTHING_H = 1 / 120
"""The load is averaged over half a minute, so that the reported autonomy is steady."""
LOW_HYSTERESIS_MIN = 5
WEAK_HYSTERESIS = 0.05


@dataclass(frozen=True)
class BatteryPorts:
    """The ports of `site-battery`."""

    battery_v: AnalogIn
    """The battery's voltage, without its minus sign."""
    battery_a: AnalogIn
    """The current into the battery. It is negative in a discharge."""
    load_a: AnalogIn
    rectifiers: Mapping[str, Equipment]
    inverter_ok: DigitalIn

    autonomy_min: Annotated[StateOut[float | None], Safe(None)]
    battery_alarms: Annotated[StateOut[str], Safe("")]


class BatteryParams(GaugeParams):
    """The settings of `site-battery`."""

    rectifiers: list[str] = Field(default=["rectifier1", "rectifier2"], min_length=1, max_length=8)
    """The rectifiers' names. Each has a port `NAME_ok`, and an alarm of that name."""
    low_min: float = Field(default=60, ge=0, le=1440)
    """The alarm `battery-low` is raised when the autonomy falls below this many minutes."""
    weak_share: float = Field(default=0.8, ge=0, le=1)
    """The alarm `battery-weak` is raised when a discharge shows less than this share of the capacity."""


class SiteBattery(Controller):
    """Reports the battery's autonomy, which is unknown while any reading is missing, and raises alarms."""

    ports: BatteryPorts
    params: BatteryParams

    STATE_VERSION = 1
    _gauge: Annotated[Gauge, Kept("gauge")]
    _load_w: Annotated[float | None, Kept("load_w")]
    """The smoothed load. It is None until the first reading."""
    _read_at: Annotated[Nanos, Kept("read_at")]
    _discharging: Annotated[Debounce, Kept("discharging")]
    _rectifier_stopped: Annotated[dict[str, Debounce], Kept("rectifier_stopped")]
    _low: Annotated[Window, Kept("low")]
    _weak: Annotated[Window, Kept("weak")]
    _alarms: Annotated[Alarms, Kept("alarms")]

    @classmethod
    def alarm_delays(cls, params: BatteryParams) -> AlarmDelays:
        return AlarmDelays(answers_s=TRANSFER_NS / SECOND)

    def is_due_to_held_outputs(self, alarm: Event) -> bool:
        """While both contactors are held open, the rectifiers stop and the battery carries the site."""
        return alarm.subject in ("on-battery", *self.ports.rectifiers)

    def start(self, now: Nanos) -> None:
        self._gauge = Gauge(self.params)
        self._load_w = None
        self._read_at = now
        self._discharging = Debounce(self.wake_at, TRANSFER_NS)
        self._rectifier_stopped = {
            name: Debounce(self.wake_at, TRANSFER_NS) for name in self.ports.rectifiers
        }
        self._low = Window(self.params.low_min, hysteresis=LOW_HYSTERESIS_MIN)
        self._weak = Window(self.params.weak_share, hysteresis=WEAK_HYSTERESIS)
        self._alarms = Alarms(self.ports.battery_alarms, self.wake_at, self.log)

    def step(self, now: Nanos) -> None:
        ports = self.ports
        causes: dict[str, str] = {}
        volts, amps, load_a = ports.battery_v.value, ports.battery_a.value, ports.load_a.value
        minutes = None
        if volts is None or amps is None or load_a is None or load_a < LEAST_LOAD_A or volts < LEAST_V:
            causes["battery-unread"] = "a reading is missing, or shows no load"
        else:
            minutes = self._measure(volts, amps, load_a, now)
        ports.autonomy_min.set(minutes)

        if self._discharging(amps is not None and amps < -self.params.trickle_a, now):
            causes["on-battery"] = "the battery is discharging"
        if minutes is not None and self._low(minutes):
            causes["battery-low"] = f"{minutes:g} min are left"
        if self._weak(self._gauge.health):
            causes["battery-weak"] = f"it has {self._gauge.health:.0%} of its capacity"
        for name, rectifier in ports.rectifiers.items():
            if self._rectifier_stopped[name](not rectifier.ok.value, now):
                causes[name] = "it gives nothing"
        if not ports.inverter_ok.value:
            causes["inverter"] = "the repeaters have no supply"
        self._alarms.update(causes, now)

    def _measure(self, volts: float, amps: float, load_a: float, now: Nanos) -> float | None:
        """Give the gauge a reading, and return the autonomy in whole minutes if it is known."""
        if now - self._read_at > TRANSFER_NS:
            # Any amount of charge may have been drawn while there were no readings.
            self._gauge.forget()
        hours = min(now - self._read_at, TRANSFER_NS) / HOUR
        self._read_at = now
        self._gauge.update(volts, amps, hours)
        last_w = volts * load_a if self._load_w is None else self._load_w
        self._load_w = last_w + (volts * load_a - last_w) * min(1, hours / LOAD_SMOOTHING_H)
        autonomy_h = self._gauge.autonomy_h(self._load_w)
        return None if autonomy_h is None else float(round(60 * autonomy_h))
