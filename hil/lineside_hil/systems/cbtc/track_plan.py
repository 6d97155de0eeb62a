"""The rails as they are laid: segments of track, and the points that join them.

This is the plant's own reading of a line file. It shares no geometry with the controllers, so that a slip
in theirs shows as a hazard.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple, Protocol

from lineside_firmware.blocks.units import KMH
from lineside_firmware.cbtc.line.parts import Berth, Parts, Platform, Track

EAST, WEST = 1, -1
DIRECTIONS = {"east": EAST, "west": WEST}


class Occupant(Protocol):
    """A vehicle, as the track knows it."""

    name: str

    @property
    def west_m(self) -> float: ...

    @property
    def east_m(self) -> float: ...


class SpeedLimit(NamedTuple):
    west_m: float
    east_m: float
    speed_mps: float


@dataclass(eq=False, repr=False)
class Segment:
    """A length of one track, with no joint and no point inside it. Each dictionary is by direction."""

    track: str
    west_m: float
    east_m: float
    circuit: str
    limits: list[SpeedLimit]
    stop: Platform | Berth | None
    signals: dict[int, str]
    """The signal at that end, for a train that leaves there."""
    is_in_point_zone: bool = False
    joined_to: dict[int, "Segment"] = field(default_factory=dict)
    points: dict[int, "Turnout"] = field(default_factory=dict)
    occupants: list[Occupant] = field(default_factory=list)

    def end_m(self, direction: int) -> float:
        return self.east_m if direction == EAST else self.west_m

    def is_buffer_stop(self, direction: int) -> bool:
        return direction not in self.joined_to and direction not in self.points

    def onward(self, direction: int) -> "Segment | None":
        """Return the segment on which a wheel would roll next, if the rails lead anywhere now."""
        if point := self.points.get(direction):
            return point.onward(self)
        return self.joined_to.get(direction)

    def ahead(self, direction: int, far_m: float) -> Iterator["Segment"]:
        """Yield this segment and those after it, as the points lie, as far as that chainage."""
        segment: Segment | None = self
        while segment is not None:
            yield segment
            if direction * (segment.end_m(direction) - far_m) >= 0:
                return
            segment = segment.onward(direction)


@dataclass(eq=False, repr=False)
class Turnout:
    """A point. Its blades join the toe to one of its two legs."""

    name: str
    at_m: float
    toe: Segment
    normal: Segment
    reverse: Segment
    blades: float = 0
    """From 0, where they lie normal, to 1."""

    @property
    def leg(self) -> Segment | None:
        """The leg for which the point lies, or None while the blades are between the two."""
        return self.normal if self.blades == 0 else self.reverse if self.blades == 1 else None

    def onward(self, segment: Segment) -> Segment | None:
        if segment is self.toe:
            return self.leg
        return self.toe if segment is self.leg else None


class TrackPlan:
    """All the segments and points of a line."""

    def __init__(self, line: Parts) -> None:
        self.line = line
        self.tracks = {track.name: list(self._cut(track)) for track in line.track}
        """Each track's segments, from the west."""
        for segments in self.tracks.values():
            for west, east in pairwise(segments):
                west.joined_to[EAST], east.joined_to[WEST] = east, west
        self.points = {
            point.name: self._lay_point(point.name, point.track, point.branch, point.at_m)
            for point in line.point
        }
        point_zones = {leg.circuit for point in self.points.values() for leg in (point.normal, point.reverse)}
        self.stops: dict[str, Segment] = {}
        """The segment that holds each platform and each berth."""
        for segment in (segment for segments in self.tracks.values() for segment in segments):
            segment.is_in_point_zone = segment.circuit in point_zones
            if segment.stop is not None:
                self.stops[segment.stop.name] = segment

    def between(self, track: str, west_m: float, east_m: float) -> list[Segment]:
        return [each for each in self.tracks[track] if each.west_m < east_m and west_m < each.east_m]

    def _cut(self, track: Track) -> Iterator[Segment]:
        line, name = self.line, track.name
        circuits = [each for each in line.circuit if each.track == name]
        limits = [
            SpeedLimit(each.from_m, each.to_m, each.kmh * KMH)
            for each in line.limit
            if each.track in (None, name)
        ]
        if track.max_kmh is not None:
            limits.append(SpeedLimit(track.from_m, track.to_m, track.max_kmh * KMH))
        signals = {(each.at_m, each.direction): each.name for each in line.signal if each.track == name}
        stops: list[Platform | Berth] = [each for each in line.platform if each.track == name]
        stops += (each for each in line.berth if each.track == name)
        cuts_m = {track.from_m, *(each.to_m for each in circuits)}
        cuts_m |= {each.at_m for each in line.point if each.track == name}
        for west_m, east_m in pairwise(sorted(cuts_m)):
            ends = {EAST: (east_m, "east"), WEST: (west_m, "west")}
            yield Segment(
                track=name,
                west_m=west_m,
                east_m=east_m,
                circuit=next(each.name for each in circuits if each.from_m <= west_m < each.to_m),
                limits=[
                    SpeedLimit(max(each.west_m, west_m), min(each.east_m, east_m), each.speed_mps)
                    for each in limits
                    if each.west_m < east_m and west_m < each.east_m
                ],
                stop=next((each for each in stops if west_m <= each.at_m < east_m), None),
                signals={direction: signals[end] for direction, end in ends.items() if end in signals},
            )

    def _lay_point(self, name: str, track: str, branch: str, at_m: float) -> Turnout:
        first, last = self.tracks[branch][0], self.tracks[branch][-1]
        facing, reverse = (EAST, first) if first.west_m == at_m else (WEST, last)
        toe = next(each for each in self.tracks[track] if each.end_m(facing) == at_m)
        point = Turnout(name, at_m, toe, normal=toe.joined_to[facing], reverse=reverse)
        toe.points[facing] = point.normal.points[-facing] = reverse.points[-facing] = point
        return point
