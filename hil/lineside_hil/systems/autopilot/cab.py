"""What the driver can touch, and the doors that answer to it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from lineside_hal.ports import SECOND
from lineside_hil.simulation.trace import Shape
from lineside_hil.simulation.world import World
from lineside_hil.systems.autopilot.specification import Mode

DOORS_CLOSE_NS = 2 * SECOND
SIDES = ("right", "left")


@dataclass
class CabControls:
    """The driver's controls in cab A, which leads."""

    selector: Mode
    authority: bool = True
    running: str = "normal"
    dr_key: bool = False
    depart: bool = False
    asks: tuple[str, ...] = ()
    """The sides whose door switches are at open."""
    handle: float = -1
    """From -1, F6, to 1, T5."""


class Doors:
    def __init__(self, world: World, changed: Callable[[], None]) -> None:
        self.open: tuple[str, ...] = ()
        self._scheduler = world.scheduler
        self._changed = changed
        self._closing = {side: world.scheduler.timer(partial(self._shut, side)) for side in SIDES}
        self._record = world.trace.probe("train.doors", Shape.TEXT, "closed", ("closed", *SIDES, "both"))

    def command(self, sides: tuple[str, ...]) -> None:
        """Open the doors on those sides, and close the others.

        Each side opens at once, and closes in its own time once it is no longer commanded.
        """
        for side, closing in self._closing.items():
            if side in sides:
                closing.cancel()
            elif side in self.open and closing.due is None:
                closing.set(self._scheduler.now + DOORS_CLOSE_NS)
        if sides:
            self._show(tuple(side for side in SIDES if side in sides or side in self.open))

    def _show(self, sides: tuple[str, ...]) -> None:
        self.open = sides
        self._record("both" if sides == SIDES else sides[0] if sides else "closed")

    def _shut(self, side: str) -> None:
        self._show(tuple(each for each in self.open if each != side))
        self._changed()
