"""The ALD, which is the brake-release amplifier of one car (PA-44)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from lineside_firmware.autopilot.signals import Line, may_be
from lineside_firmware.blocks import Debounce
from lineside_firmware.runtime import AlarmDelays, Controller, Event, Kept, Params, Phrase, Priority, alarm
from lineside_hal.ports import AnalogIn, DigitalIn, Heartbeat, Nanos, Vital, from_ms

# The train line is good within these limits of frequency, and of volts from peak to peak.
MIN_KHZ, MAX_KHZ = 21, 25
MIN_VPP, MAX_VPP = 20, 30

_ALD_FAULT = alarm(
    "ald-fault",
    code=0x200009,
    priority=Priority.HIGH,
    title=Phrase("A brake amplifier has failed", "Fallo de un amplificador de desfrenado"),
)


@dataclass(frozen=True)
class AldPorts:
    """The ports of `ald`."""

    line_present: DigitalIn
    """It comes from a comparator, because an analogue converter could miss a short break in the line."""
    line_khz: AnalogIn
    line_vpp: AnalogIn
    valve_sense: Annotated[DigitalIn, Vital()]
    """The amplifier's output, read back."""
    other_isolated: DigitalIn
    valve: Line
    isolated: Line
    """It disconnects the amplifier, and holds this car's brake off."""
    outputs_enable: Heartbeat


class AldParams(Params):
    """The settings of `ald`."""

    steady_ms: float = Field(default=400, ge=300, le=2000)
    """How long the line must be good before the brake is released.

    It is longer than a brake takes to begin, so that every break in the line applies the brake.
    """
    fault_ms: float = Field(default=100, ge=20, le=200)
    """How long the amplifier's output may differ from its order before the ALD counts as faulty."""


class Ald(Controller):
    """Releases its car's emergency brake while the 23 kHz permit is on the train line."""

    ports: AldPorts
    params: AldParams
    STATE_VERSION = 1

    _line_steady: Annotated[Debounce, Kept("line_steady")]
    _amplifier_disobeys: Annotated[Debounce, Kept("amplifier_disobeys")]
    _faulty: Annotated[bool, Kept("faulty")]
    _isolated: Annotated[bool, Kept("isolated")]

    @classmethod
    def alarm_delays(cls, params: AldParams) -> AlarmDelays:
        return AlarmDelays(
            inputs_s=params.fault_ms / 1000, answers_s=(params.steady_ms + params.fault_ms) / 1000
        )

    def is_due_to_held_outputs(self, alarm: Event) -> bool:
        """An amplifier that gets no order stays off. One that stays on has really failed."""
        return not self.ports.valve_sense.value

    def standing_faults(self) -> Iterator[str]:
        if self._faulty:
            yield "the amplifier has not followed its order"

    def start(self, now: Nanos) -> None:
        self._line_steady = Debounce(self.wake_at, from_ms(self.params.steady_ms))
        self._amplifier_disobeys = Debounce(self.wake_at, from_ms(self.params.fault_ms))
        self._faulty = self._isolated = False

    def step(self, now: Nanos) -> None:
        ports = self.ports
        khz, vpp = ports.line_khz.value or 0, ports.line_vpp.value or 0
        good = MIN_KHZ <= khz <= MAX_KHZ and MIN_VPP <= vpp <= MAX_VPP
        release = self._line_steady(good and ports.line_present.value, now)

        if not self._faulty and self._amplifier_disobeys(ports.valve_sense.value != release, now):
            self._faulty = self._isolated = True
            self._amplifier_stuck(stays_on=not release)
        # An isolated car has no emergency brake, and stopping distances allow for only one.
        if self._isolated and may_be(ports.other_isolated):
            self._isolated = False
            self._cannot_isolate()
        ports.valve.set(release and not self._faulty)
        ports.isolated.set(self._isolated)
        # With no heartbeat, the amplifier has no supply. That is what stops one that is stuck on.
        if self._isolated or (release and not self._faulty):
            ports.outputs_enable.renew()

    @_ALD_FAULT
    def _amplifier_stuck(self, stays_on: bool) -> str:
        """The amplifier has not followed its order for `fault_ms`, so the ALD isolates itself."""
        return f"the amplifier stays {'on' if stays_on else 'off'}, so it is isolated"

    @_ALD_FAULT
    def _cannot_isolate(self) -> str:
        """If another ALD is already isolated, a faulty one keeps its car's emergency brake on instead."""
        return "another ALD is isolated, so this car's brake stays on"
