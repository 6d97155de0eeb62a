"""Routes, direction zones and the ways between stops. They all follow from the signals."""

from collections.abc import Iterator
from typing import NamedTuple

from lineside_firmware.cbtc.line.graph import EAST, NORMAL, REVERSE, WEST, Graph, once_each
from lineside_firmware.runtime import Derived


class Route(NamedTuple):
    """From a signal to the next that faces the same way, or to a buffer stop."""

    name: str
    signal: int
    direction: int
    pieces: tuple[int, ...]
    circuits: tuple[int, ...]
    lies: dict[int, str]
    """For each point. A route with none is plain line, and its signal follows its direction zone."""
    locks: tuple[int, ...]
    """Its circuits, as far as the last in a point zone."""
    zones: tuple[int, ...]
    """The direction zones that it enters."""
    approach: frozenset[int]
    """A train on any of these circuits may hold an authority over it."""
    behind: int
    """The circuit in which a train waits for it."""


class Leg(NamedTuple):
    """From one stop to the next."""

    start: int
    end: int
    direction: int
    pieces: tuple[int, ...]
    routes: tuple[int, ...]
    """Those that must be asked for."""


class Routes(Derived):
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.zones = list(self._plain_runs())
        """Each direction zone's circuits: all the plain line between two point zones."""
        self.zone_of = {circuit: number for number, zone in enumerate(self.zones) for circuit in zone}
        self.all = [route for signal in range(len(graph.signals)) for route in self._from(signal)]
        self.named = {route.name: number for number, route in enumerate(self.all)}
        self.ways = [{r.direction for r in self.all if zone in r.zones} for zone in range(len(self.zones))]
        """The directions in which each zone can be run."""
        self._legs: dict[tuple[int, int], Leg | None] = {}

    def in_zone(self, zone: int) -> list[int]:
        signals = set(self.graph.in_zone(zone)["signals"])
        return [number for number, route in enumerate(self.all) if route.signal in signals]

    def leg(self, start: int, end: int) -> Leg | None:
        """The signalled way with the fewest reversed points, if there is one without a reversal."""
        if (start, end) not in self._legs:
            self._legs[start, end] = self._find_leg(start, end)
        return self._legs[start, end]

    def _find_leg(self, start: int, end: int) -> Leg | None:
        graph = self.graph
        direction = EAST if graph.stops[end].at_m > graph.stops[start].at_m else WEST
        pieces, goal = [graph.piece_of(start)], graph.piece_of(end)
        while pieces[-1] != goal and (pieces[-1], direction) not in graph.signal_after:
            onward, _, point = graph.joints[direction][pieces[-1]]
            if onward is None or point is not None:
                return None
            pieces.append(onward)
        waiting, seen = [(0, tuple(pieces), tuple[int, ...]())], set()
        while waiting:
            waiting.sort(reverse=True)
            cost, path, routes = waiting.pop()
            if goal in path:
                return Leg(start, end, direction, path[: path.index(goal) + 1], routes)
            if (signal := graph.signal_after.get((path[-1], direction))) not in seen:
                seen.add(signal)
                waiting += (
                    (
                        cost + list(r.lies.values()).count(REVERSE),
                        path + r.pieces,
                        routes + (n,) * self._is_asked_for(r),
                    )
                    for n, r in enumerate(self.all)
                    if r.signal == signal
                )
        return None

    def _is_asked_for(self, route: Route) -> bool:
        return bool(route.lies) or len(self.ways[route.zones[0]]) > 1

    def _plain_runs(self) -> Iterator[tuple[int, ...]]:
        graph = self.graph

        def plain(circuits: list[int]) -> list[int]:
            return [circuit for circuit in circuits if circuit not in graph.point_zone]

        for first in plain(list(range(len(graph.circuits)))):
            if not plain(graph.beside[WEST][first]):
                run = [first]
                while more := plain(graph.beside[EAST][run[-1]]):
                    run += more
                yield tuple(run)

    def _from(self, signal: int) -> Iterator[Route]:
        graph = self.graph
        behind, direction = graph.behind_signal(signal)
        approach, names = self._approach(behind, direction), list[str]()
        for pieces, lies in self._paths((behind,), direction, {}):
            last = graph.pieces[pieces[-1]]
            ends_at = graph.signal_after.get((pieces[-1], direction))
            goal = graph.line.track[last.track].name if ends_at is None else graph.signals[ends_at].name
            if goal not in (graph.signals[signal].to or [goal]):
                continue
            names.append(name := f"{graph.signals[signal].name}:{goal}")
            circuits = once_each(graph.pieces[piece].circuit for piece in pieces[1:])
            locked = max(
                (n + 1 for n, circuit in enumerate(circuits) if circuit in graph.point_zone), default=0
            )
            zones = once_each(self.zone_of[circuit] for circuit in circuits if circuit in self.zone_of)
            name += f":{names.count(name)}" * (names.count(name) > 1)
            parts = (pieces[1:], tuple(circuits), lies, tuple(circuits[:locked]), tuple(zones))
            yield Route(name, signal, direction, *parts, approach, graph.pieces[behind].circuit)

    def _paths(
        self, pieces: tuple[int, ...], direction: int, lies: dict[int, str]
    ) -> Iterator[tuple[tuple[int, ...], dict[int, str]]]:
        graph = self.graph
        while True:
            normal, reverse, point = graph.joints[direction][pieces[-1]]
            if normal is reverse or (len(pieces) > 1 and (pieces[-1], direction) in graph.signal_after):
                yield pieces, lies
                return
            if point is not None or normal is None:
                break
            pieces += (normal,)
        for piece, lie in ((normal, NORMAL), (reverse, REVERSE)):
            if piece is not None and point is not None:
                yield from self._paths((*pieces, piece), direction, lies | {point: lie})

    def _approach(self, behind: int, direction: int) -> frozenset[int]:
        graph = self.graph
        at_m = graph.pieces[behind].end_m(direction)
        found, waiting = {behind}, [behind]
        while waiting:
            if abs(graph.pieces[last := waiting.pop()].end_m(-direction) - at_m) < graph.horizon_m:
                more = {way for way in graph.joints[-direction][last][:2] if way is not None} - found
                found |= more
                waiting += more
        return frozenset(graph.pieces[piece].circuit for piece in found)
