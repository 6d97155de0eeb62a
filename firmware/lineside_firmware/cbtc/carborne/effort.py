"""What a train's traction and service brake have been asked for, by the controller or by its driver."""

from collections.abc import Iterable
from typing import NamedTuple

from lineside_firmware.cbtc.carborne import bus
from lineside_firmware.cbtc.carborne.position import Fix
from lineside_firmware.cbtc.line import EAST, Graph
from lineside_hal.ports import SECOND, CanFrame, Nanos

_DESK_LASTS_NS = SECOND


class Effort(NamedTuple):
    share: float | None = None
    """From -1, the full service brake, to 1, full traction. With None, it may be anything."""
    direction: int = EAST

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
        _, eastward_mps2 = graph.profile.feel(fix.at_m)
        return abs(self.direction * pull_mps2 + eastward_mps2) - brake_mps2


class Desk:
    """The driver's master controller, as the bus gives it."""

    def __init__(self) -> None:
        self._effort = Effort()
        self._heard_at: Nanos = 0

    def effort(self, frames: Iterable[CanFrame], now: Nanos) -> Effort:
        for frame in frames:
            if frame.id == bus.DESK and len(frame.data) == bus.DRIVE_DATA.size:
                thousandths, direction = bus.DRIVE_DATA.unpack(frame.data)
                if abs(thousandths) <= 1000 and abs(direction) == 1:
                    self._effort, self._heard_at = Effort(thousandths / 1000, direction), now
        return self._effort if now - self._heard_at < _DESK_LASTS_NS else Effort()
