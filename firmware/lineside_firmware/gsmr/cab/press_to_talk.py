"""The press-to-talk button, for a group call that has one talker at a time (GR-11)."""

from typing import Annotated

from lineside_firmware.blocks import Deadline, WakeAt
from lineside_firmware.gsmr.cab.channel import AtCommand, Reply
from lineside_firmware.gsmr.cab.display import Display
from lineside_firmware.gsmr.cab.follow_ups import Action, FollowUp
from lineside_firmware.gsmr.cab.modem import Modem
from lineside_firmware.gsmr.numbering import Service
from lineside_firmware.runtime import Kept, Part
from lineside_hal.ports import SECOND, Nanos

TAKE_UPLINK = "+CAPTT=1,3"
"""It lasts only 3 s. A radio that dies with the button down must not keep everyone else from talking."""
FREE_UPLINK = "+CAPTT=0"
RENEW_NS = SECOND


class PressToTalk(Part):
    """Asks for the group call's uplink again and again while the button is down, up to a time limit."""

    _was_pressed: Annotated[bool, Kept("was_pressed")]
    _wants_uplink: Annotated[bool, Kept("wants_uplink")]
    """The modem has been asked for the uplink, and has not yet been told to free it."""
    _has_uplink: Annotated[bool | None, Kept("has_uplink")]
    """None until the modem has answered in this press."""
    _next_renewal: Annotated[Deadline, Kept("next_renewal")]
    _time_limit: Annotated[Deadline, Kept("time_limit")]

    def __init__(self, modem: Modem, display: Display, wake_at: WakeAt, longest_ns: Nanos) -> None:
        self._modem, self._display, self._longest_ns = modem, display, longest_ns
        self._wants_uplink = self._was_pressed = False
        self._has_uplink = None
        self._next_renewal, self._time_limit = Deadline(wake_at), Deadline(wake_at)

    def step(self, is_pressed: bool, now: Nanos) -> None:
        joined = self._modem.status.joined
        is_pressed &= joined is not None and joined.service is Service.GROUP
        if is_pressed and not self._was_pressed:
            self._time_limit.set(now + self._longest_ns)
            self._next_renewal.set(now)
        self._was_pressed = is_pressed
        if is_pressed and not self._time_limit.passed(now):
            if self._modem.channel.is_idle and self._next_renewal.passed(now):
                self._wants_uplink = True
                self._next_renewal.set(now + RENEW_NS)
                self._modem.add(AtCommand(TAKE_UPLINK, FollowUp(Action.REPORT_UPLINK)))
        elif self._wants_uplink:
            self._wants_uplink, self._has_uplink = False, None
            self._modem.add(AtCommand(FREE_UPLINK))
            self._display.show("the talk button has been down too long" if is_pressed else "listening")

    def report_uplink(self, reply: Reply) -> None:
        """Tell the driver whether to talk, if that has changed."""
        if self._wants_uplink and reply.is_ok != self._has_uplink:
            self._has_uplink = reply.is_ok
            self._display.show("talk now" if reply.is_ok else "wait: another is talking")
