"""What the driver can touch, and the doors that answer to it."""

from collections.abc import Callable
from dataclasses import dataclass

from lineside_hal.ports import SECOND
from lineside_hil.systems.autopilot.specification import Mode
from lineside_hil.trace import Shape
from lineside_hil.world import World

DOORS_CLOSE_NS = 2 * SECOND
SIDES = ("right", "left")


@dataclass
class Desk:
    """In cab A, which leads."""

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
        self._closing = world.scheduler.timer(self._shut)
        self._record = world.trace.probe("train.doors", Shape.TEXT, "closed", ("closed", *SIDES, "both"))

    def command(self, sides: tuple[str, ...]) -> None:
        if sides:
            self._closing.cancel()
            self.open = tuple(side for side in SIDES if side in sides or side in self.open)
            self._record("both" if self.open == SIDES else self.open[0])
        elif self.open and self._closing.due is None:
            self._closing.set(self._scheduler.now + DOORS_CLOSE_NS)

    def _shut(self) -> None:
        self.open = ()
        self._record("closed")
        self._changed()
