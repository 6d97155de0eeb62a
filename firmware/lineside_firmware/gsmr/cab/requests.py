"""The lines that a driver may type."""

from collections.abc import Callable
from functools import partial

from lineside_firmware.blocks import RefusedError
from lineside_firmware.gsmr import numbering
from lineside_firmware.gsmr.cab.calls import Calls
from lineside_firmware.gsmr.cab.channel import NETWORK_NS, Command, Reply
from lineside_firmware.gsmr.cab.data import BEARERS, DataCall
from lineside_firmware.gsmr.cab.driver import Display, digits, one_of
from lineside_firmware.gsmr.cab.emergency import Emergency
from lineside_firmware.gsmr.cab.identity import Identity
from lineside_firmware.gsmr.cab.modem import Modem
from lineside_firmware.gsmr.numbering import SHUNTING_GROUPS, Service
from lineside_hal.ports import Nanos

USAGE = {
    "emergency": "",
    "call": "NUMBER [PRIORITY]",
    "group": "",
    "broadcast": "",
    "answer": "",
    "end": "",
    "hold": "",
    "conference": "",
    "forward": "NUMBER|off [WHEN]",
    "register": "TRAIN [FUNCTION]",
    "deregister": "",
    "shunting": "[GROUP|off]",
    "text": "NUMBER WORDS",
    "data": "NUMBER [RATE]",
    "status": "",
}
WITHOUT_NETWORK = ("emergency", "end", "register", "deregister", "shunting", "status")
FORWARDED_WHEN = ["always", "busy", "no-reply", "unreachable"]
"""In the order of +CCFC's reasons."""
MAX_TEXT = 70
MOST_WAITING = 8


def _number(word: str) -> str:
    return digits("the number", word, 3, 20)


class Requests:
    """Each method named in `USAGE` takes the line's words. What it returns is the immediate answer."""

    def __init__(
        self,
        modem: Modem,
        display: Display,
        calls: Calls,
        emergency: Emergency,
        identity: Identity,
        data: DataCall | None,
    ) -> None:
        self._modem, self._display, self._calls = modem, display, calls
        self._emergency, self._identity, self._data = emergency, identity, data
        self._now: Nanos = 0

    def obey(self, line: str, now: Nanos) -> str:
        verb, *rest = line.split(maxsplit=1) or [""]
        verb = one_of("the request", verb, list(USAGE))
        wanted = USAGE[verb].split()
        words = "".join(rest).split(maxsplit=1 if verb == "text" else -1)
        if not sum(not word.startswith("[") for word in wanted) <= len(words) <= len(wanted):
            raise RefusedError(f"allowed: {verb} {USAGE[verb]}".strip())
        if verb not in WITHOUT_NETWORK:
            if not self._modem.status.is_registered:
                raise RefusedError("there is no network")
            if self._emergency.is_wanted:
                raise RefusedError("an emergency call is being set up")
            if self._modem.channel.waiting >= MOST_WAITING:
                raise RefusedError("the modem is busy")
        self._now = now
        request: Callable[..., str | None] = getattr(self, verb)
        return request(*words) or "ok"

    def emergency(self) -> None:
        self._emergency.ask(self._now)

    def call(self, number: str, priority: str | None = None) -> None:
        chosen = (
            numbering.call_priority(_number(number))
            if priority is None
            else int(one_of("the priority", priority, ["2", "3", "4"]))
        )
        self._calls.call(number, int(chosen))

    def group(self) -> None:
        self._calls.call_group(Service.GROUP, self._identity.groups[0])

    def broadcast(self) -> None:
        self._calls.call_group(Service.BROADCAST, self._identity.groups[0])

    def answer(self) -> None:
        self._calls.answer()

    def end(self) -> None:
        if self._emergency.is_wanted:
            self._emergency.cancel()
        else:
            self._calls.end()

    def hold(self) -> None:
        self._calls.hold()

    def conference(self) -> None:
        self._calls.confer()

    def forward(self, number: str, when: str = "always") -> None:
        reason = FORWARDED_WHEN.index(one_of("when", when, FORWARDED_WHEN))
        text = "+CCFC=4,4" if number.lower() == "off" else f'+CCFC={reason},3,"{_number(number)}"'
        self._modem.do(Command(text, partial(self._display.confirm, "forwarding"), NETWORK_NS))

    def register(self, train: str, function: str = "01") -> None:
        numbers = digits("the train number", train, 1, 8), digits("the function", function, 1, 2)
        self._identity.register(numbering.train_function(*map(int, numbers)))

    def deregister(self) -> None:
        self._identity.deregister()

    def shunting(self, group: str = str(SHUNTING_GROUPS[0])) -> None:
        if group.lower() == "off":
            self._identity.shunt(None)
        elif int(digits("the group", group, 3, 3)) in SHUNTING_GROUPS:
            self._identity.shunt(int(group))
        else:
            raise RefusedError(
                f"the group is {group}; allowed: {SHUNTING_GROUPS[0]} to {SHUNTING_GROUPS[-1]}"
            )

    def text(self, number: str, words: str) -> None:
        """In hexadecimal, so that nothing in the words can end the message or begin a command."""
        if len(coded := words.encode("utf-16-be", "replace")) > 2 * MAX_TEXT:
            raise RefusedError(f"a text holds up to {MAX_TEXT} characters")
        then, body = partial(self._sent, number), coded.hex().upper().encode()
        self._modem.do(Command(f'+CMGS="{_number(number)}"', then, NETWORK_NS, body=body))

    def data(self, number: str, rate: str = "9600") -> None:
        if self._data is None:
            raise RefusedError("this board has no data ports")
        if self._data.is_busy:
            raise RefusedError("a data call is on; end it first")
        rate, priority = one_of("the rate", rate, list(BEARERS)), numbering.call_priority(_number(number))
        self._calls.make_way_for(priority)
        self._data.call(number, rate, priority.value)

    def status(self) -> str:
        status, identity = self._modem.status, self._identity
        network = f"on the network at {status.level_dbm} dBm" if status.is_registered else "no network"
        mode = "train mode" if identity.shunting is None else f"shunting group {identity.shunting}"
        parts = [network if self._modem.is_ready else "no modem", mode, identity.number or "no train number"]
        return "; ".join([*parts, *map(str, (*status.calls, *status.groups))])

    def _sent(self, number: str, reply: Reply) -> None:
        """Only the message's reference shows that it left. A cancelled one ends in OK too."""
        has_left = not reply.is_ok or any(line.startswith("+CMGS:") for line in reply.lines)
        self._display.confirm(f"the text to {number}", reply if has_left else Reply("it was not sent", []))
