"""The railway emergency call. It is tried until the modem shows that it is on, or time is up (GR-11)."""

from typing import Annotated

from lineside_firmware.blocks import Deadline, WakeAt
from lineside_firmware.gsmr.cab.calls import RETRY_NS, commands_to_clear, dial_group
from lineside_firmware.gsmr.cab.channel import AtCommand
from lineside_firmware.gsmr.cab.display import REQUEST_DONE, Display
from lineside_firmware.gsmr.cab.follow_ups import Action, FollowUp
from lineside_firmware.gsmr.cab.modem import Modem
from lineside_firmware.gsmr.numbering import Service
from lineside_firmware.runtime import Kept, Part, Phrase, Priority, alarm
from lineside_hal.ports import SECOND, Nanos

SET_UP_NS = 5 * SECOND
"""The time allowed for one try."""
WARNING_NS = 5 * SECOND
"""How long the buzzer sounds after the call has failed."""


class EmergencyCall(Part):
    """Clears every other call and dials the emergency group, again and again if need be."""

    is_wanted: Annotated[bool, Kept("is_wanted")]
    """The driver has asked for the call, and it is not yet on."""
    _is_trying: Annotated[bool, Kept("is_trying")]
    """A dial command is queued or running."""
    _is_first_try: Annotated[bool, Kept("is_first_try")]
    _next_try: Annotated[Deadline, Kept("next_try")]
    _give_up: Annotated[Deadline, Kept("give_up")]
    _warning_end: Annotated[Deadline, Kept("warning_end")]

    def __init__(self, modem: Modem, display: Display, wake_at: WakeAt, keep_trying_ns: Nanos) -> None:
        self._modem, self._keep_trying_ns = modem, keep_trying_ns
        self.log = display.log
        self.is_wanted = False
        self._is_trying = self._is_first_try = False
        self._next_try = Deadline(wake_at)
        self._give_up = Deadline(wake_at)
        self._warning_end = Deadline(wake_at)

    def ask(self, now: Nanos) -> None:
        self._give_up.set(now + self._keep_trying_ns)
        if not self.is_wanted:
            self.is_wanted = self._is_first_try = True
            self._asked()

    def cancel(self) -> None:
        self.is_wanted = False
        self._cancelled()

    def has_just_failed(self, now: Nanos) -> bool:
        return not self._warning_end.passed(now)

    def step(self, group: int, now: Nanos) -> None:
        if not self.is_wanted:
            return
        modem, status = self._modem, self._modem.status
        if modem.is_current and status.joined and status.joined.is_emergency:
            self.is_wanted = False
        elif self._give_up.passed(now):
            self.is_wanted = False
            self._warning_end.set(now + WARNING_NS)
            self._failed()
        elif self._may_try(now):
            # If an emergency call is already on in this area, `Calls` joins it as it does any group call.
            if not any(each.is_emergency for each in status.groups):
                self._is_trying = True
                dial = AtCommand(
                    dial_group(Service.GROUP, group),
                    FollowUp(Action.END_EMERGENCY_TRY),
                    SET_UP_NS,
                    waits_for_call=True,
                )
                modem.add_urgent([*commands_to_clear(status), dial])
            self._is_first_try = False
            self._next_try.set(now + RETRY_NS)

    def _may_try(self, now: Nanos) -> bool:
        """Return whether to dial. The first try waits neither for a fresh status nor for another command."""
        can_dial = self._modem.is_ready and self._modem.status.is_registered and not self._is_trying
        return can_dial and (self._is_first_try or (self._modem.is_current and self._next_try.passed(now)))

    def end_try(self) -> None:
        """Note that the dial command has ended. Only the modem's lists say whether the call is on."""
        self._is_trying = False

    @alarm(
        "emergency-asked",
        code=None,
        priority=Priority.HIGH,
        title=Phrase("EMERGENCY call", "Llamada de EMERGENCIA"),
    )
    def _asked(self) -> str:
        """The driver has asked for a railway emergency call."""
        return "EMERGENCY: calling"

    @alarm(
        "emergency-failed",
        code=0x500006,
        priority=Priority.HIGH,
        title=Phrase("An emergency call failed", "Fallo de una llamada de emergencia"),
    )
    def _failed(self) -> str:
        """The emergency call could not be set up within `emergency_s`. The buzzer sounds."""
        return "EMERGENCY CALL FAILED: use another means"

    @REQUEST_DONE
    def _cancelled(self) -> str:
        """The driver has cancelled an emergency call that was not yet on."""
        return "the emergency call is no longer tried"
