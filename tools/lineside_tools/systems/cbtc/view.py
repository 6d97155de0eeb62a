"""The line in strips: circuits, points and signals, and each train with its authority.

Trains are where the supervisor last knew them to be, in a simulation too. That is what an operator would see.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from lineside_firmware.cbtc.line import Graph, Lie, Line
from lineside_firmware.cbtc.line.parts import Zone
from lineside_firmware.cbtc.supervision import sightings
from lineside_firmware.cbtc.supervision.sightings import Sighting
from lineside_tools.console.forms import Order
from lineside_tools.console.picture import Picture, Unit, first
from lineside_tools.console.views import Scale, View

SUPERVISOR, INTERLOCKING = "train-supervision", "interlocking"
PAIRED = (SUPERVISOR, INTERLOCKING, "zone-controller", "radio-cells", "carborne")
TOP, ROW = 72, 92
MAX_STRIP_M = 1800
RAMP_M = 40
"""A branch takes this long to reach its own row."""


class Strip(NamedTuple):
    """A length of the line that is drawn across the page."""

    zone: str
    along: Scale
    height: float


class Plan:
    """The layout of the drawing: its strips, and the row that each track is drawn in.

    A short track that joins two others has no row, and slopes.
    """

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        tracks, self.rows = graph.line.track, dict[str, int]()
        self._roots = {(point.branch, point.at_m): point.track for point in graph.points}
        links = [t for t in tracks if {(t.name, t.from_m), (t.name, t.to_m)} <= self._roots.keys()]
        for track in (t for t in tracks if t not in links or t.to_m - t.from_m > 3 * RAMP_M):
            beside = [
                t for t in tracks if t.name in self.rows and t.from_m < track.to_m and track.from_m < t.to_m
            ]
            self.rows[track.name] = min(set(range(len(beside) + 1)) - {self.rows[t.name] for t in beside})
        self.strips = [self._strip(zone, *ends) for zone in graph.zones for ends in _cut(zone)]
        self._knots = {track.name: self._bend(track.name, track.from_m, track.to_m) for track in tracks}

    def y(self, track: str, at_m: float) -> float:
        knots = self._knots[track]
        after = next((n for n, (knot_m, _) in enumerate(knots) if n and knot_m >= at_m), len(knots) - 1)
        (west_m, west_y), (east_m, east_y) = knots[after - 1 : after + 1]
        return Scale(west_m, east_m, west_y, east_y)(at_m)

    def path(self, along: Scale, track: str, west_m: float, east_m: float) -> str:
        """Return a stretch as an SVG path. It is empty if none of the stretch is on the strip."""
        west_m, east_m = max(west_m, along.low), min(east_m, along.high)
        bends = [at_m for at_m, _ in self._knots[track] if west_m < at_m < east_m]
        places = [west_m, *bends, east_m] if west_m < east_m else []
        return "".join(f"{'L' if n else 'M'}{along(m)} {self.y(track, m)}" for n, m in enumerate(places))

    def _strip(self, zone: Zone, west_m: float, east_m: float) -> Strip:
        on_it = (each for each in self.graph.line.track if each.from_m < east_m and west_m < each.to_m)
        rows = max((self.rows.get(track.name, 0) for track in on_it), default=0)
        return Strip(zone.name, Scale(west_m, east_m), TOP + ROW * rows + 54)

    def _bend(self, name: str, west_m: float, east_m: float) -> list[tuple[float, float]]:
        def level(track: str) -> float:
            return TOP + ROW * self.rows.get(track, 0)

        west, east = (level(self._roots.get((name, at_m), name)) for at_m in (west_m, east_m))
        ramp_m = min(RAMP_M, (east_m - west_m) / 3)
        middle = [(west_m + ramp_m, level(name)), (east_m - ramp_m, level(name))] if name in self.rows else []
        return [(west_m, west), *middle, (east_m, east)]


class Stretch(NamedTuple):
    """A length of one track."""

    track: str
    west_m: float
    east_m: float


class Train(NamedTuple):
    """A train as it is drawn."""

    seen: Sighting
    track: str | None
    stop: str | None
    body: list[Stretch]
    authority: list[Stretch]
    """From its front to its limit, in that order."""


class Metro(NamedTuple):
    """The drawing of a line."""

    plan: Plan
    flags: dict[str, bool | None]
    """The interlockings' ports. A zone that has no unit in command gives none."""
    lies: dict[str, Lie]
    trains: list[Train]
    pairs: dict[str, list[Unit]]
    supervisor: Unit | None
    """The one in command."""
    routes: list[str]


class Cbtc(View):
    """The console's view of CBTC."""

    name = "cbtc"
    title = "CBTC line"
    controllers = frozenset({*PAIRED, "platform-doors"})

    def draw(self, picture: Picture, part: str, units: Sequence[Unit]) -> Metro:
        working = [unit for unit in units if unit.flag("in_command")]
        holder = first(working, SUPERVISOR) or first(
            units, SUPERVISOR, INTERLOCKING, "zone-controller", "carborne"
        )
        line: Line = holder.params.line if holder else Line()
        graph, supervisor = line.graph, first(working, SUPERVISOR)
        flags = {
            port.name: unit.flag(port.name)
            for unit in working
            if unit.type == INTERLOCKING
            for port in unit.board.about.ports
        }
        lies = {point.name: _lie(flags, point.name) for point in graph.points}
        seen: list[Sighting] = []
        with suppress(ValueError):
            seen = sightings.read(supervisor.text("trains") or "") if supervisor else []
        pairs: dict[str, list[Unit]] = {}
        for unit in (unit for unit in units if unit.type in PAIRED):
            pairs.setdefault(_pair_of(unit), []).append(unit)
        trains = [_train(graph, each, list(lies.values())) for each in seen]
        return Metro(_plan(graph), flags, lies, trains, pairs, supervisor, list(line.routes.named))

    def orders(self, drawing: Metro) -> Sequence[Order]:
        if drawing.supervisor is None:
            return ()
        trains = [str(each.seen.train) for each in drawing.trains]
        orders = [
            Order(drawing.supervisor, ["hold", "release"], choices=trains),
            Order(drawing.supervisor, ["route", "cancel", "auto"], choices=drawing.routes),
        ]
        return [order for order in orders if order.choices]


@lru_cache(maxsize=8)
def _plan(graph: Graph) -> Plan:
    return Plan(graph)


def _cut(zone: Zone) -> Iterator[tuple[float, float]]:
    count = math.ceil((length_m := zone.to_m - zone.from_m) / MAX_STRIP_M)
    return pairwise(zone.from_m + length_m * each / count for each in range(count + 1))


def _lie(flags: dict[str, bool | None], point: str) -> Lie:
    normal, reverse = flags.get(f"{point}_is_normal"), flags.get(f"{point}_is_reverse")
    return Lie.UNKNOWN if {normal, reverse} != {True, False} else Lie.NORMAL if normal else Lie.REVERSE


def _pair_of(unit: Unit) -> str:
    """Return the name of the hot-standby pair that a unit belongs to.

    It reads the bare settings, since checking a whole line for each board would take seconds.
    """
    settings = unit.fitted.settings
    return f"{unit.type} {settings.get('zone', settings.get('train', ''))}".strip()


def _train(graph: Graph, seen: Sighting, lies: Sequence[Lie]) -> Train:
    stop = graph.stops[seen.stop].name if 0 <= seen.stop < len(graph.stops) else None
    if not 0 <= seen.track < len(graph.tracks) or seen.direction not in (1, -1):
        return Train(seen, None, stop, [], [])
    piece, half_m = graph.piece_at(seen.track, seen.at_m), graph.stock.length_m / 2
    front_m = seen.at_m + seen.direction * half_m
    body = [
        *_way(graph, piece, -seen.direction, seen.at_m, seen.at_m - seen.direction * half_m, lies),
        *_way(graph, piece, seen.direction, seen.at_m, front_m, lies),
    ]
    limit_m = None if seen.is_silent else seen.limit_m
    ahead = [] if limit_m is None else list(_way(graph, piece, seen.direction, front_m, limit_m, lies))
    return Train(seen, graph.line.track[seen.track].name, stop, body, ahead)


def _way(
    graph: Graph, start: int, way: int, from_m: float, to_m: float, lies: Sequence[Lie]
) -> Iterator[Stretch]:
    """Yield the stretches between two places, through the points as they lie.

    It ends at a point that is not detected.
    """
    piece: int | None = start
    low_m, high_m = (from_m, to_m)[::way]
    while piece is not None:
        track, west_m, east_m, _ = found = graph.pieces[piece]
        if max(west_m, low_m) < min(east_m, high_m):
            yield Stretch(graph.line.track[track].name, max(west_m, low_m), min(east_m, high_m))
        piece = graph.next_piece(piece, way, lies) if way * found.end_m(way) < way * to_m else None


VIEW = Cbtc()
