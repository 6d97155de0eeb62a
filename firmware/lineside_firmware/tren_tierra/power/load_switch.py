"""The protection that cuts a post's load at too low or too high a voltage (TT-51)."""

from typing import Annotated

from lineside_firmware.blocks import Deadline, Debounce, WakeAt
from lineside_firmware.runtime import Kept, Log, Part, Phrase, Priority, alarm, event
from lineside_firmware.tren_tierra.power.settings import PowerParams, PowerPorts
from lineside_hal.ports import MS, Nanos, from_s

PULSE_NS = 100 * MS
PULSE_EVERY_NS = 1000 * MS
"""A relay that has not moved is tried again this often."""
LIVE_V = 5
"""With no mains, a converter that reads more than this is reading the battery."""

_LOAD_CUT = alarm(
    "load-cut",
    code=0x100006,
    priority=Priority.HIGH,
    title=Phrase("The load is cut", "Carga desconectada"),
    ended_by="load-restored",
)


class LoadSwitch(Part):
    """Decides whether the load should be connected, and pulses its latching relay until it is so."""

    _should_connect: Annotated[bool | None, Kept("should_connect")]
    """It is None until the voltages decide, and the relay then stays as it is."""
    _battery_flat: Annotated[Debounce, Kept("battery_flat")]
    _fit_to_connect: Annotated[Debounce, Kept("fit_to_connect")]
    _cut_only_for_high_voltage: Annotated[bool, Kept("cut_only_for_high_voltage")]
    _cut_pulse_owed: Annotated[bool, Kept("cut_pulse_owed")]
    _pulse_end: Annotated[Deadline, Kept("pulse_end")]
    _next_pulse: Annotated[Deadline, Kept("next_pulse")]

    def __init__(self, ports: PowerPorts, params: PowerParams, wake_at: WakeAt, log: Log) -> None:
        self._ports = ports
        self._params = params
        self.log = log
        self._should_connect = None
        self._battery_flat = Debounce(wake_at, from_s(params.debounce_s))
        self._fit_to_connect = Debounce(wake_at, from_s(params.debounce_s))
        self._cut_only_for_high_voltage = self._cut_pulse_owed = False
        self._pulse_end = Deadline(wake_at)
        self._next_pulse = Deadline(wake_at)

    @property
    def is_off(self) -> bool:
        """Whether the load is off, or should be."""
        return not self._ports.load_connected.value or self._should_connect is False

    @property
    def should_connect(self) -> bool:
        """Whether the voltages have decided that the load should be on."""
        return self._should_connect is True

    def step(self, converter_too_high: bool, now: Nanos) -> None:
        self._decide(converter_too_high, now)
        self._move_relay(now)

    def _decide(self, converter_too_high: bool, now: Nanos) -> None:
        ports, params = self._ports, self._params
        converter_v, battery_v = ports.converter_v.value, ports.battery_v.value
        battery_readings_v = [] if battery_v is None else [battery_v]
        if converter_v is not None and converter_v > LIVE_V and not ports.mains_ok.value:
            battery_readings_v.append(converter_v)
        is_flat = self._battery_flat(any(volts < params.cut_v for volts in battery_readings_v), now)

        # A cut whose cause is not known is taken to have been for a low battery.
        least_v = params.min_battery_v if self._cut_only_for_high_voltage else params.restore_v
        battery_is_fit = battery_v is not None and battery_v > least_v
        converter_is_fit = (
            converter_v is not None and converter_v <= params.max_converter_v - params.hysteresis_v
        )
        is_fit = self._fit_to_connect(battery_is_fit and converter_is_fit, now)

        if converter_too_high or is_flat:
            if self._should_connect is not False:
                self._cut_only_for_high_voltage = ports.load_connected.value
                self._cut_pulse_owed = True
                if is_flat:
                    self._cut_for_battery(min(battery_readings_v))
                else:
                    self._cut_for_converter(converter_v)
            self._should_connect = False
            self._cut_only_for_high_voltage &= not is_flat
        elif is_fit and self._should_connect is not True:
            if not ports.load_connected.value:
                self._restored(battery_v)
            self._should_connect, self._cut_only_for_high_voltage = True, False

    def _move_relay(self, now: Nanos) -> None:
        ports, contact, connect = self._ports, self._ports.load_connected, self._should_connect
        is_misplaced = connect is not None and (contact.value != connect or not contact.valid)
        # A broken contact says that the load is already off, so a cut is pulsed once whatever it says.
        if (is_misplaced or (self._cut_pulse_owed and not connect)) and self._next_pulse.passed(now):
            self._cut_pulse_owed = False
            self._pulse_end.set(now + PULSE_NS)
            self._next_pulse.set(now + PULSE_EVERY_NS)
        is_pulsing = not self._pulse_end.passed(now)
        ports.cut_coil.set(is_pulsing and connect is False)
        ports.connect_coil.set(is_pulsing and connect is True)

    @_LOAD_CUT
    def _cut_for_battery(self, battery_v: float) -> str:
        """A power unit has cut its load, because the battery is below `cut_v`."""
        return f"the load is cut: the battery is at {battery_v:.2f} V"

    @_LOAD_CUT
    def _cut_for_converter(self, converter_v: float | None) -> str:
        """It also cuts the load when the converter is above `max_converter_v`."""
        return f"the load is cut: the converter gives {converter_v:.2f} V"

    @event("load-restored")
    def _restored(self, battery_v: float | None) -> str:
        """A power unit has connected its load again."""
        return f"the load is connected: the battery is at {battery_v:.2f} V"
