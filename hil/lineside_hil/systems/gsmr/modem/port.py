"""One of a modem's serial ports, as V.250 has it: echo, command lines, results, aborting, and data."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Protocol

from lineside_hal.ports import MS, Nanos, from_s
from lineside_hil.systems.gsmr.context import Context

MAX_LINE = 512
BYTE_S = 10 / 115_200
THINK_NS = 5 * MS
CHATTER = ('+CIEV: "signal",3', "+CTZV: 4", "^BOOT:1,0,0")

_COMMAND = re.compile(r'D.*|\+(?:[^;"]|"[^"]*")*;?|S\d+=\d+|&?[A-Z]\d*', re.IGNORECASE | re.DOTALL)
_PARAMETER = re.compile(r' *(?:"(?P<string>[^"]*)"|(?P<plain>[^",]*)) *(?P<comma>,|\Z)')


class ModemError(Exception):
    """A command that the modem refuses.

    Its argument is a number of +CME ERROR, or from 300 of +CMS ERROR. With none, it is a plain ERROR.
    """


def parameters(text: str) -> list[str]:
    """Split what follows a command's `=` at its commas. A string in quotes may hold any of its own."""
    found: list[str] = []
    at, has_more = 0, bool(text)
    while has_more:
        if not (parameter := _PARAMETER.match(text, at)):
            raise ModemError
        found.append(parameter["plain"].rstrip() if parameter["string"] is None else parameter["string"])
        at, has_more = parameter.end(), bool(parameter["comma"])
    return found


class Host(Protocol):
    quirks: list[str]

    @property
    def numbers_errors(self) -> bool: ...

    def run(self, port: "Port", command: str) -> None: ...


class Port:
    def __init__(self, context: Context, host: Host, name: str) -> None:
        self._context, self._host = context, host
        self._random = context.world.random(name)
        self.write: Callable[[bytes], None] = lambda data: None
        self._free_at: Nanos = 0
        self.reset()

    def reset(self) -> None:
        self.echoes = True
        self.on_data: Callable[[bytes], None] | None = None
        """While a data call is connected."""
        self.on_abort: Callable[[], None] | None = None
        """While a command waits for the network."""
        self.on_body: Callable[[bytes], None] | None = None
        """While a message is being typed."""
        self._typed = b""

    def receive(self, data: bytes) -> None:
        while data:
            if self.on_data is not None:
                self.on_data(data)
                return
            if self.on_abort is not None:
                self.on_abort()
                self.finish("OK")
                data = data[1:]
                continue
            end = re.search(b"[\r\x1b]" if self.on_body is None else b"[\x1a\x1b]", data)
            taken, data = (data[: end.end()], data[end.end() :]) if end else (data, b"")
            if self.echoes or "echo" in self._host.quirks:
                self.send(taken)
            self._typed = (self._typed + taken)[-MAX_LINE:]
            if end:
                typed, self._typed = self._typed[:-1], b""
                self._take(typed, is_cancelled=end[0] == b"\x1b")

    def say(self, line: str) -> None:
        if "chatter" in self._host.quirks:
            self.send(f"\r\n{self._random.choice(CHATTER)}\r\n".encode())
        self.send(f"\r\n{line}\r\n".encode("latin-1", "replace"))

    def finish(self, result: str) -> None:
        self.on_abort = None
        self.say(result)

    def fail(self, error: ModemError) -> None:
        if error.args and error.args[0] >= 300:
            self.finish(f"+CMS ERROR: {error.args[0]}")
        else:
            self.finish(
                f"+CME ERROR: {error.args[0]}" if error.args and self._host.numbers_errors else "ERROR"
            )

    def send(self, data: bytes) -> None:
        """Send bytes, which take their time on the wire and keep their order."""
        for piece in self._pieces(data):
            self._free_at = max(self._free_at, self._context.now + THINK_NS) + from_s(BYTE_S * len(piece))
            self._context.world.scheduler.at(self._free_at, partial(self.write, piece))

    def _pieces(self, data: bytes) -> Iterator[bytes]:
        while "split" in self._host.quirks and len(data) > (size := self._random.randint(1, 7)):
            yield data[:size]
            data = data[size:]
            self._free_at += 2 * MS
        yield data

    def _take(self, typed: bytes, is_cancelled: bool) -> None:
        on_body, self.on_body = self.on_body, None
        line = re.search("AT(.*)", typed.decode("latin-1"), re.IGNORECASE | re.DOTALL)
        try:
            if on_body is not None:
                self.finish("OK") if is_cancelled else on_body(typed)
            elif line and not is_cancelled:
                self._run(line[1].strip())
        except ModemError as error:
            self.fail(error)

    def _run(self, line: str) -> None:
        if "errors" in self._host.quirks and self._random.random() < 0.2:
            raise ModemError(100)
        while line:
            if not (command := _COMMAND.match(line)):
                raise ModemError
            self._host.run(self, command[0] if command[0][0] in "Dd" else command[0].removesuffix(";"))
            if self.on_abort or self.on_body:
                return
            line = line[command.end() :].lstrip()
        self.finish("OK")
