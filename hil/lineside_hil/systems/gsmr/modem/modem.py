"""The modem: its settings, its services, its unsolicited results, and the ways in which it fails."""

import re
from collections.abc import Callable
from functools import partial

from lineside_hal.ports import from_s
from lineside_hil.systems.gsmr.modem.calls import BAD_PARAMETERS, NO_NETWORK, CallCommands
from lineside_hil.systems.gsmr.modem.port import ModemError, Port, parameters
from lineside_hil.systems.gsmr.network.cells import RADIO_FAILURE
from lineside_hil.systems.gsmr.network.network import Network
from lineside_hil.systems.gsmr.network.parties import GroupCall, Leg, News, Party
from lineside_hil.systems.gsmr.standards import ALL_DRIVERS, EMERGENCIES, SHUNTING_GROUPS, Service, Stage

BOOT_S = 3
SERVICE_S = (1.0, 1.8)
NOT_SUPPORTED, SMS_NOT_ALLOWED, SMS_BAD_TEXT, SMS_NO_NETWORK, SMS_UNKNOWN = 4, 302, 305, 331, 500
RATES = {"68": 2400, "70": 4800, "71": 9600}
SUBSCRIBED = (ALL_DRIVERS, *EMERGENCIES, *SHUNTING_GROUPS)

# The values that each plain setting takes. The first is the one that it has after a restart.
_SETTINGS = {
    **dict.fromkeys(("+CMEE", "+CRC", "+CREG", "+CAULEV", "+CCWA", "+CUSD", "+CMGF", "+CSDH"), ("0", "1")),
    "+CSCS": ("IRA", "8859-1"),
    "+CSMP": ("17,167,0,0", "17,167,0,8"),
    "+CNMI": ("0,0", "2,2"),
    "+CBST": tuple(f"{speed},0,0" for speed in reversed(RATES)),
}


class Modem:
    """A cab radio's modem. It is on, with its default settings, when the run begins."""

    def __init__(self, network: Network, party: Party) -> None:
        assert party.mobile is not None
        self._network, self._context, self._party, self._mobile = (
            network,
            network.context,
            party,
            party.mobile,
        )
        self.ports = [Port(self._context, self, f"{party.name} port {number}") for number in (1, 2)]
        self.quirks: list[str] = []
        self.is_hung = False
        self._is_up = True
        self._boot = self._context.world.scheduler.timer(self._start)
        self._calls = calls = CallCommands(network, party)
        calls.on_released = partial(self._announce, "+CAPTT: 0")
        self._actions: dict[str, Callable[[Port, list[str]], None]] = {
            **{"+CHUP": calls.hang_up, "+CHLD=": calls.hold, "+CLCC": calls.list_calls, "+CEER": self._cause},
            **{"+CALCC=": calls.list_groups, "+CAJOIN=": calls.join, "+CAHLD": calls.leave},
            **{"+CAPTT=": calls.push_to_talk, "+CREG?": self._registration, "+CSQ": self._signal},
            **{"+CCFC=": self._forward, "+CMGS=": self._text, "+CFUN=": self._function},
        }
        for name, service in (("+CGCS", Service.GROUP), ("+CBCS", Service.BROADCAST)):
            self._actions[f"{name}?"] = partial(self._list_groups, name, service)
            self._actions[f"{name}="] = partial(self._set_group, service)
        self._texts_sent = 0
        self._unread: list[tuple[str, str]] = []
        self._forget_settings()
        party.listeners.append(self._hear)
        self._mobile.on_move.append(self._moved)

    @property
    def numbers_errors(self) -> bool:
        return self._settings["+CMEE"] == "1"

    def receive(self, port: int, data: bytes) -> None:
        if self._is_up and not self.is_hung:
            self.ports[port].receive(data)

    def restart(self) -> None:
        """Restart the modem.

        Its calls and settings are lost. Its functional number and the SIM's groups are not.
        """
        self._is_up = self.is_hung = False
        for port in self.ports:
            if port.on_abort is not None:
                port.on_abort()
            port.reset()
        self._network.exchange.end_all(self._party, RADIO_FAILURE)
        self._mobile.switch(False)
        self._forget_settings()
        self._boot.set(self._context.now + from_s(BOOT_S))
        self._context.world.trace.log(f"{self._party.name}.modem", "modem-reset", "the modem restarts")

    def run(self, port: Port, command: str) -> None:
        name, value = command[0].upper(), command[1:]
        if name == "+":
            self._run_extended(port, command)
        elif name in "DAH":
            {"D": self._calls.dial, "A": self._calls.answer, "H": self._calls.hang_up}[name](port, value)
        elif name == "E":
            port.echoes = value == "1"
        elif command.upper() not in ("V1", "S2=128"):
            raise ModemError

    def _run_extended(self, port: Port, command: str) -> None:
        name, sign, rest = re.split(r"(=|\?|$)", command, maxsplit=1)
        name, found = name.upper(), parameters(rest)
        try:
            if name + sign in self._actions:
                self._actions[name + sign](port, found)
            elif name == "+CUSD" and len(found) > 1:
                self._settings[name] = found[0]
                self._ask_network(found[1])
            elif name in _SETTINGS and sign == "?":
                port.say(f"{name}: {self._settings[name]}")
            elif name in _SETTINGS and ",".join(found) in _SETTINGS[name]:
                self._set(name, ",".join(found))
            else:
                raise ModemError(BAD_PARAMETERS if name in _SETTINGS else NOT_SUPPORTED)
        except (ValueError, IndexError):
            raise ModemError(BAD_PARAMETERS) from None

    def _forget_settings(self) -> None:
        self._settings = {name: values[0] for name, values in _SETTINGS.items()}
        self._last_cause, self._was_registered = "no cause", False
        self._party.takes_waiting = False

    def _set(self, name: str, value: str) -> None:
        self._settings[name] = value
        self._party.takes_waiting = self._settings["+CCWA"] == "1"
        self._calls.rate = RATES[self._settings["+CBST"][:2]]
        self._context.after((0, 0), self._show_texts)

    def _start(self) -> None:
        self._is_up = True
        self._mobile.switch(True)
        self.ports[0].send(b"\0\xff\r\nRDY\r\n")

    def _function(self, port: Port, found: list[str]) -> None:
        if found != ["1", "1"]:
            raise ModemError(BAD_PARAMETERS)
        self._context.after((0.05, 0.05), self.restart)

    def _registration(self, port: Port, _: object) -> None:
        port.say(f"+CREG: {self._settings['+CREG']},{1 if self._mobile.cell else 2}")

    def _signal(self, port: Port, _: object) -> None:
        steps = min(max(round((self._mobile.level_dbm + 113) / 2), 0), 31)
        port.say(f"+CSQ: {steps if self._mobile.cell else 99},99")

    def _cause(self, port: Port, _: object) -> None:
        port.say(f"+CEER: {self._last_cause}")

    def _list_groups(self, name: str, service: Service, port: Port, _: object) -> None:
        for group in SUBSCRIBED:
            port.say(f"{name}: {group},{int((service, group) in self._party.groups)}")

    def _set_group(self, service: Service, port: Port, found: list[str]) -> None:
        group, is_on = map(int, found)
        if group not in SUBSCRIBED:
            raise ModemError(BAD_PARAMETERS)
        (self._party.groups.add if is_on else self._party.groups.discard)((service, group))
        self._network.groups.look(self._party)

    def _require_network(self, code: int = NO_NETWORK) -> None:
        if self._mobile.cell is None:
            raise ModemError(code)

    def _ask_network(self, request: str) -> None:
        def answer() -> None:
            if self._party.is_reachable:
                outcome = self._network.directory.follow_me(self._party, request)
                self._announce("+CUSD: 4" if outcome is None else f'+CUSD: 0,"{outcome}",15', "+CUSD")

        self._require_network()
        self._context.after(SERVICE_S, answer)

    def _forward(self, port: Port, found: list[str]) -> None:
        """Set or erase call forwarding.

        Mode 3 registers a number for one reason, and 4 erases one reason or, with reason 4, all.
        """
        reason, mode, old = int(found[0]), found[1], self._party.forwarding
        if mode == "3" and 0 <= reason < 4 and found[2].isdigit():
            new = old | {reason: found[2]}
        elif mode == "4":
            new = {each: number for each, number in old.items() if reason not in (each, 4)}
        else:
            raise ModemError(BAD_PARAMETERS)
        self._require_network()
        finish = self._wait(port)

        def store() -> None:
            if finish(None if self._party.is_reachable else ModemError(NO_NETWORK)):
                self._party.forwarding = new

        self._context.after(SERVICE_S, store)

    def _text(self, port: Port, found: list[str]) -> None:
        if self._settings["+CMGF"] != "1":
            raise ModemError(SMS_NOT_ALLOWED)
        port.on_body = partial(self._submit, port, found[0])
        port.send(b"\r\n> ")

    def _submit(self, port: Port, number: str, body: bytes) -> None:
        self._require_network(SMS_NO_NETWORK)
        words = body.decode("latin-1")
        if self._settings["+CSMP"].endswith("8"):
            if not re.fullmatch("([0-9A-Fa-f]{4}){0,70}", words):
                raise ModemError(SMS_BAD_TEXT)
            words = bytes.fromhex(words).decode("utf-16-be", "replace")
        finish = self._wait(port)

        def submitted(is_taken: bool) -> None:
            self._texts_sent += is_taken
            finish(None if is_taken else ModemError(SMS_UNKNOWN), f"+CMGS: {self._texts_sent % 256}")

        self._network.exchange.send_text(self._party, number, words, submitted)

    def _wait(self, port: Port) -> Callable[..., bool]:
        """Return a function that gives the command its result, unless it has been aborted."""

        def abort() -> None:
            """Its identity tells this command from a later one."""

        def finish(error: ModemError | None, line: str = "") -> bool:
            if port.on_abort is not abort or self.is_hung:
                return False
            if line and error is None:
                port.say(line)
            port.finish("OK") if error is None else port.fail(error)
            return error is None

        port.on_abort = abort
        return finish

    def _announce(self, line: str, setting: str | None = None) -> None:
        is_heard = self._is_up and not self.is_hung and "mute" not in self.quirks
        if is_heard and self.ports[0].on_data is None and (setting is None or self._settings[setting] == "1"):
            self.ports[0].say(line)

    def _moved(self) -> None:
        if (is_registered := self._mobile.cell is not None) != self._was_registered:
            self._announce(f"+CREG: {1 if is_registered else 2}", "+CREG")
        self._was_registered = is_registered

    def _hear(self, news: News, about: object) -> None:
        match news, about:
            case (News.RINGING, Leg(stage=Stage.WAITING, number=number)):
                self._announce(f'+CCWA: "{number}",129,1', "+CCWA")
            case (News.RINGING, Leg(rate=rate, priority=priority)):
                self._ring(f"{'VOICE' if rate is None else 'ASYNC'},{priority}")
            case (News.NOTIFIED, GroupCall(service=service, area=area, group=group, priority=priority)):
                kind = "VGC" if service is Service.GROUP else "VBC"
                self._ring(f"{kind} {area},{group},{int(group in EMERGENCIES)},{priority}")
            case (News.CONNECTED, Leg() as leg) if port := self._calls.data_legs.get(leg):
                port.finish(f"CONNECT {leg.rate}")
                port.on_data = partial(self._network.exchange.send_data, leg)
            case (News.DATA, bytes(data)):
                for port in self._calls.data_legs.values():
                    port.send(data)
            case (News.ENDED, Leg() as leg):
                self._last_cause = leg.cause
                if (port := self._calls.data_legs.pop(leg, None)) and self._is_up:
                    port.on_data = None
                    port.finish("NO CARRIER")
                self._announce("NO CARRIER")
            case (News.GROUP_ENDED, _):
                self._announce("NO CARRIER")
            case (News.UPLINK, bool(is_busy)):
                self._announce(f"+CAULEV: {int(is_busy)}", "+CAULEV")
            case (News.TEXT, (str(sender), str(words))):
                self._unread.append((sender, words))
                self._show_texts()

    def _ring(self, kind: str) -> None:
        self._announce(f"+CRING: {kind}" if self._settings["+CRC"] == "1" else "RING")

    def _show_texts(self) -> None:
        """Show the unread texts, once the radio has asked for them to be shown."""
        while self._unread and self._settings["+CNMI"] == "2,2" and not self.is_hung:
            sender, words = self._unread.pop(0)
            is_plain = all(char in "\r\nñÑéüÜ¿¡" or " " <= char <= "~" for char in words)
            body = words if is_plain else words.encode("utf-16-be", "replace").hex().upper()
            details = f',129,4,0,{0 if is_plain else 8},"",129,{len(body) // (1 if is_plain else 2)}'
            header = f'+CMT: "{sender}",,"00/01/01,00:00:00+00"{details * (self._settings["+CSDH"] == "1")}'
            self.ports[0].say(f"{header}\r\n{body}")
