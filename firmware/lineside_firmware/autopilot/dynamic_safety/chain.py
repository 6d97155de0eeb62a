"""One chain of dynamic safety, whose output is SD3 (PA-10 to PA-14)."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated

from lineside_firmware.autopilot.dynamic_safety.by_count import CountChannel
from lineside_firmware.autopilot.dynamic_safety.by_time import TimeChannel
from lineside_firmware.autopilot.signals import Flag
from lineside_firmware.runtime import AlarmDelays, Controller, Kept, Params, Phrase, Priority, alarm
from lineside_hal.ports import DigitalIn, Nanos, PulseIn


class Fault(StrEnum):
    """Why SD3 cannot be trusted."""

    CHANNELS_DISAGREE = "channels-disagree"
    PULSE_LOST = "pulse-lost"
    SUPPLY_LOST = "supply-lost"


_WORDING = {
    Fault.CHANNELS_DISAGREE: "its two channels disagree",
    Fault.PULSE_LOST: "a crossing pulse may have been lost",
    Fault.SUPPLY_LOST: "the 15 V safety supply is lost",
}


@dataclass(frozen=True)
class DynamicSafetyPorts:
    """The ports of `dynamic-safety`."""

    crossing: PulseIn
    wide_tolerance: DigitalIn
    braking: DigitalIn
    rearm: DigitalIn
    safety_supply_ok: DigitalIn | None
    sd3: Flag


class DynamicSafety(Controller):
    """Keeps SD3 valid only while two channels agree that point As keep coming."""

    ports: DynamicSafetyPorts
    params: Params
    STATE_VERSION = 1

    first: Annotated[TimeChannel, Kept("first")]
    second: Annotated[CountChannel, Kept("second")]
    _valid: Annotated[bool, Kept("valid")]
    _fault_free: Annotated[bool, Kept("fault_free")]
    """There has been no fault since the chain last worked, so the next one is logged."""
    _crossings_since_point_a: Annotated[int, Kept("crossings_since_point_a")]
    """It tells an overspeed from a train that has stopped, since SD2 expires for both."""

    @classmethod
    def alarm_delays(cls, params: Params) -> AlarmDelays:
        return AlarmDelays()

    def start(self, now: Nanos) -> None:
        self.first = TimeChannel()
        self.second = CountChannel()
        self._valid = False
        self._fault_free = True
        self._crossings_since_point_a = 0

    def step(self, now: Nanos) -> None:
        ports = self.ports
        crossings = ports.crossing.times
        widened = ports.wide_tolerance.value and ports.braking.value
        point_a, in_time = self.first.update(crossings, widened, now)
        no_point_a, expired = self.second.update(crossings, widened, now)
        self.wake_at(self.first.due)

        fault = None
        if point_a == no_point_a or in_time == expired:
            fault = Fault.CHANNELS_DISAGREE
        elif not ports.crossing.valid:
            fault = Fault.PULSE_LOST
        elif ports.safety_supply_ok is not None and not ports.safety_supply_ok.value:
            fault = Fault.SUPPLY_LOST
        if fault and self._fault_free:
            self._failed(fault)
        self._crossings_since_point_a = 0 if point_a else self._crossings_since_point_a + len(crossings)
        if self._valid and not (fault or in_time) and self._crossings_since_point_a > 1:
            self._overspeed()
        self._valid = not fault and ((self._valid and in_time) or (point_a and ports.rearm.value))
        # One entry in the log is enough until the chain has worked again.
        self._fault_free = not fault and (self._fault_free or (self._valid and in_time))
        ports.sd3.set(self._valid)

    @alarm(
        "overspeed", code=0x200001, priority=Priority.HIGH, title=Phrase("Overspeed", "Exceso de velocidad")
    )
    def _overspeed(self) -> str:
        """The train ran faster than the carpet allows, so SD2 expired and SD3 is invalid."""
        return "SD2 expired, as the segments came too fast to give a point A"

    @alarm(
        "sd-fault",
        code=0x200002,
        priority=Priority.HIGH,
        title=Phrase("Dynamic safety has failed", "Fallo de la seguridad dinámica"),
    )
    def _failed(self, fault: Fault) -> str:
        """SD3 is invalid: its channels disagree, a pulse may have been lost, or the safety supply is lost."""
        return f"SD3 is invalid: {_WORDING[fault]}"
