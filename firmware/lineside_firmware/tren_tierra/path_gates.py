"""The control unit's audio gates and lamps (TT-14)."""

from dataclasses import dataclass
from typing import Annotated

from lineside_firmware.runtime import Controller
from lineside_firmware.tren_tierra.path_selector import Path
from lineside_hal.ports import DigitalOut, Heartbeat, Nanos, Safe, StateIn, Vital


@dataclass(frozen=True)
class GatePorts:
    """The ports of the gates and their lamps."""

    path: StateIn[Path]
    radio_gate: Annotated[DigitalOut, Safe(False), Vital()]
    line_cut: Annotated[DigitalOut, Safe(False), Vital()]
    branch_cut: Annotated[DigitalOut | None, Safe(False), Vital()]
    gates_enable: Heartbeat
    """Without this heartbeat the gates fall back, so that the lines pass through and the radio is off."""
    line_lamp: Annotated[DigitalOut, Safe(False)]
    radio_lamp: Annotated[DigitalOut, Safe(False)]


class PathGates(Controller):
    """Carries out the selected path, and shows it: green for a line, red for the radio."""

    STATE_VERSION = 1

    ports: GatePorts

    def step(self, now: Nanos) -> None:
        ports, path = self.ports, self.ports.path.value
        cut_line = path in (Path.RADIO, Path.BRANCH)
        cut_branch = ports.branch_cut is not None and path in (Path.RADIO, Path.LINE)
        ports.radio_gate.set(path is Path.RADIO)
        ports.line_cut.set(cut_line)
        if ports.branch_cut is not None:
            ports.branch_cut.set(cut_branch)
        # A cut line silences every post beyond this one, so it must not outlive this process.
        if cut_line or cut_branch:
            ports.gates_enable.renew()
        ports.line_lamp.set(path is not Path.RADIO)
        ports.radio_lamp.set(path is Path.RADIO)
