"""What passes between the launcher and the board's process. Either may be of an older release than the other.

The process gets its home, its role and a pipe as its last arguments. It writes these lines to the pipe:

    alive S      the loop is healthy, and will say so again within S seconds
    status TEXT  what the board is doing, or why it is about to end
    failed TEXT  the loop has crashed or stalled
    healthy      the trial is passed

The launcher's `Handover` goes the other way, in the environment, since the disk may be full.
"""

import os
from contextlib import suppress
from typing import NamedTuple, Self

from lineside_boards.boot.processes import is_broken


class Handover(NamedTuple):
    """What the launcher knows of the time before this process. Each text is empty if it does not apply."""

    rollback_reason: str = ""
    """Why the trial failed that is still on record."""
    rescue_reason: str = ""
    """Why the firmware cannot run."""
    loop_killed: str = ""
    """How the last process ended, if a signal ended it."""

    def as_environment(self) -> dict[str, str]:
        return {_variable(name): text.replace("\0", " ") for name, text in self._asdict().items()}

    @classmethod
    def from_environment(cls) -> Self:
        return cls(**{name: os.environ.get(_variable(name), "") for name in cls._fields})


def _variable(name: str) -> str:
    return f"LINESIDE_{name.upper()}"


class Lifeline:
    """The board's end of the pipe. It never blocks."""

    def __init__(self, fd: int) -> None:
        self.fd = fd
        os.set_blocking(fd, False)

    def say(self, word: str, text: object = "") -> None:
        line = f"{word} {' '.join(str(text).splitlines())[:500]}\n"
        with suppress(OSError):
            os.write(self.fd, line.encode(errors="replace"))

    @property
    def is_cut(self) -> bool:
        """Whether the launcher has ended."""
        return is_broken(self.fd)
