"""The driver's requests, which come from the terminal, the buttons and the board's commands port."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Annotated, Any, Literal

from lineside_firmware.gsmr import numbering
from lineside_firmware.gsmr.cab.calls import Calls
from lineside_firmware.gsmr.cab.channel import NETWORK_NS, AtCommand
from lineside_firmware.gsmr.cab.data import BEARERS, DataCall
from lineside_firmware.gsmr.cab.emergency import EmergencyCall
from lineside_firmware.gsmr.cab.follow_ups import Action, FollowUp
from lineside_firmware.gsmr.cab.identity import Identity
from lineside_firmware.gsmr.cab.modem import Modem
from lineside_firmware.gsmr.numbering import LEAD_DRIVER, SHUNTING_GROUPS, Service
from lineside_firmware.runtime import Digits, OneOf, Part, RefusedError, Text, Word, command
from lineside_hal.ports import Nanos

ACCEPTED = "ok"
"""The immediate answer to a request. Its outcome is shown later."""
MAX_TEXT = 70
"""One short message holds this many characters of UCS2, at two bytes each."""
MAX_WAITING = 8
"""With this many AT commands in its queue, the modem is too busy for another request."""

_NUMBER = Digits(3, 20)
Number = Annotated[str, _NUMBER]
"""A number to dial. It is only digits, so nothing that a driver types can become a command to the modem."""
_OFF = "[oO][fF][fF]"


@dataclass(frozen=True)
class _NumberOrOff(Word):
    """A number to dial, or the word `off`, which gives None."""

    allowed = f"{_NUMBER.allowed}, or off"
    pattern = f"{_NUMBER.pattern}|{_OFF}"

    def read(self, text: str, what: str, owner: Any) -> str | None:
        return None if super().read(text, what, owner) == "off" else text


@dataclass(frozen=True)
class _ShuntingGroupOrOff(Word):
    """One of the shunting groups, or the word `off`, which gives None."""

    allowed = f"{SHUNTING_GROUPS[0]} to {SHUNTING_GROUPS[-1]}, or off"
    pattern = "|".join([*map(str, SHUNTING_GROUPS), _OFF])

    def read(self, text: str, what: str, owner: Any) -> int | None:
        return None if super().read(text, what, owner) == "off" else int(text)


class ForwardWhen(IntEnum):
    """Which calls are forwarded. Each value is a <reason> of +CCFC."""

    ALWAYS = 0
    BUSY = 1
    NO_REPLY = 2
    UNREACHABLE = 3


_STOP_ALL_FORWARDING = "+CCFC=4,4"


class Requests(Part):
    """Declares each request, and hands it to the part of the radio that carries it out. It holds no state."""

    def __init__(
        self, modem: Modem, calls: Calls, emergency: EmergencyCall, identity: Identity, data: DataCall | None
    ) -> None:
        self._modem, self._calls = modem, calls
        self._emergency, self._identity, self._data = emergency, identity, data

    def _needs_network(self) -> None:
        """Refuse a request that goes straight to the network, unless the modem is free to send it."""
        if not self._modem.status.is_registered:
            raise RefusedError("there is no network")
        if self._emergency.is_wanted:
            raise RefusedError("an emergency call is being set up")
        if self._modem.channel.waiting >= MAX_WAITING:
            raise RefusedError("the modem is busy")

    @command("emergency")
    def emergency(self, now: Nanos) -> str:
        """Make a railway emergency call to group 299, or to 599 in shunting mode."""
        self._emergency.ask(now)
        return ACCEPTED

    @command("call", requires=_needs_network)
    def call(self, number: Number, priority: Literal[2, 3, 4] | None = None) -> str:
        """Call a number, and put any present call on hold. Without a priority, the number decides it."""
        self._calls.call(number, numbering.call_priority(number).value if priority is None else priority)
        return ACCEPTED

    @command("group", requires=_needs_network)
    def group(self) -> str:
        """Start or rejoin a group call to group 200, or to the shunting group in shunting mode."""
        self._calls.call_group(Service.GROUP, self._identity.groups.ordinary_group)
        return ACCEPTED

    @command("broadcast", requires=_needs_network)
    def broadcast(self) -> str:
        """Start or rejoin a broadcast call to group 200, or to the shunting group in shunting mode."""
        self._calls.call_group(Service.BROADCAST, self._identity.groups.ordinary_group)
        return ACCEPTED

    @command("answer", requires=_needs_network)
    def answer(self) -> str:
        """Take a call that is ringing or waiting."""
        self._calls.answer()
        return ACCEPTED

    @command("end")
    def end(self) -> str:
        """End or leave the present call, refuse a ringing one, or stop trying an emergency call."""
        if self._emergency.is_wanted:
            self._emergency.cancel()
        else:
            self._calls.end()
        return ACCEPTED

    @command("hold", requires=_needs_network)
    def hold(self) -> str:
        """Put the active call on hold, and take back the call that was on hold."""
        self._calls.hold()
        return ACCEPTED

    @command("conference", requires=_needs_network)
    def conference(self) -> str:
        """Join the held calls to the active one."""
        self._calls.make_conference()
        return ACCEPTED

    @command("forward", requires=_needs_network)
    def forward(
        self,
        number: Annotated[str | None, _NumberOrOff(shown="NUMBER|off")],
        condition: ForwardWhen = ForwardWhen.ALWAYS,
    ) -> str:
        """Forward calls to a number, always or only in the case given. `off` stops all forwarding."""
        text = _STOP_ALL_FORWARDING if number is None else f'+CCFC={condition.value},3,"{number}"'
        self._modem.add(AtCommand(text, FollowUp(Action.REPORT_OUTCOME, "forwarding"), NETWORK_NS))
        return ACCEPTED

    @command("register")
    def register(
        self, train: Annotated[str, Digits(1, 8)], function: Annotated[str, Digits(1, 2)] = str(LEAD_DRIVER)
    ) -> str:
        """Take the functional number of a train's function. The default function is 01, the lead driver."""
        self._identity.number.register(numbering.functional_number(int(train), int(function)))
        return ACCEPTED

    @command("deregister")
    def deregister(self) -> str:
        """Give up the functional number."""
        self._identity.number.deregister()
        return ACCEPTED

    @command("shunting")
    def shunting(
        self, group: Annotated[int | None, _ShuntingGroupOrOff(shown="GROUP|off")] = SHUNTING_GROUPS[0]
    ) -> str:
        """Change to shunting mode, which hears that group (500 by default) and 599. `off` changes back."""
        self._identity.groups.set_mode(group)
        return ACCEPTED

    @command("text", requires=_needs_network)
    def text(self, number: Number, words: Annotated[str, Text()]) -> str:
        """Send a text message of up to 70 characters, in any alphabet."""
        if len(coded := words.encode("utf-16-be", "replace")) > 2 * MAX_TEXT:
            raise RefusedError(f"a text holds up to {MAX_TEXT} characters")
        # It goes in hexadecimal, so that nothing in the words can end the message or begin a command.
        body = coded.hex().upper().encode()
        self._modem.add(
            AtCommand(f'+CMGS="{number}"', FollowUp(Action.REPORT_TEXT, number), NETWORK_NS, body=body)
        )
        return ACCEPTED

    @command("data", requires=_needs_network)
    def data(self, number: Number, rate: Annotated[str, OneOf(tuple(BEARERS))] = "9600") -> str:
        """Make a data call at that rate in bit/s (9600 by default), and join the `data` port to it."""
        if self._data is None:
            raise RefusedError("this board has no data ports")
        if self._data.is_busy:
            raise RefusedError("a data call is on; end it first")
        priority = numbering.call_priority(number)
        self._calls.make_way_for(priority)
        self._data.call(number, rate, priority.value)
        return ACCEPTED

    @command("status", only_reads=True)
    def status(self) -> str:
        """Show the network, the mode, the functional number and each call."""
        status, shunting_group = self._modem.status, self._identity.groups.shunting_group
        network = f"on the network at {status.level_dbm} dBm" if status.is_registered else "no network"
        parts = [
            network if self._modem.is_ready else "no modem",
            "train mode" if shunting_group is None else f"shunting group {shunting_group}",
            self._identity.number.confirmed or "no train number",
        ]
        return "; ".join([*parts, *map(str, (*status.calls, *status.groups))])
