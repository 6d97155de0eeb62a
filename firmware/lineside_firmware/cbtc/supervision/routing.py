"""Which routes to ask for. A route is asked for only when its train can run all the way through it.

So no train is left standing on points, or in the way of the one that it waits for.
"""

from collections.abc import Collection, Iterator, Mapping

from lineside_firmware.cbtc.interlocking.messages import Occupancy, RouteState, Status
from lineside_firmware.cbtc.line.routes import Leg, Route, Routes
from lineside_firmware.cbtc.messages import Report
from lineside_firmware.cbtc.supervision.dispatch import Dispatcher

_NOT_SET = (RouteState.FREE, RouteState.CANCELLED)


class Router:
    """Chooses the timetable's routes, from the line at one moment.

    A distance here rises in the train's direction: it is a chainage times that direction.
    """

    def __init__(
        self, routes: Routes, status: Status, suspects: Collection[int], reports: Mapping[int, Report]
    ) -> None:
        self._routes, self._graph = routes, routes.graph
        self._status, self._suspects, self._reports = status, suspects, reports
        self._middles_m: dict[int, list[float]] = {}
        """The chainage of each train whose middle is on a piece."""
        for report in reports.values():
            self._middles_m.setdefault(self._graph.piece_at(report.track, report.at_m), []).append(
                report.at_m
            )

    def wanted(self, dispatcher: Dispatcher) -> list[int]:
        """Return the routes to ask for, the most urgent first."""
        legs = {
            train: leg
            for train in self._reports
            if not self._must_wait(dispatcher, train) and (leg := dispatcher.leg_of(train))
        }
        # Berths have the highest numbers. A train from one goes first, or a full service would keep it out.
        return [
            route
            for train in sorted(legs, key=lambda train: -legs[train].start)
            for route in self._routes_for(self._reports[train], legs[train], dispatcher.leg_after(train))
        ]

    def _must_wait(self, dispatcher: Dispatcher, train: int) -> bool:
        report = self._reports[train]
        return not report.whole or (dispatcher.duties[train].is_held and report.arrived)

    def _routes_for(self, report: Report, leg: Leg, next_leg: Leg | None) -> Iterator[int]:
        """Yield the routes ahead of one train, as far as it can use them now."""
        graph, direction = self._graph, leg.direction
        front_m = direction * report.at_m + graph.stock.length_m / 2
        own_circuit = graph.pieces[graph.piece_at(report.track, report.at_m)].circuit
        legs = [leg, next_leg] if next_leg is not None and next_leg.direction == direction else [leg]
        pieces = [piece for each in legs for piece in each.pieces]
        for number in (number for each in legs for number in each.routes):
            route = self._routes.all[number]
            signal_m = direction * graph.signals[route.signal].at_m
            if signal_m <= front_m:
                continue
            if signal_m > front_m + graph.horizon_m:
                return
            if not self._is_first_on(pieces[: pieces.index(route.pieces[0])], report, direction):
                return
            # Plain line needs asking for only by a train that is in it and facing the other way.
            if route.is_plain_line and not (report.arrived and route.circuit_behind == own_circuit):
                continue
            if self._status.routes[number] not in _NOT_SET:
                continue
            if not self._has_room(route):
                return
            yield number

    def _is_first_on(self, pieces: list[int], report: Report, direction: int) -> bool:
        """Return whether the train is on those pieces, with nothing ahead that could take the route first."""
        own = self._graph.piece_at(report.track, report.at_m)
        if own not in pieces:
            return False
        front_m = direction * report.at_m + self._graph.stock.length_m / 2
        for number in pieces[pieces.index(own) :]:
            piece = self._graph.pieces[number]
            if piece.circuit in self._suspects and direction * piece.end_m(-direction) > front_m:
                return False
            if any(direction * at_m > direction * report.at_m for at_m in self._middles_m.get(number, ())):
                return False
        return True

    def _has_room(self, route: Route) -> bool:
        """Return whether each stop on the route at which a train can reverse is clear.

        A train that stands there may need the same points to leave.
        """
        graph = self._graph
        return all(
            self._status.circuits[graph.pieces[piece].circuit] is Occupancy.CLEAR
            for piece in route.pieces
            if piece in graph.stop_on and (piece, -route.direction) in graph.signal_after
        )
