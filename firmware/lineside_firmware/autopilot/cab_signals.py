"""The signals from the PA-CMC block to the cab: lamps, the buzzer and the doors' side (PA-25, PA-34)."""

from dataclasses import dataclass
from typing import Annotated

from lineside_firmware.autopilot.signals import PROOF_OF_STANDSTILL, Line
from lineside_firmware.runtime import Controller, Params
from lineside_hal.ports import DigitalIn, DigitalOut, Nanos, Safe

WarningLamp = Annotated[DigitalOut, Safe(True)]
"""An output for a lamp that lights when the board fails."""


@dataclass(frozen=True)
class CabPorts:
    """The ports of `cab-signals`."""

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
    """Lights the PNA and PND lamps, sounds the door buzzer, and enables the doors on the platform's side."""

    ports: CabPorts
    params: Params
    needs_proof = PROOF_OF_STANDSTILL
    STATE_VERSION = 1

    def step(self, now: Nanos) -> None:
        ports = self.ports
        stands = ports.standstill.value and not ports.adp.value
        ports.pna.set(not ports.ec.value)
        ports.pnd.set(not (ports.chronometry_ok.value and ports.chains_ok.value and ports.supplies_ok.value))
        ports.buzzer.set(ports.od.value or ports.og.value)
        ports.right_enabled.set(stands and ports.od.value)
        ports.left_enabled.set(stands and ports.og.value)
