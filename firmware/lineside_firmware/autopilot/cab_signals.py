"""What the PA-CMC block tells the cab: lamps, the buzzer and the doors' side (PA-25, PA-34)."""

from dataclasses import dataclass
from typing import Annotated

from lineside_firmware.autopilot.signals import PROOF_OF_STANDSTILL, Line
from lineside_firmware.runtime import Controller, Params
from lineside_hal.ports import DigitalIn, DigitalOut, Nanos, Safe

WarningLamp = Annotated[DigitalOut, Safe(True)]


@dataclass(frozen=True)
class CabPorts:
    ec: DigitalIn
    od: DigitalIn
    og: DigitalIn
    adp: DigitalIn
    standstill: DigitalIn
    chronometry_ok: DigitalIn
    chains_ok: DigitalIn
    supplies_ok: DigitalIn
    pna: WarningLamp
    pnd: WarningLamp
    buzzer: Line
    right_enabled: Line
    left_enabled: Line


class CabSignals(Controller):
    ports: CabPorts
    params: Params
    needs_proof = PROOF_OF_STANDSTILL

    def step(self, now: Nanos) -> None:
        ports = self.ports
        stands = ports.standstill.value and not ports.adp.value
        ports.pna.set(not ports.ec.value)
        ports.pnd.set(not (ports.chronometry_ok.value and ports.chains_ok.value and ports.supplies_ok.value))
        ports.buzzer.set(ports.od.value or ports.og.value)
        ports.right_enabled.set(stands and ports.od.value)
        ports.left_enabled.set(stands and ports.og.value)
