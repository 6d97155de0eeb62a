"""The driving mode of one cab (PA-40)."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated

from lineside_firmware.autopilot.signals import PROOF_OF_STANDSTILL, Line, may_be
from lineside_firmware.runtime import Controller, Params
from lineside_hal.ports import Bits, DigitalIn, Nanos, Safe, StateOut, WordIn


class Mode(StrEnum):
    """In the order of the selector's positions. After OFF, each has less protection than the last."""

    OFF = "off"
    PA = "pa"
    CMC = "cmc"
    CML = "cml"
    CMR = "cmr"
    CLT2 = "clt2"


MODES = list(Mode)


@dataclass(frozen=True)
class ModePorts:
    cab_key: DigitalIn
    selector: Annotated[WordIn, Bits(3)]
    authority: DigitalIn
    """The control centre's leave to degrade."""
    standstill: DigitalIn
    brake_wanted: DigitalIn | None
    """It drops CLT2's line, which holds every emergency brake off."""
    mode: Annotated[StateOut[Mode], Safe(Mode.OFF)]
    pa: Line
    cmc: Line
    cml: Line
    cmr: Line
    clt2: Line


class DrivingModes(Controller):
    ports: ModePorts
    params: Params
    needs_proof = PROOF_OF_STANDSTILL

    def start(self, now: Nanos) -> None:
        self._mode = self._refused = Mode.OFF
        self._last_taken = Mode.PA

    def step(self, now: Nanos) -> None:
        """A mode is taken at a standstill. Leaving it on the move leaves no mode, and so no permit."""
        ports = self.ports
        position = ports.selector.value if ports.cab_key.value else None
        wanted = MODES[position] if position is not None and position < len(MODES) else Mode.OFF
        if wanted is not self._mode:
            self._mode = Mode.OFF
            if wanted is not Mode.OFF and ports.standstill.value:
                self._take(wanted)
        if wanted is not self._refused:
            self._refused = Mode.OFF
        ports.mode.set(self._mode)
        ports.pa.set(self._mode is Mode.PA)
        ports.cmc.set(self._mode is Mode.CMC)
        ports.cml.set(self._mode is Mode.CML)
        ports.cmr.set(self._mode is Mode.CMR)
        brake_wanted = ports.brake_wanted is not None and may_be(ports.brake_wanted)
        ports.clt2.set(self._mode is Mode.CLT2 and not brake_wanted)

    def _take(self, mode: Mode) -> None:
        if self.ports.authority.value or MODES.index(mode) <= MODES.index(self._last_taken):
            self._mode = self._last_taken = mode
            self.log("mode", f"the mode is {mode.name}")
        elif mode is not self._refused:
            self._refused = mode
            self.log("mode-refused", f"{mode.name} needs the control centre's authority")
