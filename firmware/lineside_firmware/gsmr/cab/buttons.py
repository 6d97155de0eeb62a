"""The driver's three buttons. Each stands for a request that the driver could also type."""

from typing import Annotated

from lineside_firmware.gsmr.numbering import PRIMARY_CONTROLLER
from lineside_firmware.runtime import Kept, Part
from lineside_hal.ports import MS, Nanos, PulseIn

BOUNCE_NS = 300 * MS
"""A pulse that follows another within this time is the contact bouncing, and must not end a second call."""


class Buttons(Part):
    """Turns presses into requests. The emergency button is never ignored, even while it bounces."""

    _pressed_at: Annotated[dict[str, Nanos], Kept("pressed_at")]
    """The time of each button's last pulse, by the name of its port."""

    def __init__(self, *, end: PulseIn | None, controller: PulseIn | None, emergency: PulseIn | None) -> None:
        self._end, self._controller, self._emergency = end, controller, emergency
        self._pressed_at = {}

    def requests(self, now: Nanos) -> list[str]:
        """Return the request of each button that was pressed since the last cycle."""
        lines = []
        if self._is_new_press("end_button", self._end, now):
            lines.append("end")
        if self._is_new_press("controller_button", self._controller, now):
            lines.append(f"call {PRIMARY_CONTROLLER}")
        if self._emergency is not None and self._emergency.times:
            lines.append("emergency")
        return lines

    def _is_new_press(self, name: str, button: PulseIn | None, now: Nanos) -> bool:
        if button is None or not button.times:
            return False
        last, self._pressed_at[name] = self._pressed_at.get(name), now
        return last is None or now - last >= BOUNCE_NS
