"""CB-2 and CB-3: how far one train may go. Nothing here is remembered from one cycle to the next."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from lineside_firmware.cbtc.line import EAST, Graph, Span
from lineside_firmware.cbtc.line.graph import REVERSE
from lineside_firmware.cbtc.messages import DIRECTIONS, ENTERED, MAX_RESTRICTIONS, OPEN, Restriction, Status
from lineside_firmware.cbtc.zone.tracking import Tracker, Train, overlap

MARGIN_M = 5
"""Left behind any vehicle, which may roll back before its protection stops it."""
_WARNING_S = 4
_EASY_BRAKING_MPS2 = 0.8


class Grant(NamedTuple):
    limit_m: float
    lies: Sequence[tuple[int, bool]]
    restrictions: Sequence[tuple[float, float, int]]


class Surveyor:
    """The line at one moment. `barred` holds platforms that are not safe, and work zones.

    Distances here rise in the train's direction: they are chainages, times that direction.
    """

    def __init__(
        self,
        graph: Graph,
        status: Status,
        tracker: Tracker,
        barred: Collection[Span],
        slow: Iterable[Restriction],
    ) -> None:
        self._graph, self._status, self._tracker = graph, status, tracker
        self._barred, self._slow = barred, list(slow)
        self._things: dict[int, list[tuple[Span, Train | None]]] = defaultdict(list)
        for train in tracker.trains.values():
            for span in train.body:
                self._things[span.piece].append((span, train))
        for span in (*barred, *(span for mark in tracker.marks for span in mark.body)):
            self._things[span.piece].append((span, None))

    def grant(self, train: Train) -> Grant | None:
        if not train.sieved or overlap(train.body, self._barred):
            return None
        report, graph = train.report, self._graph
        way = report.direction
        front = way * report.at_m + graph.stock.length_m / 2 - report.doubt_m
        path = [graph.piece_at(report.track, report.at_m)]
        # Its middle is known, and its front is where the points lead.
        while way * graph.pieces[path[-1]].end_m(way) < front:
            if (onward := graph.onward(path[-1], way, self._status.lies)) is None:
                return None
            path.append(onward)
        limit = self._walk(train, path, front)
        slow = self._restrictions(train, path, limit)
        if len(slow) > MAX_RESTRICTIONS:
            limit = min(limit, way * slow[MAX_RESTRICTIONS][way != EAST])
        if limit <= front:
            return None
        points = (graph.joints[way][piece].point for piece in path[:-1])
        lies = [(point, self._status.lies[point] == REVERSE) for point in points if point is not None]
        return Grant(way * limit, lies, slow[:MAX_RESTRICTIONS])

    def _walk(self, train: Train, path: list[int], front: float) -> float:
        """Add pieces to the path, up to the first thing that the train must stop for."""
        graph, way = self._graph, train.report.direction
        horizon, gate = front + graph.horizon_m, None
        while True:
            piece = graph.pieces[path[-1]]
            entry, end = way * piece.end_m(-way), way * piece.end_m(way)
            if not self._is_locked_for(train, path[-1]):
                return min(horizon, entry)
            stop = self._first_thing(train, path[-1], front)
            is_suspect = self._tracker.is_suspect(piece.circuit, self._status)
            if is_suspect and self._must_stay_out(train, piece.circuit, entry):
                stop = entry - MARGIN_M
            if stop is not None:
                # One train at a time may be on a point zone.
                if gate is not None and piece.circuit in graph.point_zone:
                    if self._holds_vehicle(path[-1], train):
                        stop = gate
                    elif is_suspect:
                        stop = min(gate, stop)
                return min(horizon, stop)
            if (signal := graph.signal_after.get((path[-1], way))) is not None:
                if not self._lets_through(train, signal, end):
                    return min(horizon, end)
                gate = end
            onward = graph.onward(path[-1], way, self._status.lies)
            # A thing that begins just beyond the horizon still needs its margin.
            if onward is None or end >= horizon + MARGIN_M:
                return min(horizon, end)
            path.append(onward)

    def _is_locked_for(self, train: Train, piece: int) -> bool:
        """A train that has reversed may go to the signal ahead of it, if that is open and it is alone."""
        graph, way = self._graph, train.report.direction
        if self._status.directions[graph.pieces[piece].circuit] == DIRECTIONS[way]:
            return True
        signal = graph.signal_after.get((piece, way))
        is_alone = all(owner is train for _, owner in self._things.get(piece, ()))
        is_on_it = any(span.piece == piece for span in train.body)
        end = way * graph.pieces[piece].end_m(way)
        return signal is not None and is_alone and is_on_it and self._lets_through(train, signal, end)

    def _lets_through(self, train: Train, signal: int, at: float) -> bool:
        aspect = self._status.aspects[signal]
        return aspect == OPEN or (aspect == ENTERED and _holds_beyond(train, at))

    def _first_thing(self, train: Train, piece: int, front: float) -> float | None:
        way, stop = train.report.direction, None
        for span, owner in self._things.get(piece, ()):
            near, far = (span.west_m, span.east_m) if way == EAST else (-span.east_m, -span.west_m)
            if owner is not train and far > front and (stop is None or near - MARGIN_M < stop):
                stop = near - MARGIN_M
        return stop

    def _holds_vehicle(self, piece: int, train: Train) -> bool:
        is_suspect = self._graph.pieces[piece].circuit in self._tracker.suspects
        return is_suspect or any(owner not in (None, train) for _, owner in self._things.get(piece, ()))

    def _must_stay_out(self, train: Train, circuit: int, entry: float) -> bool:
        """Behind a silent train, the mark is enough. But a train that enters can keep the circuit from ever
        clearing, so only one that could no longer stop outside is let in."""
        if circuit in train.circuits:
            return False
        blame, report = self._tracker.suspects.get(circuit), train.report
        is_marked = blame and any(
            mark.blame == blame and mark.circuit == circuit for mark in self._tracker.marks
        )
        needed_m = (
            report.speed_mps * (_WARNING_S + report.speed_mps / (2 * _EASY_BRAKING_MPS2)) + 4 * MARGIN_M
        )
        room_m = entry - report.direction * report.at_m - self._graph.stock.length_m / 2
        return not (is_marked and _holds_beyond(train, entry) and room_m < needed_m)

    def _restrictions(self, train: Train, path: list[int], limit: float) -> list[tuple[float, float, int]]:
        """Those from its rear to the limit, the nearest first."""
        if not self._slow:
            return []
        report, way = train.report, train.report.direction
        tracks = {self._graph.pieces[piece].track for piece in (*path, *(span.piece for span in train.body))}
        rear_m = report.at_m - way * (self._graph.stock.length_m / 2 + report.doubt_m)
        west_m, east_m = sorted((rear_m, way * limit))
        found = [
            each[1:]
            for each in self._slow
            if each.track in tracks and each.from_m < east_m and west_m < each.to_m
        ]
        return sorted(found, key=lambda each: way * each[way != EAST])


def _holds_beyond(train: Train, at: float) -> bool:
    report = train.report
    return report.limit_m is not None and report.direction * report.limit_m > at
