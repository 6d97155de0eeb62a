"""A command line on a serial port."""

import re
from collections.abc import Iterable, Iterator

from lineside_hal.ports import Serial

MAX_LINE = 80


class Terminal:
    """Takes lines ended by CR, LF or both. A longer line than `MAX_LINE` is refused whole."""

    def __init__(self, port: Serial) -> None:
        self._port = port
        self._typed = b""

    def commands(self) -> Iterator[list[str]]:
        """Yield the words of each line that ended since the last cycle, in lower case."""
        if not (received := self._port.read()):
            return
        *lines, rest = re.split(b"[\r\n]", self._typed + received)
        self._typed = rest[: MAX_LINE + 1]
        for line in lines:
            if len(line) > MAX_LINE:
                self.print([f"error: a line holds at most {MAX_LINE} characters"])
            elif words := _edited(line).lower().split():
                yield words

    def print(self, lines: Iterable[str]) -> None:
        self._port.write("".join(f"{line}\r\n" for line in lines).encode("ascii", "replace"))


def _edited(line: bytes) -> str:
    """Apply backspaces, and keep control codes from being echoed in an error."""
    kept = ""
    for byte in line:
        if byte in b"\b\x7f":
            kept = kept[:-1]
        else:
            kept += chr(byte) if 32 <= byte < 127 else " " if byte == 9 else "?"
    return kept
