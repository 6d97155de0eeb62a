"""The driving mode of one cab (PA-40)."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated

from lineside_firmware.autopilot.signals import PROOF_OF_STANDSTILL, Line, may_be
from lineside_firmware.runtime import Controller, Kept, Params, event
from lineside_hal.ports import Bits, DigitalIn, Nanos, Safe, StateOut, WordIn


class Mode(StrEnum):
    """A driving mode, in the order of the selector's positions.

    From PA onwards, each mode has less protection than the one before it.
    """

    OFF = "off"
    PA = "pa"
    CMC = "cmc"
    CML = "cml"
    CMR = "cmr"
    CLT2 = "clt2"


MODES = list(Mode)


@dataclass(frozen=True)
class ModePorts:
    """The ports of `driving-modes`."""

    cab_key: DigitalIn
    selector: Annotated[WordIn, Bits(3)]
    authority: DigitalIn
    """The control centre allows a mode with less protection."""
    standstill: DigitalIn
    brake_wanted: DigitalIn | None
    """It turns off the `clt2` output, which would otherwise hold every emergency brake off."""
    mode: Annotated[StateOut[Mode], Safe(Mode.OFF)]
    pa: Line
    cmc: Line
    cml: Line
    cmr: Line
    clt2: Line


class DrivingModes(Controller):
    """Takes the mode that the driver selects, if the train stands and the mode is allowed."""

    ports: ModePorts
    params: Params
    needs_proof = PROOF_OF_STANDSTILL
    STATE_VERSION = 1

    _mode: Annotated[Mode, Kept("mode")]
    _refused: Annotated[Mode, Kept("refused")]
    """The selected mode, once its refusal has been logged. It is otherwise OFF."""
    _last_taken: Annotated[Mode, Kept("last_taken")]
    """A mode with less protection than this one needs the control centre's authority."""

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
        """Take that mode, unless it needs the control centre's authority and lacks it."""
        if self.ports.authority.value or MODES.index(mode) <= MODES.index(self._last_taken):
            self._mode = self._last_taken = mode
            self._mode_taken(mode)
        elif mode is not self._refused:
            self._refused = mode
            self._mode_refused(mode)

    @event("mode")
    def _mode_taken(self, mode: Mode) -> str:
        """The cab has taken the driving mode that the driver selected."""
        return f"the mode is {mode.name}"

    @event("mode-refused")
    def _mode_refused(self, mode: Mode) -> str:
        """The driver has selected a mode with less protection, without the control centre's authority."""
        return f"{mode.name} needs the control centre's authority"
