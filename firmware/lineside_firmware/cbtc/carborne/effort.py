"""The effort that a train's traction and service brake are asked for, by the controller or by its driver."""

from collections.abc import Iterable
from typing import Annotated, NamedTuple

from lineside_firmware.cbtc.carborne import bus
from lineside_firmware.cbtc.carborne.position import Fix
from lineside_firmware.cbtc.direction import Direction
from lineside_firmware.cbtc.line import EAST, WEST, Graph
from lineside_firmware.runtime import Kept, Part
from lineside_hal.ports import SECOND, CanFrame, Nanos

_FRAME_LASTS_NS = SECOND
"""The master controller sends every 100 ms. After this long with no frame, the effort is not known."""


class Effort(NamedTuple):
    """How much traction or service brake is asked for, and in which direction."""

    share: float | None = None
    """From -1, the full service brake, to 1, full traction. With None, it may be anything."""
    direction: Direction = EAST

    @property
    def may_pull(self) -> bool:
        return self.share is None or self.share > 0

    @property
    def may_brake(self) -> bool:
        return self.share is None or self.share < 0

    def gain_mps2(self, graph: Graph, fix: Fix) -> float | None:
        """Return how it would change the speed of a slow train there, whichever way that then moves."""
        if self.share is None:
            return None
        pull_mps2 = max(0, self.share) * graph.stock.traction_mps2
        brake_mps2 = max(0, -self.share) * graph.stock.service_brake_mps2
        if fix.piece is None:
            return pull_mps2 + graph.profile.steepest_mps2 - brake_mps2
        eastward_mps2 = graph.profile.gravity_at(fix.at_m).eastward_mps2
        return abs(self.direction * pull_mps2 + eastward_mps2) - brake_mps2


class MasterController(Part):
    """The driver's handle for traction and braking, as the bus gives it."""

    _effort: Annotated[Effort, Kept("effort")]
    _heard_at: Annotated[Nanos, Kept("heard_at")]

    def __init__(self) -> None:
        self._effort = Effort()
        self._heard_at = 0

    def effort(self, frames: Iterable[CanFrame], now: Nanos) -> Effort:
        """Take this cycle's frames, and return what the driver asks for."""
        for frame in frames:
            if frame.id == bus.MASTER_CONTROLLER and len(frame.data) == bus.DRIVE_DATA.size:
                thousandths, direction = bus.DRIVE_DATA.unpack(frame.data)
                if abs(thousandths) <= bus.FULL_EFFORT and direction in (EAST, WEST):
                    self._effort = Effort(thousandths / bus.FULL_EFFORT, Direction(direction))
                    self._heard_at = now
        return self._effort if now - self._heard_at < _FRAME_LASTS_NS else Effort()
