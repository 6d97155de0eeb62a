"""Watches a site's rectifiers, inverter and battery, and says how long that would last (GR-2)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from lineside_firmware.blocks import HOUR, Debounce, Window
from lineside_firmware.gsmr.site.alarms import Alarms, Equipment
from lineside_firmware.gsmr.site.gauge import Gauge, GaugeParams
from lineside_firmware.runtime import Controller
from lineside_hal.ports import SECOND, AnalogIn, DigitalIn, Nanos, Safe, StateOut

TRANSFER_NS = 10 * SECOND
"""A change of supply stops the rectifiers for less than this, and is no alarm of theirs."""
LEAST_LOAD_A = LEAST_V = 1
LOAD_SMOOTHING_H = 1 / 120


@dataclass(frozen=True)
class BatteryPorts:
    battery_v: AnalogIn
    """Without its minus sign."""
    battery_a: AnalogIn
    """Into the battery."""
    load_a: AnalogIn
    rectifiers: Mapping[str, Equipment]
    inverter_ok: DigitalIn

    autonomy_min: Annotated[StateOut[float | None], Safe(None)]
    battery_alarms: Annotated[StateOut[str], Safe("")]


class BatteryParams(GaugeParams):
    rectifiers: list[str] = Field(default=["rectifier1", "rectifier2"], min_length=1, max_length=8)
    low_min: float = Field(default=60, ge=0, le=1440)
    weak_share: float = Field(default=0.8, ge=0, le=1)


class SiteBattery(Controller):
    """With any reading missing, the autonomy is unknown."""

    ports: BatteryPorts
    params: BatteryParams

    def start(self, now: Nanos) -> None:
        self._gauge = Gauge(self.params)
        self._load_w: float | None = None
        self._read_at = now
        self._discharging = Debounce(self.wake_at, TRANSFER_NS)
        self._stopped = {name: Debounce(self.wake_at, TRANSFER_NS) for name in self.ports.rectifiers}
        self._low = Window(self.params.low_min, hysteresis=5)
        self._weak = Window(self.params.weak_share, hysteresis=0.05)
        self._alarms = Alarms(self.ports.battery_alarms, self.wake_at, self.log)

    def step(self, now: Nanos) -> None:
        ports, failing = self.ports, dict[str, str]()
        volts, amps, load_a = ports.battery_v.value, ports.battery_a.value, ports.load_a.value
        minutes = None
        if volts is None or amps is None or load_a is None or load_a < LEAST_LOAD_A or volts < LEAST_V:
            failing["battery-unread"] = "a reading is missing, or shows no load"
        else:
            minutes = self._measure(volts, amps, load_a, now)
        ports.autonomy_min.set(minutes)

        if self._discharging(amps is not None and amps < -self.params.capacity_ah / 100, now):
            failing["on-battery"] = "the battery is discharging"
        if minutes is not None and self._low(minutes):
            failing["battery-low"] = f"{minutes:g} min are left"
        if self._weak(self._gauge.health):
            failing["battery-weak"] = f"it has {self._gauge.health:.0%} of its capacity"
        for name, rectifier in ports.rectifiers.items():
            if self._stopped[name](not rectifier.ok.value, now):
                failing[name] = "it gives nothing"
        if not ports.inverter_ok.value:
            failing["inverter"] = "the repeaters have no supply"
        self._alarms.update(failing, now)

    def _measure(self, volts: float, amps: float, load_a: float, now: Nanos) -> float | None:
        if now - self._read_at > TRANSFER_NS:
            self._gauge.forget()
        hours, self._read_at = min(now - self._read_at, TRANSFER_NS) / HOUR, now
        self._gauge.update(volts, amps, hours)
        last_w = volts * load_a if self._load_w is None else self._load_w
        self._load_w = last_w + (volts * load_a - last_w) * min(1, hours / LOAD_SMOOTHING_H)
        autonomy_h = self._gauge.autonomy_h(self._load_w)
        return None if autonomy_h is None else float(round(60 * autonomy_h))
