"""The measurements that go on all the time (TT-21, TT-27)."""

import math
from collections.abc import Callable
from typing import NamedTuple

from lineside_firmware.blocks import Debounce, WakeAt, Window
from lineside_firmware.tren_tierra.alarms import Alarm
from lineside_firmware.tren_tierra.supervision.ports import SupervisionPorts, TransceiverPorts
from lineside_firmware.tren_tierra.supervision.settings import SupervisionParams, TransceiverParams
from lineside_hal.ports import AnalogIn, DigitalIn, Nanos, from_s

MIN_VSWR_POWER_W = 0.2
MAX_VSWR = 99.0


def vswr(forward_w: float | None, reflected_w: float | None) -> float | None:
    if forward_w is None or reflected_w is None:
        return None
    if forward_w < MIN_VSWR_POWER_W:
        return 1.0  # The ratio of two zeros says nothing about the antenna, and alarm 1 is up.
    reflection = math.sqrt(max(reflected_w, 0) / forward_w)
    return min((1 + reflection) / (1 - reflection), MAX_VSWR) if reflection < 1 else MAX_VSWR


class _Watch(NamedTuple):
    alarm: Alarm
    what: str
    failing: Callable[[], bool]
    debounce: Debounce


class Monitor:
    """A reading that is missing counts as out of limits."""

    def __init__(self, ports: SupervisionPorts, params: SupervisionParams, wake_at: WakeAt) -> None:
        self._wake_at = wake_at
        self._debounce_ns = from_s(params.debounce_s)
        self._watches: list[_Watch] = []
        self._transceiver("", ports, params)
        for name, extra in ports.transceivers.items():
            self._transceiver(f"{name}_", extra, params.transceivers[name])
            self._squelch(name, extra.squelch_open, params.transceivers[name].max_squelch_open_s)
        supply = Window(params.min_supply_v, params.max_supply_v, hysteresis=params.voltage_hysteresis_v)
        self._limit(Alarm.SUPPLY, "supply_v", ports.supply_v, supply)
        battery = Window(params.min_battery_v, hysteresis=params.voltage_hysteresis_v)
        self._limit(Alarm.SUPPLY, "battery_v", ports.battery_v, battery)
        self._watch(Alarm.MAINS, "mains_ok", lambda: not ports.mains_ok.value)
        self._watch(Alarm.DOOR, "door_closed", lambda: not ports.door_closed.value)
        if ports.temperature_c is not None:
            self._limit(Alarm.TEMPERATURE, "temperature_c", ports.temperature_c, params.temperature_window())

    def step(self, now: Nanos) -> dict[Alarm, str]:
        """Return each alarm that is up, with a port that caused it."""
        return {alarm: what for alarm, what, failing, debounce in self._watches if debounce(failing(), now)}

    def _transceiver(
        self, prefix: str, ports: SupervisionPorts | TransceiverPorts, params: TransceiverParams
    ) -> None:
        forward, reflected = ports.forward_w, ports.reflected_w
        power = Window(params.min_forward_w, hysteresis=params.power_hysteresis_w)
        self._limit(Alarm.RF_POWER, f"{prefix}forward_w", forward, power)
        match = Window(high=params.max_vswr, hysteresis=params.vswr_hysteresis)
        self._watch(
            Alarm.ANTENNA, f"{prefix}reflected_w", lambda: match(vswr(forward.value, reflected.value))
        )

    def _squelch(self, name: str, squelch: DigitalIn, max_open_s: float) -> None:
        """A squelch that never closes is being held open by noise."""
        stuck = Debounce(self._wake_at, from_s(max_open_s), self._debounce_ns)
        what = f"{name}_squelch_open"
        self._watches.append(_Watch(Alarm.RECEIVER_NOISE, what, lambda: squelch.value, stuck))
        self._watch(Alarm.RECEIVER_NOISE, what, lambda: not squelch.valid)

    def _limit(self, alarm: Alarm, what: str, port: AnalogIn, window: Window) -> None:
        self._watch(alarm, what, lambda: window(port.value))

    def _watch(self, alarm: Alarm, what: str, failing: Callable[[], bool]) -> None:
        debounce = Debounce(self._wake_at, self._debounce_ns, self._debounce_ns)
        self._watches.append(_Watch(alarm, what, failing, debounce))
