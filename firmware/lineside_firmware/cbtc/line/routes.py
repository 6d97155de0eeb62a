"""Routes, direction zones and the legs between stops. They all follow from the signals."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from lineside_firmware.cbtc.direction import Direction
from lineside_firmware.cbtc.line.graph import EAST, WEST, Graph, Lie, without_repeats
from lineside_firmware.runtime import Derived


class Route(NamedTuple):
    """The way from a signal to the next one that faces the same direction, or to a buffer stop."""

    name: str
    signal: int
    direction: Direction
    pieces: tuple[int, ...]
    circuits: tuple[int, ...]
    lies: dict[int, Lie]
    """How each of its points must lie."""
    locked_circuits: tuple[int, ...]
    """Its circuits, as far as the last one that is in a point zone."""
    direction_zones: tuple[int, ...]
    """The direction zones that it enters."""
    approach: frozenset[int]
    """A train on any of these circuits may hold an authority over it."""
    circuit_behind: int
    """The circuit behind its signal, in which a train waits for it."""

    @property
    def is_plain_line(self) -> bool:
        """Whether it has no points. It then locks nothing, and its signal follows its direction zone."""
        return not self.lies


class Leg(NamedTuple):
    """The way from one stop to the next."""

    start: int
    end: int
    direction: Direction
    pieces: tuple[int, ...]
    routes: tuple[int, ...]
    """The routes on it that must be asked for."""


class _Candidate(NamedTuple):
    """The beginning of a leg. The best candidate sorts first."""

    reversed_points: int
    pieces: tuple[int, ...]
    routes: tuple[int, ...]


class Routes(Derived):
    """Every route and direction zone of a line. Each goes by its index in these lists."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.direction_zones = list(self._find_direction_zones())
        """The circuits of each, from the west. A direction zone is all the plain line between point zones."""
        self.direction_zone_of = {
            circuit: number for number, zone in enumerate(self.direction_zones) for circuit in zone
        }
        self.all = [route for signal in range(len(graph.signals)) for route in self._routes_from(signal)]
        self.named = {route.name: number for number, route in enumerate(self.all)}
        self.signalled_directions = [
            {route.direction for route in self.all if zone in route.direction_zones}
            for zone in range(len(self.direction_zones))
        ]
        """The directions in which each direction zone can be run."""
        self._legs: dict[tuple[int, int], Leg | None] = {}

    def in_zone(self, zone: int) -> list[int]:
        """Return the routes that belong to that zone's interlocking."""
        signals = set(self.graph.in_zone(zone).signals)
        return [number for number, route in enumerate(self.all) if route.signal in signals]

    def is_two_way(self, direction_zone: int) -> bool:
        return len(self.signalled_directions[direction_zone]) > 1

    def leg(self, start: int, end: int) -> Leg | None:
        """Return the signalled way with the fewest reversed points, if there is one without a reversal."""
        if (start, end) not in self._legs:
            self._legs[start, end] = self._find_leg(start, end)
        return self._legs[start, end]

    def _find_leg(self, start: int, end: int) -> Leg | None:
        graph = self.graph
        direction = EAST if graph.stops[end].at_m > graph.stops[start].at_m else WEST
        pieces, goal = [graph.piece_of(start)], graph.piece_of(end)
        while pieces[-1] != goal and (pieces[-1], direction) not in graph.signal_after:
            joint = graph.joints[direction][pieces[-1]]
            if joint.normal is None or joint.point is not None:
                return None
            pieces.append(joint.normal)
        candidates, seen = [_Candidate(reversed_points=0, pieces=tuple(pieces), routes=())], set()
        while candidates:
            candidates.sort(reverse=True)
            best = candidates.pop()
            if goal in best.pieces:
                return Leg(start, end, direction, best.pieces[: best.pieces.index(goal) + 1], best.routes)
            if (signal := graph.signal_after.get((best.pieces[-1], direction))) not in seen:
                seen.add(signal)
                candidates += (
                    self._extended(best, number)
                    for number, route in enumerate(self.all)
                    if route.signal == signal
                )
        return None

    def _extended(self, candidate: _Candidate, number: int) -> _Candidate:
        """Return the candidate with that route added to its end."""
        route = self.all[number]
        must_be_asked_for = not route.is_plain_line or self.is_two_way(route.direction_zones[0])
        return _Candidate(
            reversed_points=candidate.reversed_points + list(route.lies.values()).count(Lie.REVERSE),
            pieces=candidate.pieces + route.pieces,
            routes=(*candidate.routes, number) if must_be_asked_for else candidate.routes,
        )

    def _find_direction_zones(self) -> Iterator[tuple[int, ...]]:
        graph = self.graph

        def plain(circuits: list[int]) -> list[int]:
            return [circuit for circuit in circuits if circuit not in graph.point_zone_circuits]

        for first in plain(list(range(len(graph.circuits)))):
            if not plain(graph.next_circuits[WEST][first]):
                zone = [first]
                while more := plain(graph.next_circuits[EAST][zone[-1]]):
                    zone += more
                yield tuple(zone)

    def _routes_from(self, signal: int) -> Iterator[Route]:
        """A route's name is `SIGNAL:GOAL`. A second way to the same goal adds `:2`, and so on."""
        graph = self.graph
        behind, direction = graph.behind_signal(signal)
        approach, ways_to = self._approach(behind, direction), Counter[str]()
        for pieces, lies in self._paths((behind,), direction, {}):
            last = graph.pieces[pieces[-1]]
            ends_at = graph.signal_after.get((pieces[-1], direction))
            goal = graph.line.track[last.track].name if ends_at is None else graph.signals[ends_at].name
            if goal not in (graph.signals[signal].to or [goal]):
                continue
            ways_to[goal] += 1
            name = f"{graph.signals[signal].name}:{goal}"
            circuits = without_repeats(graph.pieces[piece].circuit for piece in pieces[1:])
            locked = max(
                (n for n, each in enumerate(circuits, 1) if each in graph.point_zone_circuits), default=0
            )
            zones = (self.direction_zone_of[each] for each in circuits if each in self.direction_zone_of)
            yield Route(
                name=name if ways_to[goal] == 1 else f"{name}:{ways_to[goal]}",
                signal=signal,
                direction=direction,
                pieces=pieces[1:],
                circuits=tuple(circuits),
                lies=lies,
                locked_circuits=tuple(circuits[:locked]),
                direction_zones=tuple(without_repeats(zones)),
                approach=approach,
                circuit_behind=graph.pieces[behind].circuit,
            )

    def _paths(
        self, pieces: tuple[int, ...], direction: int, lies: dict[int, Lie]
    ) -> Iterator[tuple[tuple[int, ...], dict[int, Lie]]]:
        """Yield each way from those pieces on to a signal or a buffer stop, with the lies that it needs."""
        graph = self.graph
        while True:
            joint = graph.joints[direction][pieces[-1]]
            if not joint.pieces or (len(pieces) > 1 and (pieces[-1], direction) in graph.signal_after):
                yield pieces, lies
                return
            if joint.point is not None:
                break
            pieces += tuple(joint.pieces)
        for piece, lie in ((joint.normal, Lie.NORMAL), (joint.reverse, Lie.REVERSE)):
            if piece is not None:
                yield from self._paths((*pieces, piece), direction, lies | {joint.point: lie})

    def _approach(self, behind: int, direction: int) -> frozenset[int]:
        """Return the circuits from which an authority can reach the signal at the end of that piece."""
        graph = self.graph
        at_m = graph.pieces[behind].end_m(direction)
        found, waiting = {behind}, [behind]
        while waiting:
            if abs(graph.pieces[last := waiting.pop()].end_m(-direction) - at_m) < graph.horizon_m:
                more = set(graph.joints[-direction][last].pieces) - found
                found |= more
                waiting += more
        return frozenset(graph.pieces[piece].circuit for piece in found)
