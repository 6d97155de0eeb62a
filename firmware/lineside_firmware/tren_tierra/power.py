"""The power unit of a fixed post: the charger, and the protection of battery and load (TT-50, TT-51)."""

from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import Field, model_validator

from lineside_firmware.blocks import Deadline, Debounce, Window
from lineside_firmware.runtime import Controller, Params
from lineside_hal.ports import (
    MS,
    AnalogIn,
    DigitalIn,
    DigitalOut,
    Heartbeat,
    Nanos,
    PulseIn,
    Safe,
    Vital,
    from_s,
)

PULSE_NS = 100 * MS
PULSE_EVERY_NS = 1000 * MS
"""A relay that has not moved is tried again this often."""
LIVE_V = 5
"""With no mains, a converter that reads more than this is reading the battery."""


@dataclass(frozen=True)
class PowerPorts:
    mains_ok: DigitalIn
    converter_v: AnalogIn
    battery_v: AnalogIn
    charge_a: AnalogIn
    charge_button: PulseIn | None
    load_connected: DigitalIn
    """A contact of the load's relay. That latches, so it remembers a cut through any restart."""

    fast_charge: Heartbeat
    """Without it the converter floats, so that a dead process cannot boil the battery."""
    cut_coil: Annotated[DigitalOut, Safe(False), Vital()]
    connect_coil: Annotated[DigitalOut, Safe(False), Vital()]
    mains_lamp: Annotated[DigitalOut, Safe(False)]
    charge_lamp: Annotated[DigitalOut, Safe(False)]
    alarm: Annotated[DigitalOut, Safe(True)]


class PowerParams(Params):
    min_converter_v: float = Field(default=13, ge=10, le=14)
    max_converter_v: float = Field(default=16.5, ge=15, le=18)
    min_battery_v: float = Field(default=11, ge=9, le=13)
    cut_v: float = Field(default=10.5, ge=9, le=12)
    restore_v: float = Field(default=13, ge=11, le=14)
    hysteresis_v: float = Field(default=0.2, ge=0, le=0.4)
    debounce_s: float = Field(default=1, ge=0.1, le=10)
    charged_v: float = Field(default=15.5, ge=14.2, le=16.5)
    charged_a: float = Field(default=0.5, ge=0.05, le=10)
    charged_s: float = Field(default=10, ge=1, le=3600)
    max_charge_h: float = Field(default=14, ge=0.01, le=48)

    @model_validator(mode="after")
    def _limits_are_in_order(self) -> Self:
        if not self.cut_v < self.min_battery_v < self.restore_v:
            raise ValueError("allowed: cut_v below min_battery_v, and that below restore_v")
        return self


class PowerUnit(Controller):
    """Charges a fixed post's battery, and cuts its load at too low or too high a voltage.

    A reading that is missing raises the alarm and ends a fast charge. It moves the load neither way.
    """

    ports: PowerPorts
    params: PowerParams

    def start(self, now: Nanos) -> None:
        params, wake_at, debounce_ns = self.params, self.wake_at, from_s(self.params.debounce_s)
        self._windows = {
            "converter_v": Window(
                params.min_converter_v, params.max_converter_v, hysteresis=params.hysteresis_v
            ),
            "battery_v": Window(params.min_battery_v, hysteresis=params.hysteresis_v),
            "charge_a": Window(hysteresis=0),
        }
        self._alarms = {
            name: Debounce(wake_at, debounce_ns, debounce_ns) for name in (*self._windows, "load")
        }
        # Mains that is there at the start counts as having returned: nothing says how long it was off.
        self._mains, self._flat, self._fit = (Debounce(wake_at, debounce_ns) for _ in range(3))
        self._charged = Debounce(wake_at, from_s(params.charged_s))
        self._charge_ends, self._pulse_ends, self._next_pulse = (Deadline(wake_at) for _ in range(3))
        self._charging = False
        self._connect: bool | None = None
        """Where the load should be. None leaves it as the relay has it."""
        self._only_too_high = self._owes_a_cut = False

    def step(self, now: Nanos) -> None:
        ports = self.ports
        converter_v = ports.converter_v.value
        too_high = converter_v is not None and converter_v > self.params.max_converter_v
        self._charge(too_high, now)
        self._protect(too_high, now)
        self._move_relay(now)
        self._raise_alarms(now)

    def _charge(self, too_high: bool, now: Nanos) -> None:
        ports, params = self.ports, self.params
        had_mains = self._mains.value
        mains = self._mains(ports.mains_ok.value, now)
        pressed = ports.charge_button is not None and bool(ports.charge_button.times)
        if mains and not self._charging and (pressed or not had_mains):
            self._charging = True
            self._charge_ends.set(now + from_s(3600 * params.max_charge_h))
            self.log(
                "fast-charge", f"fast charge: {'the button was pressed' if had_mains else 'mains is on'}"
            )

        volts, amps = ports.battery_v.value, ports.charge_a.value
        is_full = (
            volts is not None and amps is not None and volts >= params.charged_v and amps <= params.charged_a
        )
        ends = {
            "the battery is charged": self._charged(self._charging and is_full, now),
            "mains is off": not mains,
            "the converter's voltage is too high": too_high,
            "a reading has failed": None in (volts, amps, ports.converter_v.value),
            f"it has lasted {params.max_charge_h:g} h": self._charging and self._charge_ends.passed(now),
        }
        if self._charging and (cause := next((cause for cause, holds in ends.items() if holds), None)):
            self._charging = False
            self.log("float", f"fast charge ends: {cause}")
        if self._charging:
            ports.fast_charge.renew()
        ports.mains_lamp.set(ports.mains_ok.value)
        ports.charge_lamp.set(self._charging)

    def _protect(self, too_high: bool, now: Nanos) -> None:
        ports, params = self.ports, self.params
        converter_v, battery_v = ports.converter_v.value, ports.battery_v.value
        readings_v = [] if battery_v is None else [battery_v]
        if converter_v is not None and converter_v > LIVE_V and not ports.mains_ok.value:
            readings_v.append(converter_v)
        flat = self._flat(any(volts < params.cut_v for volts in readings_v), now)
        # A cut whose cause is not known is taken to have been a low one.
        least_v = params.min_battery_v if self._only_too_high else params.restore_v
        is_fit = battery_v is not None and battery_v > least_v
        is_fit &= converter_v is not None and converter_v <= params.max_converter_v - params.hysteresis_v
        fit = self._fit(is_fit, now)
        if too_high or flat:
            if self._connect is not False:
                self._only_too_high, self._owes_a_cut = ports.load_connected.value, True
                cause = (
                    f"the battery is at {min(readings_v):.2f} V"
                    if flat
                    else f"the converter gives {converter_v:.2f} V"
                )
                self.log("load-cut", f"the load is cut: {cause}")
            self._connect = False
            self._only_too_high &= not flat
        elif fit and self._connect is not True:
            if not ports.load_connected.value:
                self.log("load-restored", f"the load is connected: the battery is at {battery_v:.2f} V")
            self._connect, self._only_too_high = True, False

    def _move_relay(self, now: Nanos) -> None:
        ports, contact = self.ports, self.ports.load_connected
        misplaced = self._connect is not None and (contact.value != self._connect or not contact.valid)
        # A broken contact says that the load is already off, so a cut is pulsed once whatever it says.
        if (misplaced or (self._owes_a_cut and not self._connect)) and self._next_pulse.passed(now):
            self._owes_a_cut = False
            self._pulse_ends.set(now + PULSE_NS)
            self._next_pulse.set(now + PULSE_EVERY_NS)
        pulsing = not self._pulse_ends.passed(now)
        ports.cut_coil.set(pulsing and self._connect is False)
        ports.connect_coil.set(pulsing and self._connect is True)

    def _raise_alarms(self, now: Nanos) -> None:
        failing = {name: window(getattr(self.ports, name).value) for name, window in self._windows.items()}
        failing["load"] = not self.ports.load_connected.value or self._connect is False
        for name, alarm in self._alarms.items():
            was_up = alarm.value
            if alarm(failing[name], now) and not was_up:
                self.log(
                    "power-alarm", f"{name} is {'off' if name == 'load' else 'out of limits, or unread'}"
                )
            elif was_up and not alarm.value:
                self.log("power-alarm-cleared", f"{name} is normal")
        self.ports.alarm.set(any(alarm.value for alarm in self._alarms.values()))
