"""A site's two supplies, and the contactors that put them on its loads."""

from collections.abc import Callable

from lineside_hal.ports import MS
from lineside_hal.sim.terminals import Terminals
from lineside_hil.plants.stopwatch import Stopwatch
from lineside_hil.simulation.trace import Shape
from lineside_hil.systems.gsmr.context import Context

NOMINAL_V = 230.0
# The rig keeps its own figures, so that a change to the firmware's cannot pass unseen.
LEAST_V, MOST_V = 207, 253
CLOSE_NS, OPEN_NS = 40 * MS, 120 * MS
"""It opens more slowly than it closes, so moving both coils at once would join the supplies."""


class Supply:
    def __init__(self, context: Context, board: Terminals, name: str, changed: Callable[[], None]) -> None:
        self._context, self._board, self.name, self._changed = context, board, name, changed
        self.forced_v: list[float] = []
        self.faults: list[str] = []
        """`welded` keeps it closed once it is, and `open` keeps it from closing."""
        self.is_closed = False
        self._moved = context.world.scheduler.timer(self._move)
        board.watch(f"{name}_contactor", lambda _: self.refresh())

    @property
    def volts(self) -> float:
        return self.forced_v[-1] if self.forced_v else NOMINAL_V

    @property
    def is_good(self) -> bool:
        return LEAST_V <= self.volts <= MOST_V

    def refresh(self) -> None:
        self._board.set(f"{self.name}_v", self.volts)
        self._board.set(f"{self.name}_open", not self.is_closed)
        if self._should_close() == self.is_closed:
            self._moved.cancel()
        elif self._moved.due is None:
            self._moved.set(self._context.now + (OPEN_NS if self.is_closed else CLOSE_NS))

    def _should_close(self) -> bool:
        is_pulled = self._board.outputs[f"{self.name}_contactor"] and "open" not in self.faults
        return bool(is_pulled or (self.is_closed and "welded" in self.faults))

    def _move(self) -> None:
        self.is_closed = self._should_close()
        self._changed()


class Supplies:
    def __init__(self, context: Context, board: Terminals, site: str, changed: Callable[[], None]) -> None:
        self._context, self._board = context, board
        self.each = {name: Supply(context, board, name, changed) for name in ("feeder", "catenary")}
        self.joined, self.starved = Stopwatch(), Stopwatch()
        """How long both were closed, and how long air conditioning was on a failed catenary."""
        self.has_lost_catenary = False
        self._record = context.world.trace.probe(
            f"{site}.loads_on", Shape.TEXT, "none", ("none", *self.each, "both")
        )
        board.watch("air_conditioning", lambda _: changed())

    @property
    def is_live(self) -> bool:
        return any(supply.is_closed and supply.is_good for supply in self.each.values())

    def refresh(self) -> None:
        now, closed = self._context.now, [name for name, supply in self.each.items() if supply.is_closed]
        for supply in self.each.values():
            supply.refresh()
        self.has_lost_catenary |= not self.each["catenary"].is_good
        self.joined.update(len(closed) > 1, now)
        self.starved.update(
            self._board.outputs["air_conditioning"] and not self.each["catenary"].is_good, now
        )
        self._record("both" if len(closed) > 1 else closed[0] if closed else "none")
