"""Registers the train's functional number with the network, and erases it (GR-12)."""

from collections.abc import Callable
from typing import Annotated

from lineside_firmware.blocks import Deadline, WakeAt
from lineside_firmware.gsmr.cab.channel import NETWORK_NS, AtCommand
from lineside_firmware.gsmr.cab.display import Display
from lineside_firmware.gsmr.cab.modem import Modem
from lineside_firmware.gsmr.cab.replies import field_at, fields
from lineside_firmware.gsmr.numbering import FOLLOW_ME, FollowMeOutcome
from lineside_firmware.runtime import Kept, Part, RefusedError, event
from lineside_hal.ports import SECOND, Nanos

ANSWER_NS = 10 * SECOND
"""A request that the network has not answered in this time is sent again."""
_REGISTER, _ERASE = "**", "##"
_REFUSALS: dict[str, str] = {
    FollowMeOutcome.TAKEN: "another radio has it",
    FollowMeOutcome.UNKNOWN_NUMBER: "the network does not know it",
}


class FunctionalNumber(Part):
    """Asks the network until it agrees with the driver about the radio's functional number."""

    wanted: Annotated[str | None, Kept("wanted")]
    """The number that the driver has asked for."""
    confirmed: Annotated[str | None, Kept("confirmed")]
    """The number that the network has confirmed."""
    _to_erase: Annotated[str | None, Kept("to_erase")]
    _asked: Annotated[str | None, Kept("asked")]
    """The number in the request that the network has yet to answer."""
    _next_try: Annotated[Deadline, Kept("next_try")]

    def __init__(
        self,
        modem: Modem,
        display: Display,
        wake_at: WakeAt,
        international_code: str,
        on_change: Callable[[], None],
    ) -> None:
        """`on_change` is called whenever `wanted` has changed."""
        self._modem, self._display, self.log = modem, display, display.log
        self._international_code, self._on_change = international_code, on_change
        self.wanted = self.confirmed = self._to_erase = self._asked = None
        self._next_try = Deadline(wake_at)

    def register(self, number: str) -> None:
        if self.wanted not in (None, number) or self._to_erase is not None:
            raise RefusedError(f"{self.wanted or self._to_erase} must be deregistered first")
        self.wanted, self.confirmed = number, None
        self._try_at_once()
        self._on_change()

    def deregister(self) -> None:
        if self.wanted is None:
            raise RefusedError("no train number is registered")
        self._to_erase = self.wanted
        self.wanted = self.confirmed = None
        self._try_at_once()
        self._on_change()

    def step(self, now: Nanos) -> None:
        is_settled = self._to_erase is None and self.wanted == self.confirmed
        if not self._modem.status.is_registered or is_settled or not self._next_try.passed(now):
            return
        operation = _REGISTER if self._to_erase is None else _ERASE
        self._asked = self._to_erase or self.wanted
        self._next_try.set(now + ANSWER_NS)
        request = f"{operation}{FOLLOW_ME}*{self._international_code}{self._asked}***#"
        self._modem.add(AtCommand(f'+CUSD=1,"{request}"', timeout_ns=NETWORK_NS))

    def read_answer(self, line: str) -> None:
        """Take the network's answer, an unsolicited +CUSD. If it is not understood, `step` asks again."""
        outcome = field_at(fields(line), 1)[:2]
        if (number := self._asked) is None:
            return
        if number == self._to_erase and outcome in (FollowMeOutcome.ERASED, FollowMeOutcome.NOT_REGISTERED):
            self._to_erase = None
            self._erased(number)
        elif number == self.wanted and outcome == FollowMeOutcome.REGISTERED:
            self.confirmed = number
            self._registered(number)
        elif number == self.wanted and outcome in _REFUSALS:
            self.wanted = None
            self._on_change()
            self._display.failed(f"registering {number}", _REFUSALS[outcome])
        else:
            return
        self._asked = None
        self._try_at_once()

    def _try_at_once(self) -> None:
        self._next_try.set(0)

    @event("number-registered")
    def _registered(self, number: str) -> str:
        """The network has confirmed the radio's functional number."""
        return f"registered as {number}"

    @event("number-erased")
    def _erased(self, number: str) -> str:
        """The network has confirmed that the radio no longer has the functional number."""
        return f"{number} is deregistered"
