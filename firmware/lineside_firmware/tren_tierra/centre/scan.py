"""The order of the supervision cycles on a band (TT-26, TT-31, TT-32, TT-34)."""

from typing import Annotated

from lineside_firmware.runtime import Kept, Part
from lineside_firmware.tren_tierra.messages import Operation, ShortMessage

LOOPS_PER_SCAN = 2
LOOP = ShortMessage(Operation.LOOP)


class Scan(Part):
    """Chooses the next supervision cycle. A cycle is known by the message that begins it.

    A cycle that failed once or was aborted goes first, then any that people have asked for, then the plan.
    """

    completed: Annotated[int, Kept("completed")]
    """How many times the whole plan has been run."""
    _position: Annotated[int, Kept("position")]
    _requests: Annotated[list[ShortMessage], Kept("requests")]
    _unfinished: Annotated[ShortMessage | None, Kept("unfinished")]
    _was_requested: Annotated[bool, Kept("was_requested")]
    """Whether the latest cycle came from a request, and not from the plan."""
    _failed_once: Annotated[bool, Kept("failed_once")]

    def __init__(self, total: int) -> None:
        interrogations = [ShortMessage(Operation.INTERROGATE, post) for post in range(1, total + 1)]
        self._plan = [LOOP] * LOOPS_PER_SCAN + interrogations
        self.completed = self._position = 0
        self._requests = []
        self._unfinished = None
        self._was_requested = self._failed_once = False

    def request(self, cycle: ShortMessage) -> None:
        """Ask for an extra cycle."""
        if cycle not in self._requests:
            self._requests.append(cycle)

    def begin_cycle(self) -> ShortMessage:
        """Return the cycle to run."""
        if self._unfinished is None:
            self._was_requested = bool(self._requests)
            self._unfinished = self._requests.pop(0) if self._requests else self._plan[self._position]
        return self._unfinished

    def miss_reply(self) -> bool:
        """Note that a reply is missing. Return whether it is the second, which finishes the cycle."""
        if self._failed_once:
            self.finish_cycle()
            return True
        self._failed_once = True
        return False

    def finish_cycle(self) -> None:
        self._unfinished, self._failed_once = None, False
        if not self._was_requested:
            self._position = (self._position + 1) % len(self._plan)
            if self._position == 0:
                self.completed += 1
