"""Which routes to ask for. A route is asked for only when its train can run all the way through it.

So no train is left standing on points, or in the way of the one that it waits for.
"""

from collections.abc import Collection, Iterator, Mapping

from lineside_firmware.cbtc.interlocking.locking import CANCELLED, FREE
from lineside_firmware.cbtc.line.routes import Leg, Route, Routes
from lineside_firmware.cbtc.messages import CLEAR, Report, Status
from lineside_firmware.cbtc.supervision.dispatch import Dispatcher


class Router:
    """The line at one moment."""

    def __init__(
        self, routes: Routes, status: Status, suspects: Collection[int], reports: Mapping[int, Report]
    ) -> None:
        self._routes, self._graph = routes, routes.graph
        self._status, self._suspects, self._reports = status, suspects, reports
        self._middles: dict[int, list[float]] = {}
        for report in reports.values():
            self._middles.setdefault(self._graph.piece_at(report.track, report.at_m), []).append(report.at_m)

    def wanted(self, dispatcher: Dispatcher) -> list[int]:
        """A train from the depot goes first, or a full service would never let it in."""
        wishes = [
            (dispatcher.leg_of(train), train)
            for train in self._reports
            if not self._is_held(dispatcher, train)
        ]
        legs = sorted(((leg, train) for leg, train in wishes if leg), key=lambda each: -each[0].start)
        return [
            route
            for leg, train in legs
            for route in self._for(self._reports[train], leg, dispatcher.leg_after(train))
        ]

    def _is_held(self, dispatcher: Dispatcher, train: int) -> bool:
        report = self._reports[train]
        return not report.whole or (dispatcher.duties[train].is_held and report.arrived)

    def _for(self, report: Report, leg: Leg, after: Leg | None) -> Iterator[int]:
        graph, way = self._graph, leg.direction
        front = way * report.at_m + graph.stock.length_m / 2
        here = graph.pieces[graph.piece_at(report.track, report.at_m)].circuit
        legs = [leg, after] if after is not None and after.direction == way else [leg]
        pieces = [piece for each in legs for piece in each.pieces]
        for each in legs:
            for number in each.routes:
                route = self._routes.all[number]
                signal = way * graph.signals[route.signal].at_m
                if signal <= front:
                    continue
                if signal > front + graph.horizon_m or not self._is_first(
                    report, way, pieces[: pieces.index(route.pieces[0])]
                ):
                    return
                # Plain line needs asking for only by a train that is in it and facing the other way.
                if not route.lies and not (report.arrived and route.behind == here):
                    continue
                if self._status.routes[number] not in (FREE, CANCELLED):
                    continue
                if not self._has_room(route):
                    return
                yield number

    def _is_first(self, report: Report, way: int, pieces: list[int]) -> bool:
        """Nothing else could take the route before it."""
        own = self._graph.piece_at(report.track, report.at_m)
        if own not in pieces:
            return False
        front = way * report.at_m + self._graph.stock.length_m / 2
        for piece in pieces[pieces.index(own) :]:
            place = self._graph.pieces[piece]
            if place.circuit in self._suspects and way * place.end_m(-way) > front:
                return False
            if any(way * at_m > way * report.at_m for at_m in self._middles.get(piece, ())):
                return False
        return True

    def _has_room(self, route: Route) -> bool:
        """A train that stands where it can reverse may need the same points to leave."""
        graph = self._graph
        return all(
            self._status.circuits[graph.pieces[piece].circuit] == CLEAR
            for piece in route.pieces
            if piece in graph.stop_on and (piece, -route.direction) in graph.signal_after
        )
