"""The measurements that go on all the time (TT-21, TT-27)."""

import math
from collections.abc import Callable
from typing import Annotated

from lineside_firmware.blocks import Debounce, WakeAt, Window
from lineside_firmware.runtime import Kept, Part
from lineside_firmware.tren_tierra.alarms import Alarm
from lineside_firmware.tren_tierra.supervision.ports import SupervisionPorts, TransceiverPorts
from lineside_firmware.tren_tierra.supervision.settings import SupervisionParams, TransceiverParams
from lineside_hal.ports import DigitalIn, Nanos, from_s

MIN_VSWR_POWER_W = 0.2
MAX_VSWR = 99.0


def vswr(forward_w: float | None, reflected_w: float | None) -> float | None:
    """Return an antenna's voltage standing wave ratio, or None if a reading is missing."""
    if forward_w is None or reflected_w is None:
        return None
    if forward_w < MIN_VSWR_POWER_W:
        return 1.0  # The ratio of two zeros says nothing about the antenna, and alarm 1 is up.
    reflection = math.sqrt(max(reflected_w, 0) / forward_w)
    return min((1 + reflection) / (1 - reflection), MAX_VSWR) if reflection < 1 else MAX_VSWR


class _ContactWatch(Part):
    """Raises an alarm while a contact or a detector is in the wrong state."""

    _debounce: Annotated[Debounce, Kept("debounce")]

    def __init__(self, alarm: Alarm, port: str, is_wrong: Callable[[], bool], debounce: Debounce) -> None:
        self.alarm = alarm
        self.port = port
        self._is_wrong = is_wrong
        self._debounce = debounce

    def is_up(self, now: Nanos) -> bool:
        return self._debounce(self._is_wrong(), now)


class _LimitWatch(Part):
    """Raises an alarm while a measurement is out of its limits, or is missing."""

    _window: Annotated[Window, Kept("window")]
    _debounce: Annotated[Debounce, Kept("debounce")]

    def __init__(
        self, alarm: Alarm, port: str, measure: Callable[[], float | None], window: Window, debounce: Debounce
    ) -> None:
        self.alarm = alarm
        self.port = port
        self._measure = measure
        self._window = window
        self._debounce = debounce

    def is_up(self, now: Nanos) -> bool:
        return self._debounce(self._window(self._measure()), now)


class Monitor(Part):
    """Watches a post's transceivers, supplies, door and temperature."""

    _watches: Annotated[dict[str, _ContactWatch | _LimitWatch], Kept("watches")]
    """Each is named for its port. A squelch has a second one, for a reading that has failed."""

    def __init__(self, ports: SupervisionPorts, params: SupervisionParams, wake_at: WakeAt) -> None:
        self._wake_at = wake_at
        self._debounce_ns = from_s(params.debounce_s)
        self._watches = {}
        self._watch_transceiver("", ports, params)
        for name, extra in ports.transceivers.items():
            self._watch_transceiver(f"{name}_", extra, params.transceivers[name])
            max_open_s = params.transceivers[name].max_squelch_open_s
            self._watch_squelch(f"{name}_squelch_open", extra.squelch_open, max_open_s)
        supply = Window(params.min_supply_v, params.max_supply_v, hysteresis=params.voltage_hysteresis_v)
        self._watch_limit(Alarm.SUPPLY, "supply_v", lambda: ports.supply_v.value, supply)
        battery = Window(params.min_battery_v, hysteresis=params.voltage_hysteresis_v)
        self._watch_limit(Alarm.SUPPLY, "battery_v", lambda: ports.battery_v.value, battery)
        self._watch_contact(Alarm.MAINS, "mains_ok", ports.mains_ok)
        self._watch_contact(Alarm.DOOR, "door_closed", ports.door_closed)
        if (sensor := ports.temperature_c) is not None:
            limits = params.temperature_window()
            self._watch_limit(Alarm.TEMPERATURE, "temperature_c", lambda: sensor.value, limits)

    def step(self, now: Nanos) -> dict[Alarm, str]:
        """Return each alarm that is up, with a port that caused it."""
        return {watch.alarm: watch.port for watch in self._watches.values() if watch.is_up(now)}

    def _watch_transceiver(
        self, prefix: str, ports: SupervisionPorts | TransceiverPorts, params: TransceiverParams
    ) -> None:
        forward, reflected = ports.forward_w, ports.reflected_w
        power = Window(params.min_forward_w, hysteresis=params.power_hysteresis_w)
        self._watch_limit(Alarm.RF_POWER, f"{prefix}forward_w", lambda: forward.value, power)
        ratio = Window(high=params.max_vswr, hysteresis=params.vswr_hysteresis)
        self._watch_limit(
            Alarm.ANTENNA, f"{prefix}reflected_w", lambda: vswr(forward.value, reflected.value), ratio
        )

    def _watch_squelch(self, port: str, squelch: DigitalIn, max_open_s: float) -> None:
        # A squelch that never closes is being held open by noise.
        stuck = Debounce(self._wake_at, from_s(max_open_s), self._debounce_ns)
        self._watches[port] = _ContactWatch(Alarm.RECEIVER_NOISE, port, lambda: squelch.value, stuck)
        self._watches[f"{port} failed"] = _ContactWatch(
            Alarm.RECEIVER_NOISE, port, lambda: not squelch.valid, self._new_debounce()
        )

    def _watch_limit(
        self, alarm: Alarm, port: str, measure: Callable[[], float | None], window: Window
    ) -> None:
        self._watches[port] = _LimitWatch(alarm, port, measure, window, self._new_debounce())

    def _watch_contact(self, alarm: Alarm, port: str, contact: DigitalIn) -> None:
        """Watch a contact that is closed while all is well."""
        self._watches[port] = _ContactWatch(alarm, port, lambda: not contact.value, self._new_debounce())

    def _new_debounce(self) -> Debounce:
        return Debounce(self._wake_at, self._debounce_ns, self._debounce_ns)
