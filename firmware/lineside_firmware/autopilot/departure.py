"""Departure authority, ADP (PA-24)."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from lineside_firmware.autopilot.signals import PROOF_OF_STANDSTILL, Flag, Line, may_be
from lineside_firmware.blocks import Deadline
from lineside_firmware.runtime import Controller, Kept, Params, event
from lineside_hal.ports import DigitalIn, Nanos, from_s


@dataclass(frozen=True)
class DeparturePorts:
    """The ports of `departure-logic`."""

    depart: DigitalIn
    doors_closed: DigitalIn
    dbo: DigitalIn
    standstill: DigitalIn
    pa: DigitalIn
    cmc: DigitalIn
    chronometry_ok: DigitalIn
    supplies_ok: DigitalIn
    cst: DigitalIn
    ec: DigitalIn
    am: DigitalIn
    zr: DigitalIn
    od: DigitalIn
    og: DigitalIn
    adp: Line
    ec_cst: Flag


class DepartureParams(Params):
    """The settings of `departure-logic`."""

    authority_s: float = Field(default=10, ge=2, le=15)
    """How long a departure may go on without dynamic safety."""


class DepartureLogic(Controller):
    """Lets a standing train start, before the carpet's crossings can prove that its speed is safe."""

    ports: DeparturePorts
    params: DepartureParams
    needs_proof = PROOF_OF_STANDSTILL
    STATE_VERSION = 1

    _time_limit: Annotated[Deadline, Kept("time_limit")]
    _authorised: Annotated[bool, Kept("authorised")]
    _at_signal: Annotated[bool, Kept("at_signal")]
    """The train stands in a re-arm zone with no door tone, or is departing from one."""
    _press_used: Annotated[bool, Kept("press_used")]
    """The departure button must be released before it can order another departure."""

    def start(self, now: Nanos) -> None:
        self._time_limit = Deadline(self.wake_at)
        self._authorised = self._at_signal = False
        # A button that is already down may be jammed.
        self._press_used = True

    def step(self, now: Nanos) -> None:
        """Each press of the driver's button is good for one departure, for a limited time."""
        ports = self.ports
        in_zone = ports.ec.value and ports.zr.value and not (ports.od.value or ports.og.value)
        self._at_signal = in_zone and (ports.standstill.value or (self._at_signal and self._authorised))
        energy = ports.cst.value or self._at_signal
        driven = ports.chronometry_ok.value and not ports.cmc.value if ports.pa.value else ports.cmc.value
        safe = energy and driven and ports.am.value and ports.doors_closed.value and ports.supplies_ok.value

        if not may_be(ports.depart):
            self._press_used = False
        ordered = ports.depart.value and not self._press_used
        if self._authorised:
            self._authorised = safe and not self._time_limit.passed(now)
        elif ordered and safe and ports.standstill.value and not may_be(ports.dbo):
            self._authorised = self._press_used = True
            self._time_limit.set(now + from_s(self.params.authority_s))
            self._departure_authorised(at_signal=in_zone)
        ports.adp.set(self._authorised)
        ports.ec_cst.set(energy)

    @event("departure")
    def _departure_authorised(self, at_signal: bool) -> str:
        """The driver has ordered a departure from a station or a signal, and every condition holds."""
        return f"departure is authorised at a {'signal' if at_signal else 'station'}"
