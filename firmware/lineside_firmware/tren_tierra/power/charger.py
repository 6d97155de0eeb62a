"""The choice between a fast charge and a float charge (TT-50)."""

from typing import Annotated

from lineside_firmware.blocks import Deadline, Debounce, WakeAt
from lineside_firmware.runtime import Kept, Log, Part, event
from lineside_firmware.tren_tierra.power.settings import PowerParams, PowerPorts
from lineside_hal.ports import Nanos, from_s

SECONDS_PER_HOUR = 3600


class Charger(Part):
    """Begins a fast charge when mains returns or the button is pressed, and ends it in good time."""

    _mains: Annotated[Debounce, Kept("mains")]
    _charged: Annotated[Debounce, Kept("charged")]
    _time_limit: Annotated[Deadline, Kept("time_limit")]
    _is_charging: Annotated[bool, Kept("charging")]

    def __init__(self, ports: PowerPorts, params: PowerParams, wake_at: WakeAt, log: Log) -> None:
        self._ports = ports
        self._params = params
        self.log = log
        # Mains that is on at the start counts as having returned, since nothing says how long it was off.
        self._mains = Debounce(wake_at, from_s(params.debounce_s))
        self._charged = Debounce(wake_at, from_s(params.charged_s))
        self._time_limit = Deadline(wake_at)
        self._is_charging = False

    def step(self, converter_too_high: bool, now: Nanos) -> None:
        ports = self._ports
        had_mains = self._mains.value
        has_mains = self._mains(ports.mains_ok.value, now)
        is_pressed = ports.charge_button is not None and bool(ports.charge_button.times)
        if has_mains and not self._is_charging and (is_pressed or not had_mains):
            self._is_charging = True
            self._time_limit.set(now + from_s(SECONDS_PER_HOUR * self._params.max_charge_h))
            self._fast_charge_began(by_button=had_mains)

        reason = self._reason_to_end(converter_too_high, now)
        if self._is_charging and reason is not None:
            self._is_charging = False
            self._fast_charge_ended(reason)
        if self._is_charging:
            ports.fast_charge.renew()
        ports.mains_lamp.set(ports.mains_ok.value)
        ports.charge_lamp.set(self._is_charging)

    def _reason_to_end(self, converter_too_high: bool, now: Nanos) -> str | None:
        """Step the timers of a fast charge, and return why it must end, or None if it may go on."""
        ports, params = self._ports, self._params
        volts, amps = ports.battery_v.value, ports.charge_a.value
        is_full = (
            volts is not None and amps is not None and volts >= params.charged_v and amps <= params.charged_a
        )
        is_charged = self._charged(self._is_charging and is_full, now)
        is_overdue = self._is_charging and self._time_limit.passed(now)
        if is_charged:
            return "the battery is charged"
        if not self._mains.value:
            return "mains is off"
        if converter_too_high:
            return "the converter's voltage is too high"
        if None in (volts, amps, ports.converter_v.value):
            return "a reading has failed"
        return f"it has lasted {params.max_charge_h:g} h" if is_overdue else None

    @event("fast-charge")
    def _fast_charge_began(self, by_button: bool) -> str:
        """A power unit has begun a fast charge, because mains is on or its button was pressed."""
        return f"fast charge: {'the button was pressed' if by_button else 'mains is on'}"

    @event("float")
    def _fast_charge_ended(self, reason: str) -> str:
        """A power unit has ended a fast charge, and its battery floats."""
        return f"fast charge ends: {reason}"
