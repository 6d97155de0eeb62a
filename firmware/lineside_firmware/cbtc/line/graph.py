"""The track as pieces, cut at every joint and point, and what lies along them."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeVar

from lineside_firmware.blocks import KMH
from lineside_firmware.cbtc.line.parts import Berth, Parts, Platform, Point
from lineside_firmware.cbtc.line.profile import Profile
from lineside_firmware.cbtc.timing import WITHDRAWAL_S
from lineside_firmware.runtime import Derived

EAST, WEST = 1, -1
HEADINGS = {"east": EAST, "west": WEST}
NORMAL, REVERSE, UNKNOWN = "n", "r", "?"
"""How a point lies. A string of these, one for each point, gives them all."""

LIE_NAMES = {NORMAL: "normal", REVERSE: "reverse", UNKNOWN: "not detected"}
DOCKED_M = 0.8
"""How far from its mark a train's doors are still within the platform's."""

T = TypeVar("T")


class Piece(NamedTuple):
    track: int
    west_m: float
    east_m: float
    circuit: int

    def end_m(self, direction: int) -> float:
        return self.east_m if direction == EAST else self.west_m


class Joint(NamedTuple):
    """What follows a piece. A buffer stop has neither way, and a trailing point has one."""

    normal: int | None = None
    reverse: int | None = None
    point: int | None = None


class Span(NamedTuple):
    """Part of one piece."""

    piece: int
    west_m: float
    east_m: float


class Graph(Derived):
    """Things go by their place in these lists. Each list is in order of zone, so zones' strings join up."""

    def __init__(self, line: Parts) -> None:
        self.line, self.stock = line, line.stock
        self.zones = sorted(line.zone, key=lambda zone: zone.from_m)
        self.cells = sorted(line.cell, key=lambda cell: cell.from_m)
        self.tracks = {track.name: number for number, track in enumerate(line.track)}
        self.circuits = sorted(line.circuit, key=lambda circuit: circuit.from_m)
        self.points = sorted(line.point, key=lambda point: point.at_m)
        self.signals = sorted(line.signal, key=lambda each: (each.at_m, HEADINGS[each.direction]))
        self.platforms = sorted(line.platform, key=lambda platform: platform.at_m)
        self.stops: list[Platform | Berth] = [*self.platforms, *line.berth]
        self.stop_named = {stop.name: number for number, stop in enumerate(self.stops)}
        self.depot = [self.stop_named[berth.name] for berth in line.berth if berth.use == "depot"]
        self.stations = once_each(platform.station for platform in self.platforms)
        self.balises = {balise.id: balise for balise in line.balise}
        self.balises_along = [
            sorted((each.at_m, each.id) for each in line.balise if each.track == name) for name in self.tracks
        ]
        self.profile = Profile(line.gradient, line.stock.length_m)
        self._zone_starts_m = [zone.from_m for zone in self.zones[1:]]
        self._cell_starts_m = [cell.from_m for cell in self.cells[1:]]
        self.pieces: list[Piece] = []
        self._first_piece: list[int] = []
        self._cuts_m: list[list[float]] = []
        self.joints: dict[int, list[Joint]] = {EAST: [], WEST: []}
        for name in self.tracks:
            self._cut(name)
        self.point_circuits = [self._join(number) for number in range(len(self.points))]
        """For each point, its own circuit and its branch's. A vehicle on either fouls it."""
        self.point_zone = {circuit for pair in self.point_circuits for circuit in pair}
        self.signal_after = {self.behind_signal(number): number for number in range(len(self.signals))}
        self.limits = [list(self._limits_on(piece)) for piece in self.pieces]
        half_m = line.stock.length_m / 2
        self.platform_spans = [
            self.along(self.tracks[each.track], each.at_m - half_m, each.at_m + half_m)
            for each in self.platforms
        ]
        self.stop_on: dict[int | None, int] = {self.piece_of(stop): stop for stop in range(len(self.stops))}
        self.beside = self._neighbours()
        self.horizon_m = self.stopping_m(top := self.stock.max_kmh * KMH) + top * WITHDRAWAL_S
        """No authority reaches further. A train that is further away can be stopped short of any signal."""

    def stopping_m(self, speed_mps: float) -> float:
        """At worst, on the line's steepest fall."""
        stock, fall_mps2 = self.stock, self.profile.steepest_mps2
        reached_mps = speed_mps + (stock.traction_mps2 + fall_mps2) * stock.reaction_s
        braking_m = reached_mps**2 / (2 * (stock.emergency_brake_mps2 - fall_mps2))
        return reached_mps * stock.reaction_s + braking_m

    def zone_at(self, at_m: float) -> int:
        return bisect_right(self._zone_starts_m, at_m)

    def cell_at(self, at_m: float) -> int:
        return bisect_right(self._cell_starts_m, at_m)

    def radio_of(self, cell: int) -> int:
        """The zone whose radio cell controller runs it."""
        return self.zone_at((self.cells[cell].from_m + self.cells[cell].to_m) / 2)

    def radios_for(self, zone: int) -> list[int]:
        """The zones whose radio cell controllers can hear a train that reports to that one."""
        return once_each(
            self.radio_of(number)
            for number, cell in enumerate(self.cells)
            if self.zone_at(cell.from_m - 1) <= zone <= self.zone_at(cell.to_m)
        )

    def piece_at(self, track: int, at_m: float) -> int:
        """Beyond the track's ends, its nearest piece."""
        return self._first_piece[track] + bisect_right(self._cuts_m[track], at_m)

    def piece_of(self, stop: int) -> int:
        return self.piece_at(self.tracks[self.stops[stop].track], self.stops[stop].at_m)

    def is_docked(self, platform: int, track: int, at_m: float, doubt_m: float) -> bool:
        mark = self.platforms[platform]
        return self.tracks[mark.track] == track and abs(at_m - mark.at_m) + doubt_m <= DOCKED_M

    def facing(self, point: Point) -> int:
        """The direction in which its tracks part."""
        return EAST if self.line.track[self.tracks[point.branch]].from_m == point.at_m else WEST

    def behind_signal(self, number: int) -> tuple[int, int]:
        """The piece that ends at it, and its direction."""
        signal = self.signals[number]
        direction = HEADINGS[signal.direction]
        return self.piece_at(self.tracks[signal.track], signal.at_m - direction * 1e-3), direction

    def in_zone(self, zone: int) -> dict[str, list[int]]:
        """The numbers of what is in it. A signal is in the zone that it guards."""
        places = {
            "circuits": [each.from_m for each in self.circuits],
            "points": [each.at_m for each in self.points],
            "signals": [each.at_m + HEADINGS[each.direction] * 1e-3 for each in self.signals],
            "platforms": [each.at_m for each in self.platforms],
        }
        return {
            kind: [n for n, at_m in enumerate(each) if self.zone_at(at_m) == zone]
            for kind, each in places.items()
        }

    def onward(self, piece: int, direction: int, lies: str) -> int | None:
        """The next piece, if any point between is proved to lie for it."""
        normal, reverse, point = self.joints[direction][piece]
        if point is None or lies[point] == NORMAL:
            return normal
        return reverse if lies[point] == REVERSE else None

    def ways(self, piece: int, direction: int, lies: str) -> Sequence[int]:
        """Every piece on which a vehicle could come next."""
        normal, reverse, point = self.joints[direction][piece]
        if normal is None or reverse is None or point is None:
            return () if normal is reverse else (reverse if normal is None else normal,)  # type: ignore[return-value]
        return {NORMAL: (normal,), REVERSE: (reverse,)}.get(lies[point], (normal, reverse))

    def cover(self, piece: int, west_m: float, east_m: float, lies: str) -> list[Span]:
        """All that something may stand on, if part of it is on that piece. It is in order from the west."""
        found = [piece]
        for direction, far_m in ((WEST, west_m), (EAST, east_m)):
            waiting = [piece]
            while waiting:
                if direction * (far_m - self.pieces[last := waiting.pop()].end_m(direction)) > 0:
                    ways = self.ways(last, direction, lies)
                    waiting += ways
                    found += ways
        spans = [
            Span(n, max(west_m, self.pieces[n].west_m), min(east_m, self.pieces[n].east_m)) for n in found
        ]
        return sorted(spans, key=lambda span: span.west_m) if len(spans) > 1 else spans

    def along(self, track: int, from_m: float, to_m: float) -> list[Span]:
        numbers = range(self.piece_at(track, from_m), self.piece_at(track, to_m - 1e-3) + 1)
        return [
            Span(n, max(from_m, self.pieces[n].west_m), min(to_m, self.pieces[n].east_m)) for n in numbers
        ]

    def _cut(self, name: str) -> None:
        track, first = self.line.track[self.tracks[name]], len(self.pieces)
        circuits = {each.from_m: number for number, each in enumerate(self.circuits) if each.track == name}
        cuts_m = sorted(
            {*circuits, *(point.at_m for point in self.points if point.track == name), track.to_m}
        )
        circuit = 0
        for west_m, east_m in pairwise(cuts_m):
            circuit, number = circuits.get(west_m, circuit), len(self.pieces)
            self.pieces.append(Piece(self.tracks[name], west_m, east_m, circuit))
            self.joints[WEST].append(Joint(number - 1 if number > first else None))
            self.joints[EAST].append(Joint(number + 1 if east_m < track.to_m else None))
        self._first_piece.append(first)
        self._cuts_m.append(cuts_m[1:-1])

    def _join(self, number: int) -> tuple[int, int]:
        point = self.points[number]
        facing = self.facing(point)
        toe, heel = (
            self.piece_at(self.tracks[point.track], point.at_m + way * 1e-3) for way in (-facing, facing)
        )
        branch = self.piece_at(self.tracks[point.branch], point.at_m)
        self.joints[facing][toe] = Joint(heel, branch, number)
        self.joints[-facing][heel] = Joint(toe, None, number)
        self.joints[-facing][branch] = Joint(None, toe, number)
        return self.pieces[toe].circuit, self.pieces[branch].circuit

    def _limits_on(self, piece: Piece) -> Iterator[tuple[float, float, float]]:
        """Each is its west end, its east end and its speed."""
        track = self.line.track[piece.track]
        if track.max_kmh is not None:
            yield piece.west_m, piece.east_m, track.max_kmh * KMH
        for limit in self.line.limit:
            if (
                limit.track in (None, track.name)
                and limit.from_m < piece.east_m
                and piece.west_m < limit.to_m
            ):
                yield max(limit.from_m, piece.west_m), min(limit.to_m, piece.east_m), limit.kmh * KMH

    def _neighbours(self) -> dict[int, list[list[int]]]:
        """For each direction and circuit, the circuits that can come next."""
        unknown = UNKNOWN * len(self.points)
        beside: dict[int, list[list[int]]] = {way: [[] for _ in self.circuits] for way in (EAST, WEST)}
        for direction, lists in beside.items():
            for number, piece in enumerate(self.pieces):
                others = (self.pieces[way].circuit for way in self.ways(number, direction, unknown))
                lists[piece.circuit] += (other for other in others if other != piece.circuit)
        return beside


def once_each(items: Iterable[T]) -> list[T]:
    return list(dict.fromkeys(items))
