"""Mode D, in which a post repeats its own receiver to radios near by, in place of the line (TT-42)."""

from typing import Annotated

from lineside_firmware.runtime import Kept, Log, Part, event
from lineside_firmware.tren_tierra.supervision.ports import SupervisionPorts
from lineside_firmware.tren_tierra.supervision.settings import SupervisionParams


class Repeater(Part):
    """A post's repeater mode.

    Trains near a repeater cannot hear the centre, so any sign that they need to ends the mode.
    """

    on: Annotated[bool, Kept("on")]

    def __init__(self, ports: SupervisionPorts, params: SupervisionParams, log: Log) -> None:
        self.on = False
        self.log = log
        self._is_fitted = ports.repeat is not None
        triggers = {
            "PIL on the receiver": ports.radio_pilot,
            "AL on the receiver": ports.radio_alarm,
            "AL on the receive pair": ports.line_alarm,
            "AL on the branch": ports.branch_alarm if params.position == "branch" else None,
            "AL on the transmit pair": ports.transmit_alarm,
            "LIS on the transmit pair": ports.general_call,
        }
        self._triggers = {tone: port for tone, port in triggers.items() if port is not None}

    def begin(self) -> None:
        """Begin the mode, unless the post cannot repeat or something would end it at once."""
        if self._is_fitted and not self.on and self._reason_to_end() is None:
            self.on = True
            self._began()

    def end(self, reason: str) -> None:
        if self.on:
            self.on = False
            self._ended(reason)

    def step(self) -> None:
        if self.on and (reason := self._reason_to_end()) is not None:
            self.end(reason)

    def _reason_to_end(self) -> str | None:
        for tone, detector in self._triggers.items():
            if detector.value or not detector.valid:
                return tone if detector.valid else f"a failed input for {tone}"
        return None

    @event("repeater")
    def _began(self) -> str:
        """A post has become a repeater."""
        return "repeater mode begins"

    @event("repeater-ended")
    def _ended(self, reason: str) -> str:
        """A post has stopped being a repeater."""
        return f"repeater mode ends: {reason}"
