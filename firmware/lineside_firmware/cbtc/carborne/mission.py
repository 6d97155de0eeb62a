"""CB-6 and CB-7: the train's mode, which way it faces, and which stop it is at or bound for."""

from dataclasses import dataclass

from lineside_firmware.cbtc.carborne.driving import ARRIVED_M
from lineside_firmware.cbtc.carborne.position import Fix
from lineside_firmware.cbtc.line import EAST, WEST, Graph
from lineside_firmware.cbtc.messages import MODES, NONE, Authority, Mode, Order, Unattended

DRIVES_ITSELF = (Mode.MTO, Mode.ATO)
CLOSING_S = 6.5
"""Doors that are asked to close this long before departure are proved locked in time."""
_NEAR_M = 2
_REMOTE = {Unattended.SELECTED: Mode.MTO, Unattended.FORBIDDEN: Mode.ATO}


@dataclass
class Mission:
    selected: str = Mode.STANDBY
    mode: str = Mode.STANDBY
    direction: int = EAST
    stop: int = NONE
    arrived: bool = False
    waited_s: float = 0

    def select(self, position: int | None, order: Order, is_standing: bool) -> None:
        """The selector acts at once. The supervisor's choice waits until the train stands."""
        before, self.selected = (
            self.selected,
            MODES[position] if position is not None and position < len(MODES) else Mode.STANDBY,
        )
        if self.selected != Mode.MTO:
            self.mode = self.selected
        elif is_standing or before != Mode.MTO:
            self.mode = _REMOTE.get(order.unattended, Mode.STANDBY)  # type: ignore[call-overload]

    def follow(self, graph: Graph, fix: Fix, order: Order, is_standing: bool, span_s: float) -> None:
        self.waited_s += span_s
        if fix.piece is None:
            self.stop, self.arrived = NONE, False
        elif self.arrived:
            self.arrived = (
                self.mode in DRIVES_ITSELF or abs(graph.stops[self.stop].at_m - fix.at_m) <= _NEAR_M
            )
        else:
            # An order to stay may cross with its departure.
            if (
                order.stop < len(graph.stops)
                and self.direction * (graph.stops[order.stop].at_m - fix.at_m) > 0
            ):
                self.stop = order.stop
            if is_standing and (reached := self._reached(graph, fix)) is not None:
                self.stop, self.arrived, self.waited_s = reached, True, 0

    def face_next(self, graph: Graph, order: Order) -> None:
        if self._has_next(graph, order):
            self.direction = EAST if graph.stops[order.stop].at_m > graph.stops[self.stop].at_m else WEST

    def wants_doors(self, graph: Graph, order: Order) -> bool:
        """Unattended, they stay open for as long as the train has nowhere to go."""
        return not self._has_next(graph, order) or self.waited_s < order.dwell_s - CLOSING_S

    def leave(self, graph: Graph, order: Order, authority: Authority | None, is_started: bool) -> None:
        """It does not creep up to a signal, away from the platform's doors."""
        is_due = self.waited_s >= order.dwell_s if self.mode == Mode.MTO else is_started
        if is_due and self._has_next(graph, order) and authority and authority.limit_m is not None:
            room_m = (
                self.direction * (authority.limit_m - graph.stops[self.stop].at_m) - graph.stock.length_m / 2
            )
            if authority.direction == self.direction and room_m > graph.line.shortest_vehicle_m:
                self.stop, self.arrived = order.stop, False

    def to_go_m(self, graph: Graph, fix: Fix) -> float:
        return self.direction * (graph.stops[self.stop].at_m - fix.at_m)

    def _has_next(self, graph: Graph, order: Order) -> bool:
        return self.arrived and order.stop < len(graph.stops) and order.stop != self.stop

    def _reached(self, graph: Graph, fix: Fix) -> int | None:
        if self.mode in DRIVES_ITSELF and self.stop != NONE:
            return self.stop if self.to_go_m(graph, fix) <= ARRIVED_M else None
        here = graph.stop_on.get(fix.piece)
        return here if here is not None and abs(graph.stops[here].at_m - fix.at_m) <= _NEAR_M else None
