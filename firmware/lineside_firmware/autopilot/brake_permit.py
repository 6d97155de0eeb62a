"""The brake permit, which is the equation of the SSD card (PA-23)."""

from dataclasses import dataclass

from lineside_firmware.autopilot.signals import Flag
from lineside_firmware.runtime import Controller, Params
from lineside_hal.ports import DigitalIn, Nanos


@dataclass(frozen=True)
class BrakePermitPorts:
    """The ports of `brake-permit`."""

    adp: DigitalIn
    ec_cst: DigitalIn
    ec: DigitalIn
    sd3: DigitalIn
    permit: Flag


class BrakePermit(Controller):
    """Gives the permit for an authorised departure, or for cable energy with dynamic safety."""

    ports: BrakePermitPorts
    params: Params
    STATE_VERSION = 1

    def step(self, now: Nanos) -> None:
        ports = self.ports
        ports.permit.set((ports.adp.value and ports.ec_cst.value) or (ports.ec.value and ports.sd3.value))
