"""The track as a graph of pieces, which are cut at every joint and point, and what lies along them."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from enum import StrEnum
from itertools import pairwise
from typing import NamedTuple, TypeVar

from lineside_firmware.blocks import KMH
from lineside_firmware.cbtc.direction import Direction
from lineside_firmware.cbtc.line.parts import Berth, Parts, Platform, Point
from lineside_firmware.cbtc.line.profile import Profile
from lineside_firmware.cbtc.timing import WITHDRAWAL_S
from lineside_firmware.runtime import Derived

EAST, WEST = Direction.EAST, Direction.WEST
"""The two directions. Each is the sign with which the chainage changes."""
DOCKED_M = 0.8
"""A train that stands within this distance of its mark has its doors within the platform's."""

_DIRECTION_NAMED = {"east": EAST, "west": WEST}
_HAIR_M = 1e-3
"""A step that is just long enough to choose one side of a joint."""
_CELL_OVERLAP_M = 1
"""With this, a cell that begins at a border between zones serves both of them."""

T = TypeVar("T")


class Lie(StrEnum):
    """How a point lies. Each value is the character that stands for it in a message."""

    NORMAL = "n"
    REVERSE = "r"
    UNKNOWN = "?"

    @property
    def in_words(self) -> str:
        return "not detected" if self is Lie.UNKNOWN else self.name.lower()


class Piece(NamedTuple):
    """A length of one track, with no joint and no point inside it."""

    track: int
    west_m: float
    east_m: float
    circuit: int

    def end_m(self, direction: int) -> float:
        """Return the chainage at which a train leaves it, going that way."""
        return self.east_m if direction == EAST else self.west_m


class Joint(NamedTuple):
    """The pieces that follow a piece. A buffer stop has none, and a trailing point has only one."""

    normal: int | None = None
    reverse: int | None = None
    point: int | None = None

    @property
    def pieces(self) -> list[int]:
        return [piece for piece in (self.normal, self.reverse) if piece is not None]


class Span(NamedTuple):
    """Part of one piece."""

    piece: int
    west_m: float
    east_m: float


class PermanentLimit(NamedTuple):
    """A speed limit that the line file gives, between two chainages."""

    west_m: float
    east_m: float
    speed_mps: float


class PointZone(NamedTuple):
    """The two circuits of a point. A vehicle on either of them fouls it."""

    circuit: int
    branch_circuit: int


class ZoneContents(NamedTuple):
    """The numbers of the things in one zone. A signal belongs to the zone that it guards."""

    circuits: list[int]
    points: list[int]
    signals: list[int]
    platforms: list[int]


class Graph(Derived):
    """A line's track, joined up.

    Controllers and messages name each thing by its index in these lists. Circuits, points, signals and
    platforms are in order of zone, so the zones' own lists join up to make those of the whole line.
    """

    def __init__(self, line: Parts) -> None:
        self.line, self.stock = line, line.stock
        self.zones = sorted(line.zone, key=lambda zone: zone.from_m)
        self.cells = sorted(line.cell, key=lambda cell: cell.from_m)
        self.tracks = {track.name: number for number, track in enumerate(line.track)}
        self.circuits = sorted(line.circuit, key=lambda circuit: circuit.from_m)
        self.points = sorted(line.point, key=lambda point: point.at_m)
        self.signals = sorted(line.signal, key=lambda each: (each.at_m, _DIRECTION_NAMED[each.direction]))
        self.platforms = sorted(line.platform, key=lambda platform: platform.at_m)
        self.stops: list[Platform | Berth] = [*self.platforms, *line.berth]
        """The platforms come first, so a platform has the same number in both lists."""
        self.stop_named = {stop.name: number for number, stop in enumerate(self.stops)}
        self.depot = [self.stop_named[berth.name] for berth in line.berth if berth.use == "depot"]
        """The stops at which a train can be stabled."""
        self.stations = without_repeats(platform.station for platform in self.platforms)
        self.balises = {balise.id: balise for balise in line.balise}
        self.balises_along = [
            sorted((each.at_m, each.id) for each in line.balise if each.track == name) for name in self.tracks
        ]
        """For each track, the chainage and the ID of each balise, from the west."""
        self.profile = Profile(line.gradient, line.stock.length_m)
        self._zone_starts_m = [zone.from_m for zone in self.zones[1:]]
        self._cell_starts_m = [cell.from_m for cell in self.cells[1:]]
        self.pieces: list[Piece] = []
        self._first_piece: list[int] = []
        self._cuts_m: list[list[float]] = []
        self.joints: dict[int, list[Joint]] = {EAST: [], WEST: []}
        """For each direction, what follows each piece."""
        for name in self.tracks:
            self._cut_into_pieces(name)
        self.point_zones = [self._join_at_point(number) for number in range(len(self.points))]
        self.point_zone_circuits = {circuit for zone in self.point_zones for circuit in zone}
        self.signal_after: dict[tuple[int, int], int] = {
            self.behind_signal(number): number for number in range(len(self.signals))
        }
        """The signal at the end of a piece, by the piece and the direction."""
        self.limits = [list(self._limits_on(piece)) for piece in self.pieces]
        """The permanent speed limits on each piece."""
        half_m = line.stock.length_m / 2
        self.platform_spans = [
            self.spans_along(self.tracks[each.track], each.at_m - half_m, each.at_m + half_m)
            for each in self.platforms
        ]
        self.stop_on: dict[int | None, int] = {self.piece_of(stop): stop for stop in range(len(self.stops))}
        """The stop on each piece that has one."""
        self.next_circuits = self._find_next_circuits()
        """For each direction and circuit, the circuits that can come next."""
        top_mps = self.stock.max_kmh * KMH
        self.horizon_m = self.stopping_m(top_mps) + top_mps * WITHDRAWAL_S
        """No authority reaches further. A train that is further away can be stopped short of any signal."""

    def stopping_m(self, speed_mps: float) -> float:
        """Return the longest distance that an emergency stop can take, on the line's steepest fall."""
        stock, fall_mps2 = self.stock, self.profile.steepest_mps2
        reached_mps = speed_mps + (stock.traction_mps2 + fall_mps2) * stock.reaction_s
        braking_m = reached_mps**2 / (2 * (stock.emergency_brake_mps2 - fall_mps2))
        return reached_mps * stock.reaction_s + braking_m

    def zone_at(self, at_m: float) -> int:
        return bisect_right(self._zone_starts_m, at_m)

    def cell_at(self, at_m: float) -> int:
        return bisect_right(self._cell_starts_m, at_m)

    def radio_of(self, cell: int) -> int:
        """Return the zone whose radio cell controller runs that cell."""
        return self.zone_at((self.cells[cell].from_m + self.cells[cell].to_m) / 2)

    def radios_for(self, zone: int) -> list[int]:
        """Return the zones whose radio cell controllers can hear a train that reports to that zone."""
        return without_repeats(
            self.radio_of(number)
            for number, cell in enumerate(self.cells)
            if self.zone_at(cell.from_m - _CELL_OVERLAP_M) <= zone <= self.zone_at(cell.to_m)
        )

    def piece_at(self, track: int, at_m: float) -> int:
        """Return the piece at that place. Beyond the track's ends, return its nearest piece."""
        return self._first_piece[track] + bisect_right(self._cuts_m[track], at_m)

    def piece_of(self, stop: int) -> int:
        return self.piece_at(self.tracks[self.stops[stop].track], self.stops[stop].at_m)

    def is_docked(self, platform: int, track: int, at_m: float, uncertainty_m: float) -> bool:
        """Return whether a train's middle is certainly close enough to the platform's mark."""
        mark = self.platforms[platform]
        return self.tracks[mark.track] == track and abs(at_m - mark.at_m) + uncertainty_m <= DOCKED_M

    def facing(self, point: Point) -> Direction:
        """Return the direction in which the point's tracks part."""
        return EAST if self.line.track[self.tracks[point.branch]].from_m == point.at_m else WEST

    def behind_signal(self, number: int) -> tuple[int, Direction]:
        """Return the piece that ends at a signal, and the signal's direction."""
        signal = self.signals[number]
        direction = _DIRECTION_NAMED[signal.direction]
        return self.piece_at(self.tracks[signal.track], signal.at_m - direction * _HAIR_M), direction

    def in_zone(self, zone: int) -> ZoneContents:
        def numbers(places_m: Iterable[float]) -> list[int]:
            return [number for number, at_m in enumerate(places_m) if self.zone_at(at_m) == zone]

        return ZoneContents(
            circuits=numbers(each.from_m for each in self.circuits),
            points=numbers(each.at_m for each in self.points),
            signals=numbers(each.at_m + _DIRECTION_NAMED[each.direction] * _HAIR_M for each in self.signals),
            platforms=numbers(each.at_m for each in self.platforms),
        )

    def next_piece(self, piece: int, direction: int, lies: Sequence[Lie]) -> int | None:
        """Return the next piece, if there is one and any point before it is proved to lie for it."""
        normal, reverse, point = self.joints[direction][piece]
        if point is None or lies[point] == Lie.NORMAL:
            return normal
        return reverse if lies[point] == Lie.REVERSE else None

    def possible_next_pieces(self, piece: int, direction: int, lies: Sequence[Lie]) -> Sequence[int]:
        """Return every piece that a vehicle could enter next, even through a point that lies against it."""
        joint = self.joints[direction][piece]
        if joint.normal is None or joint.reverse is None or joint.point is None:
            return joint.pieces
        if lies[joint.point] == Lie.UNKNOWN:
            return joint.pieces
        return [joint.normal if lies[joint.point] == Lie.NORMAL else joint.reverse]

    def cover(self, piece: int, west_m: float, east_m: float, lies: Sequence[Lie]) -> list[Span]:
        """Return all the track that something may stand on, if part of it is on that piece, from the west."""
        found = [piece]
        for direction, far_m in ((WEST, west_m), (EAST, east_m)):
            waiting = [piece]
            while waiting:
                if direction * (far_m - self.pieces[last := waiting.pop()].end_m(direction)) > 0:
                    following = self.possible_next_pieces(last, direction, lies)
                    waiting += following
                    found += following
        spans = [
            Span(n, max(west_m, self.pieces[n].west_m), min(east_m, self.pieces[n].east_m)) for n in found
        ]
        return sorted(spans, key=lambda span: span.west_m) if len(spans) > 1 else spans

    def spans_along(self, track: int, from_m: float, to_m: float) -> list[Span]:
        """Return a stretch of one track, as its part of each piece."""
        numbers = range(self.piece_at(track, from_m), self.piece_at(track, to_m - _HAIR_M) + 1)
        return [
            Span(n, max(from_m, self.pieces[n].west_m), min(to_m, self.pieces[n].east_m)) for n in numbers
        ]

    def _cut_into_pieces(self, name: str) -> None:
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

    def _join_at_point(self, number: int) -> PointZone:
        point = self.points[number]
        facing, track = self.facing(point), self.tracks[point.track]
        toe = self.piece_at(track, point.at_m - facing * _HAIR_M)
        heel = self.piece_at(track, point.at_m + facing * _HAIR_M)
        branch = self.piece_at(self.tracks[point.branch], point.at_m)
        self.joints[facing][toe] = Joint(normal=heel, reverse=branch, point=number)
        self.joints[-facing][heel] = Joint(normal=toe, point=number)
        self.joints[-facing][branch] = Joint(reverse=toe, point=number)
        return PointZone(self.pieces[toe].circuit, self.pieces[branch].circuit)

    def _limits_on(self, piece: Piece) -> Iterator[PermanentLimit]:
        track = self.line.track[piece.track]
        if track.max_kmh is not None:
            yield PermanentLimit(piece.west_m, piece.east_m, track.max_kmh * KMH)
        for limit in self.line.limit:
            overlaps = limit.from_m < piece.east_m and piece.west_m < limit.to_m
            if overlaps and limit.track in (None, track.name):
                yield PermanentLimit(
                    max(limit.from_m, piece.west_m), min(limit.to_m, piece.east_m), limit.kmh * KMH
                )

    def _find_next_circuits(self) -> dict[int, list[list[int]]]:
        found: dict[int, list[list[int]]] = {each: [[] for _ in self.circuits] for each in (EAST, WEST)}
        for direction, by_circuit in found.items():
            for piece, joint in zip(self.pieces, self.joints[direction], strict=True):
                others = (self.pieces[following].circuit for following in joint.pieces)
                by_circuit[piece.circuit] += (other for other in others if other != piece.circuit)
        return found


def without_repeats(items: Iterable[T]) -> list[T]:
    """Return the items in their order, each only the first time that it comes."""
    return list(dict.fromkeys(items))
