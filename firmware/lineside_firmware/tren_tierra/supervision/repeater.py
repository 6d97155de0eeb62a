"""Mode D: the post repeats its own receiver, for portables near by, in place of the line (TT-42)."""

from collections.abc import Callable

from lineside_firmware.tren_tierra.supervision.ports import SupervisionPorts
from lineside_firmware.tren_tierra.supervision.settings import SupervisionParams


class Repeater:
    """Trains near a repeater cannot hear the centre, so any sign of being needed ends the mode."""

    def __init__(
        self, ports: SupervisionPorts, params: SupervisionParams, log: Callable[[str, str], None]
    ) -> None:
        self.on = False
        self._fitted = ports.repeat is not None
        self._log = log
        triggers = {
            "PIL on the receiver": ports.radio_pilot,
            "AL on the receiver": ports.radio_alarm,
            "AL on the receive pair": ports.line_alarm,
            "AL on the branch": ports.branch_alarm if params.position == "branch" else None,
            "AL on the transmit pair": ports.transmit_alarm,
            "LIS on the transmit pair": ports.general_call,
        }
        self._triggers = {cause: port for cause, port in triggers.items() if port is not None}

    def begin(self) -> None:
        if self._fitted and not self.on and not self._cause():
            self.on = True
            self._log("repeater", "repeater mode begins")

    def end(self, cause: str) -> None:
        if self.on:
            self.on = False
            self._log("repeater-ended", f"repeater mode ends: {cause}")

    def step(self) -> None:
        if self.on and (cause := self._cause()):
            self.end(cause)

    def _cause(self) -> str | None:
        for cause, detector in self._triggers.items():
            if detector.value or not detector.valid:
                return cause if detector.valid else f"a failed input for {cause}"
        return None
