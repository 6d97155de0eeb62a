"""A rehearsal: a second set of a board's controllers, on its real inputs and on outputs that lead nowhere.

The board's own runtime stays held and knows nothing of it. So a rehearsal cannot drive a pin, halt the board,
set a trouble code or change what a recording replays.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from lineside_boards.board import Board
from lineside_boards.events.known import KnownEvents
from lineside_boards.recorder.tap import Tap
from lineside_firmware.runtime import Event
from lineside_hal.image import CommandPort, Image, Inbox, Level, Link
from lineside_hal.ports import Nanos

MAX_ALARMS = 20
MAX_CHARACTERS = 200


class _StandInImage(Image):
    """It shares the board's inputs, which the board's own cycle has just latched."""

    def __init__(self, tap: Tap) -> None:
        # The board's own runtime judges the read-backs, against what is really driven.
        super().__init__((replace(port.spec, read_back=None) for port in tap.ports.values()), lambda: None)
        self._tap = tap
        self._links: list[tuple[Link, Link]] = []
        for name, real in tap.ports.items():
            own = self.ports[name]
            if isinstance(real, CommandPort) and isinstance(own, CommandPort):
                own.kept = real.kept
            elif isinstance(real, Link) and isinstance(own, Link):
                self._links.append((real, own))
            elif isinstance(real, Level | Inbox) and real.spec.read_back is None:
                self.ports[name] = real

    def latch(self, now: Nanos) -> Sequence[str]:
        for real, own in self._links:
            own.working = real.valid
            for item in real.received:
                own.post(item)
            own.latch(now)
        return self._tap.failed_vitals


class Rehearsal:
    """Call `cycle` after each of the board's own. An alarm that is raised counts, even if it ends again."""

    def __init__(self, board: Board, tap: Tap, clock: Callable[[], Nanos]) -> None:
        self._known = KnownEvents(board.controller_types())
        self.faults: list[str] = []
        self.unjudged: list[str] = []
        """The alarms that their controllers put down to the held outputs."""
        self.has_tripped = False
        """Whether the controllers have crashed, overrun or lacked a vital input."""
        self._controllers = board.controllers
        self._runtime = board.runtime(_StandInImage(tap), clock, self, self._note)

    def cycle(self, now: Nanos) -> Nanos:
        return self._runtime.cycle(now)

    def feed(self) -> None:
        """Do nothing, since the board's own runtime feeds the watchdog."""

    def _note(self, event: Event) -> None:
        if not self._known.has_code(event.name):
            return
        controller = self._runtime.controllers.get(event.source)
        self.has_tripped |= event.source not in self._controllers
        is_excused = controller is not None and controller.is_due_to_held_outputs(event)
        found, text = self.unjudged if is_excused else self.faults, str(event.text)[:MAX_CHARACTERS]
        if len(found) < MAX_ALARMS and text not in found:
            found.append(text)
