"""The control loop's part in a self-test: it rehearses the controllers, or asks those that are running."""

from collections import deque
from collections.abc import Callable

from lineside_boards.board import Board
from lineside_boards.maintenance.alarm_delays import watch_ns
from lineside_boards.maintenance.orders import Examination
from lineside_boards.maintenance.rehearsal import MAX_ALARMS, MAX_CHARACTERS, Rehearsal
from lineside_boards.recorder.tap import Mode, Tap
from lineside_hal.ports import SECOND, Nanos

UNCOLLECTED_NS = 10 * SECOND
"""A rehearsal goes on until its verdict is collected, so that the verdict is fresh, but for no longer."""


class Examiner:
    """Any thread may call `order` and read `found`. Only the loop calls `after_cycle`."""

    def __init__(self, board: Board) -> None:
        self._board = board
        self._orders: deque[int | None] = deque(maxlen=1)
        self._rehearsal: Rehearsal | None = None
        self._began_at = self._watch_ns = 0
        self.found = Examination()

    def order(self, number: int | None) -> None:
        """Begin the examination with that number. None ends the one that is under way."""
        self._orders.append(number)

    def after_cycle(self, tap: Tap, clock: Callable[[], Nanos], now: Nanos, due: Nanos) -> Nanos:
        """Return when the next cycle is due, given when the board's own runtime wants it."""
        if not (self._orders or self._rehearsal):
            return due
        try:
            if self._orders:
                self._abandon()
                if (number := self._orders.pop()) is not None:
                    self._begin(number, tap, clock, now)
            return min(due, self._rehearse(self._rehearsal, tap, now)) if self._rehearsal else due
        except Exception as error:
            # A controller's declarations are its author's code, and a self-test must not stop the board.
            fault = f"the examination raised {type(error).__name__}: {error}"[:MAX_CHARACTERS]
            self._rehearsal, self.found = None, Examination(self.found.number, True, faults=(fault,))
            return due

    def _begin(self, number: int, tap: Tap, clock: Callable[[], Nanos], now: Nanos) -> None:
        self.found = Examination(number)
        if tap.mode is Mode.MAINTENANCE:
            self._began_at, self._watch_ns = now, watch_ns(self._board, in_service=False)
            self._rehearsal = Rehearsal(self._board, tap, clock)
        else:
            controllers = tap.runtime.controllers.values()
            faults = [str(fault)[:MAX_CHARACTERS] for each in controllers for fault in each.standing_faults()]
            self.found = Examination(number, is_complete=True, faults=tuple(faults[:MAX_ALARMS]))

    def _rehearse(self, rehearsal: Rehearsal, tap: Tap, now: Nanos) -> Nanos:
        watched_ns, ends_at = now - self._began_at, self._began_at + self._watch_ns
        if tap.mode is not Mode.MAINTENANCE or tap.forced.wanted or now > ends_at + UNCOLLECTED_NS:
            self._abandon()
            return now + self._board.period_ns
        due = now + self._board.period_ns if rehearsal.has_tripped else rehearsal.cycle(now)
        self.found = self.found._replace(
            is_complete=rehearsal.has_tripped or now >= ends_at,
            watched_ns=watched_ns,
            faults=tuple(rehearsal.faults),
            unjudged=tuple(rehearsal.unjudged),
        )
        return min(due, ends_at) if now < ends_at else due

    def _abandon(self) -> None:
        self._rehearsal, self.found = None, Examination(self.found.number, is_abandoned=True)
