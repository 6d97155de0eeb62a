"""CB-2 and CB-3: how far one train may go. Nothing here is remembered from one cycle to the next.

A distance here rises in the train's direction: it is a chainage times that direction.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from lineside_firmware.cbtc.interlocking.messages import LOCKED_FOR, Aspect, Status
from lineside_firmware.cbtc.line import EAST, Graph, Lie, Span
from lineside_firmware.cbtc.messages import MAX_RESTRICTIONS, PointLie, SpeedLimit
from lineside_firmware.cbtc.zone.messages import ANY_VEHICLE, Restriction
from lineside_firmware.cbtc.zone.tracking import Tracker, Train, overlap

MARGIN_M = 5
"""This is left behind any vehicle, which may roll back before its protection stops it."""

_WARNING_S = 4
_EASY_BRAKING_MPS2 = 0.8
_SPARE_ROOM_M = 4 * MARGIN_M
"""A train can stop outside a circuit if it has room for that warning, that braking and this much more."""


class Grant(NamedTuple):
    """The vital part of an authority."""

    limit_m: float
    """The chainage that the train's front must stay short of."""
    lies: Sequence[PointLie]
    restrictions: Sequence[SpeedLimit]


class _Obstacle(NamedTuple):
    """Track that no other train may enter."""

    span: Span
    train: Train | None = None
    """The train that is there, if the obstacle is one that reports."""


class AuthorityCalculator:
    """Works out authorities from the line at one moment. `barred` has work zones and unsafe platforms."""

    def __init__(
        self,
        graph: Graph,
        status: Status,
        tracker: Tracker,
        barred: Collection[Span],
        speed_limits: Iterable[Restriction],
    ) -> None:
        self._graph, self._status, self._tracker = graph, status, tracker
        self._barred, self._speed_limits = barred, list(speed_limits)
        self._obstacles: dict[int, list[_Obstacle]] = defaultdict(list)
        """On each piece."""
        for train in tracker.trains.values():
            for span in train.body:
                self._obstacles[span.piece].append(_Obstacle(span, train))
        for span in (*barred, *(span for place in tracker.last_places for span in place.body)):
            self._obstacles[span.piece].append(_Obstacle(span))

    def grant(self, train: Train) -> Grant | None:
        """Return how far the train may go, or None if it must not move."""
        if not train.is_sieved or overlap(train.body, self._barred):
            return None
        graph, report, direction = self._graph, train.report, train.report.direction
        front_m = direction * report.at_m + graph.stock.length_m / 2 - report.uncertainty_m
        path = [graph.piece_at(report.track, report.at_m)]
        # The train reports its middle, and its front is wherever the points lead from there.
        while direction * graph.pieces[path[-1]].end_m(direction) < front_m:
            if (following := graph.next_piece(path[-1], direction, self._status.lies)) is None:
                return None
            path.append(following)
        limit_m = self._extend_path(train, path, front_m)
        speed_limits = self._speed_limits_on(train, path, limit_m)
        if len(speed_limits) > MAX_RESTRICTIONS:
            limit_m = min(limit_m, _near_end_m(speed_limits[MAX_RESTRICTIONS], direction))
        if limit_m <= front_m:
            return None
        points = (graph.joints[direction][piece].point for piece in path[:-1])
        lies = [
            PointLie(point, self._status.lies[point] is Lie.REVERSE) for point in points if point is not None
        ]
        return Grant(direction * limit_m, lies, speed_limits[:MAX_RESTRICTIONS])

    def _extend_path(self, train: Train, path: list[int], front_m: float) -> float:
        """Add pieces to the path up to the first thing that the train must stop for. Return where that is."""
        graph, direction = self._graph, train.report.direction
        horizon_m, last_signal_m = front_m + graph.horizon_m, None
        while True:
            piece = graph.pieces[path[-1]]
            entry_m, end_m = direction * piece.end_m(-direction), direction * piece.end_m(direction)
            if not self._is_locked_for(train, path[-1]):
                return min(horizon_m, entry_m)
            stop_m = self._stop_for_obstacle_m(train, path[-1], front_m)
            is_suspect = self._tracker.is_suspect(piece.circuit, self._status)
            if is_suspect and self._must_stay_out(train, piece.circuit, entry_m):
                stop_m = entry_m - MARGIN_M
            if stop_m is not None:
                # One train at a time may be on a point zone, so the next one waits at the signal.
                if last_signal_m is not None and piece.circuit in graph.point_zone_circuits:
                    if self._holds_another_vehicle(path[-1], train):
                        stop_m = last_signal_m
                    elif is_suspect:
                        stop_m = min(last_signal_m, stop_m)
                return min(horizon_m, stop_m)
            if (signal := graph.signal_after.get((path[-1], direction))) is not None:
                if not self._lets_through(train, signal, end_m):
                    return min(horizon_m, end_m)
                last_signal_m = end_m
            following = graph.next_piece(path[-1], direction, self._status.lies)
            # An obstacle that begins just beyond the horizon still needs its margin.
            if following is None or end_m >= horizon_m + MARGIN_M:
                return min(horizon_m, end_m)
            path.append(following)

    def _is_locked_for(self, train: Train, piece: int) -> bool:
        """Return whether the train may run over the piece in its direction.

        A train that has reversed may also go to the signal ahead of it, if that is open and it is alone.
        """
        graph, direction = self._graph, train.report.direction
        if self._status.directions[graph.pieces[piece].circuit] is LOCKED_FOR[direction]:
            return True
        signal = graph.signal_after.get((piece, direction))
        is_alone = all(each.train is train for each in self._obstacles.get(piece, ()))
        is_on_it = any(span.piece == piece for span in train.body)
        end_m = direction * graph.pieces[piece].end_m(direction)
        return signal is not None and is_alone and is_on_it and self._lets_through(train, signal, end_m)

    def _lets_through(self, train: Train, signal: int, signal_m: float) -> bool:
        aspect = self._status.aspects[signal]
        return aspect is Aspect.OPEN or (aspect is Aspect.ENTERED and _holds_beyond(train, signal_m))

    def _stop_for_obstacle_m(self, train: Train, piece: int, front_m: float) -> float | None:
        """Return where the train must stop for the nearest obstacle ahead on that piece, if there is one."""
        direction, stop_m = train.report.direction, None
        for span, owner in self._obstacles.get(piece, ()):
            near_m, far_m = (span.west_m, span.east_m) if direction == EAST else (-span.east_m, -span.west_m)
            if owner is not train and far_m > front_m and (stop_m is None or near_m - MARGIN_M < stop_m):
                stop_m = near_m - MARGIN_M
        return stop_m

    def _holds_another_vehicle(self, piece: int, train: Train) -> bool:
        is_suspect = self._graph.pieces[piece].circuit in self._tracker.suspects
        return is_suspect or any(each.train not in (None, train) for each in self._obstacles.get(piece, ()))

    def _must_stay_out(self, train: Train, circuit: int, entry_m: float) -> bool:
        """Return whether the train must stop outside a suspect circuit.

        Behind one silent train, it is safe to go as far as that train's last place. But a train that enters
        can keep the circuit from ever clearing, so only one that could no longer stop outside is let in.
        """
        if circuit in train.circuits:
            return False
        vehicle, report = self._tracker.suspects.get(circuit), train.report
        has_last_place = vehicle != ANY_VEHICLE and any(
            place.vehicle == vehicle and place.circuit == circuit for place in self._tracker.last_places
        )
        needed_m = (
            report.speed_mps * (_WARNING_S + report.speed_mps / (2 * _EASY_BRAKING_MPS2)) + _SPARE_ROOM_M
        )
        room_m = entry_m - report.direction * report.at_m - self._graph.stock.length_m / 2
        return not (has_last_place and _holds_beyond(train, entry_m) and room_m < needed_m)

    def _speed_limits_on(self, train: Train, path: list[int], limit_m: float) -> list[SpeedLimit]:
        """Return the temporary limits from the train's rear to its authority's end, the nearest first."""
        if not self._speed_limits:
            return []
        report, direction = train.report, train.report.direction
        tracks = {self._graph.pieces[piece].track for piece in (*path, *(span.piece for span in train.body))}
        rear_m = report.at_m - direction * (self._graph.stock.length_m / 2 + report.uncertainty_m)
        west_m, east_m = sorted((rear_m, direction * limit_m))
        found = [
            SpeedLimit(west_m=each.from_m, east_m=each.to_m, kmh=each.kmh)
            for each in self._speed_limits
            if each.track in tracks and each.from_m < east_m and west_m < each.to_m
        ]
        return sorted(found, key=lambda each: _near_end_m(each, direction))


def _near_end_m(limit: SpeedLimit, direction: int) -> float:
    return limit.west_m if direction == EAST else -limit.east_m


def _holds_beyond(train: Train, place_m: float) -> bool:
    """Return whether the train already holds an authority that reaches past that place."""
    report = train.report
    return report.limit_m is not None and report.direction * report.limit_m > place_m
