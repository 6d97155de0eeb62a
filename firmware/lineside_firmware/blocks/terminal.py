"""A command line on a serial port."""

import re
from collections.abc import Iterable, Iterator
from typing import Annotated, Literal

from lineside_firmware.runtime import Kept, Part
from lineside_hal.ports import Serial

MAX_LINE = 80


class Terminal(Part):
    """Takes lines ended by CR, LF or both. A longer line than `MAX_LINE` is refused whole."""

    _typed: Annotated[bytes, Kept("typed")]

    def __init__(self, port: Serial, encoding: Literal["ascii", "utf-8"] = "ascii") -> None:
        self._port = port
        self._encoding = encoding
        self._typed = b""

    def lines(self) -> Iterator[str]:
        """Yield each line that ended since the last cycle, as typed but for the spaces around it."""
        if not (received := self._port.read()):
            return
        *lines, rest = re.split(b"[\r\n]", self._typed + received)
        self._typed = rest[: MAX_LINE + 1]
        for line in lines:
            if len(line) > MAX_LINE:
                self.print([f"error: a line holds at most {MAX_LINE} characters"])
            elif text := self._edited(line).strip():
                yield text

    def commands(self) -> Iterator[list[str]]:
        """Yield the words of each such line, in lower case."""
        return (line.lower().split() for line in self.lines())

    def print(self, lines: Iterable[str]) -> None:
        self._port.write("".join(f"{line}\r\n" for line in lines).encode(self._encoding, "replace"))

    def _edited(self, line: bytes) -> str:
        """Apply backspaces, and keep control codes from being echoed in an error."""
        kept, unreadable = "", "?" if self._encoding == "ascii" else "\ufffd"
        for character in line.decode(self._encoding, "replace").replace("\t", " "):
            if character in "\b\x7f":
                kept = kept[:-1]
            else:
                kept += character if character.isprintable() and character != "\ufffd" else unreadable
        return kept
