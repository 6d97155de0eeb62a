"""The driver's end of the radio: what is shown, and what can be wrong with a request."""

import re
from collections.abc import Callable

from lineside_firmware.blocks import RefusedError, Terminal
from lineside_firmware.gsmr.cab.channel import Reply

_ERRORS = {"3": "it is not allowed now", "30": "there is no network", "331": "there is no network"}


def _plain(text: str) -> str:
    """Others' words may hold control codes, which are for neither a display nor a log."""
    return "".join(char if char.isprintable() else " " for char in text)


class Display:
    """All that the driver is told goes into the log too."""

    def __init__(self, terminal: Terminal | None, log: Callable[[str, str], None]) -> None:
        self._terminal, self._log = terminal, log

    def show(self, text: str) -> None:
        if self._terminal is not None:
            self._terminal.print([_plain(text)])

    def tell(self, name: str, text: str) -> None:
        self._log(name, _plain(text))
        self.show(text)

    def confirm(self, what: str, reply: Reply) -> None:
        if reply.is_ok:
            self.tell("request-done", f"{what}: done")
        else:
            self.complain(what, reply)

    def complain(self, what: str, reply: Reply) -> None:
        if not reply.is_ok:
            code = reply.result.partition("ERROR:")[2].strip()
            self.tell("request-failed", f"{what} failed: {_ERRORS.get(code, reply.result)}")


def digits(what: str, word: str, least: int, most: int) -> str:
    """Nothing else that a driver types is ever put in a command line."""
    if not re.fullmatch(f"[0-9]{{{least},{most}}}", word):
        count = least if least == most else f"{least} to {most}"
        raise RefusedError(f"{what} is {word!r}; allowed: {count} digits")
    return word


def one_of(what: str, word: str, allowed: list[str]) -> str:
    if word.lower() not in allowed:
        raise RefusedError(f"{what} is {word!r}; allowed: {', '.join(allowed)}")
    return word.lower()
