"""Departure authority, ADP (PA-24)."""

from dataclasses import dataclass

from pydantic import Field

from lineside_firmware.autopilot.signals import PROOF_OF_STANDSTILL, Flag, Line, may_be
from lineside_firmware.blocks import Deadline
from lineside_firmware.runtime import Controller, Params
from lineside_hal.ports import DigitalIn, Nanos, from_s


@dataclass(frozen=True)
class DeparturePorts:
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
    authority_s: float = Field(default=10, ge=2, le=15)
    """How long a departure may go on without dynamic safety."""


class DepartureLogic(Controller):
    ports: DeparturePorts
    params: DepartureParams
    needs_proof = PROOF_OF_STANDSTILL

    def start(self, now: Nanos) -> None:
        self._limit = Deadline(self.wake_at)
        self._authorised = self._at_signal = False
        # A button that is already down may be jammed.
        self._order_spent = True

    def step(self, now: Nanos) -> None:
        """Each press of the driver's button is good for one departure, for a limited time."""
        ports = self.ports
        in_zone = ports.ec.value and ports.zr.value and not (ports.od.value or ports.og.value)
        self._at_signal = in_zone and (ports.standstill.value or (self._at_signal and self._authorised))
        energy = ports.cst.value or self._at_signal
        driven = ports.chronometry_ok.value and not ports.cmc.value if ports.pa.value else ports.cmc.value
        safe = energy and driven and ports.am.value and ports.doors_closed.value and ports.supplies_ok.value

        if not may_be(ports.depart):
            self._order_spent = False
        ordered = ports.depart.value and not self._order_spent
        if self._authorised:
            self._authorised = safe and not self._limit.passed(now)
        elif ordered and safe and ports.standstill.value and not may_be(ports.dbo):
            self._authorised = self._order_spent = True
            self._limit.set(now + from_s(self.params.authority_s))
            self.log("departure", f"departure is authorised at a {'signal' if in_zone else 'station'}")
        ports.adp.set(self._authorised)
        ports.ec_cst.set(energy)
