"""CB-6 and CB-7: a train's mission, which is its mode, its direction, and the stop it is at or bound for."""

from dataclasses import dataclass

from lineside_firmware.cbtc.carborne.position import Fix
from lineside_firmware.cbtc.direction import Direction
from lineside_firmware.cbtc.line import EAST, WEST, Graph
from lineside_firmware.cbtc.messages import MODES, NO_STOP, Authority, Mode, Order, Unattended

DRIVES_ITSELF = (Mode.MTO, Mode.ATO)
CLOSING_S = 6.5
"""Doors that are asked to close this long before departure are proved locked in time."""
_ARRIVED_M = 0.25
"""A train that drives itself has arrived if it stands no further than this short of its mark."""
_NEAR_M = 2
"""Any other train is at a stop while it is this near to the mark."""
_SUPERVISORS_MODES = {Unattended.SELECTED: Mode.MTO, Unattended.FORBIDDEN: Mode.ATO}


@dataclass
class Mission:
    """What a train is doing."""

    selected: Mode = Mode.STANDBY
    """The selector's position."""
    mode: Mode = Mode.STANDBY
    direction: Direction = EAST
    stop: int = NO_STOP
    arrived: bool = False
    """It is at that stop. Otherwise it is bound for it."""
    waited_s: float = 0
    """The time since it last arrived."""

    def select(self, position: int | None, order: Order, is_standing: bool) -> None:
        """Choose the mode. The selector acts at once, and the supervisor only once the train stands."""
        was_at_mto = self.selected == Mode.MTO
        self.selected = MODES[position] if position is not None and position < len(MODES) else Mode.STANDBY
        if self.selected != Mode.MTO:
            self.mode = self.selected
        elif is_standing or not was_at_mto:
            self.mode = _SUPERVISORS_MODES.get(order.unattended, Mode.STANDBY)

    def follow(self, graph: Graph, fix: Fix, order: Order, is_standing: bool, span_s: float) -> None:
        """Keep the stop up to date, as the train moves and the orders change."""
        self.waited_s += span_s
        if fix.piece is None:
            self.stop, self.arrived = NO_STOP, False
        elif self.arrived:
            self.arrived = self.mode in DRIVES_ITSELF or _is_near(graph, self.stop, fix)
        else:
            # An order to stay may cross with the departure, so only a stop ahead is taken.
            if order.stop < len(graph.stops) and self._distance_m(graph, order.stop, fix) > 0:
                self.stop = order.stop
            if is_standing and (reached := self._stop_reached(graph, fix)) is not None:
                self.stop, self.arrived, self.waited_s = reached, True, 0

    def face_next(self, graph: Graph, order: Order) -> None:
        """Turn towards the next stop, if the train is at one and has another to go to."""
        if self._has_next(graph, order):
            self.direction = EAST if graph.stops[order.stop].at_m > graph.stops[self.stop].at_m else WEST

    def wants_doors(self, graph: Graph, order: Order) -> bool:
        """Return whether an unattended train wants its doors open. It does while it has nowhere to go."""
        return not self._has_next(graph, order) or self.waited_s < order.dwell_s - CLOSING_S

    def leave(self, graph: Graph, order: Order, authority: Authority | None, is_started: bool) -> None:
        """Leave for the next stop if it is time, and the authority is long enough."""
        is_due = self.waited_s >= order.dwell_s if self.mode == Mode.MTO else is_started
        if is_due and self._has_next(graph, order) and self._has_room_to_leave(graph, authority):
            self.stop, self.arrived = order.stop, False

    def to_go_m(self, graph: Graph, fix: Fix) -> float:
        """Return how far ahead its stop is."""
        return self._distance_m(graph, self.stop, fix)

    def _distance_m(self, graph: Graph, stop: int, fix: Fix) -> float:
        return self.direction * (graph.stops[stop].at_m - fix.at_m)

    def _has_next(self, graph: Graph, order: Order) -> bool:
        return self.arrived and order.stop < len(graph.stops) and order.stop != self.stop

    def _has_room_to_leave(self, graph: Graph, authority: Authority | None) -> bool:
        """A train must not creep up to a signal, since that takes it away from the platform's doors."""
        if authority is None or authority.limit_m is None or authority.direction != self.direction:
            return False
        from_middle_m = self.direction * (authority.limit_m - graph.stops[self.stop].at_m)
        return from_middle_m - graph.stock.length_m / 2 > graph.line.shortest_vehicle_m

    def _stop_reached(self, graph: Graph, fix: Fix) -> int | None:
        if self.mode in DRIVES_ITSELF and self.stop != NO_STOP:
            return self.stop if self.to_go_m(graph, fix) <= _ARRIVED_M else None
        here = graph.stop_on.get(fix.piece)
        return here if here is not None and _is_near(graph, here, fix) else None


def _is_near(graph: Graph, stop: int, fix: Fix) -> bool:
    return abs(graph.stops[stop].at_m - fix.at_m) <= _NEAR_M
