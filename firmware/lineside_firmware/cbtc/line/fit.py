"""Gaps and conflicts that show before the track is joined up: names, extents and overlaps."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise

from lineside_firmware.blocks import no_such
from lineside_firmware.cbtc.line.parts import GRAVITY_MPS2, Cell, Circuit, Parts, Place, Track, Zone

_LEAST_BRAKING_MPS2 = 0.3
"""The stock's traction and brakes must each beat any gradient by this much."""
_SHARING_NAMES = (
    ("circuit", "point", "signal"),
    ("platform", "berth"),
    ("track",),
    ("zone",),
    ("cell",),
    ("service",),
)
"""No name may come twice in one group. The first shares a board's ports, and the second a service's stops."""


def problems(line: Parts) -> Iterator[str]:
    """Yield a sentence for each thing that is wrong."""
    tracks = {track.name: track for track in line.track}
    if not tracks:
        yield "track: is missing; a line needs at least one"
    elif found := [*_repeated_names(line), *_off_track(line, tracks)]:
        yield from found
    else:
        west_m, east_m = line.ends_m
        yield from _gaps_and_overlaps("zone", "the line", line.zone, west_m, east_m)
        yield from _gaps_and_overlaps("cell", "the line", line.cell, west_m, east_m)
        for name, track in tracks.items():
            circuits = [circuit for circuit in line.circuit if circuit.track == name]
            yield from _gaps_and_overlaps("circuit", f"track {name}", circuits, track.from_m, track.to_m)
        yield from _points(line, tracks)
        yield from _gradients(line)


def _repeated_names(line: Parts) -> Iterator[str]:
    groups: list[tuple[str, list[object]]] = [
        (
            " or ".join(", ".join(keys).rsplit(", ", 1)),
            [each.name for key in keys for each in getattr(line, key)],
        )
        for keys in _SHARING_NAMES
    ]
    groups.append(("balise", [each.id for each in line.balise]))
    for what, names in groups:
        yield from (
            f"more than one {what} is called {name}" for name, count in Counter(names).items() if count > 1
        )


def _off_track(line: Parts, tracks: dict[str, Track]) -> Iterator[str]:
    for key in ("point", "circuit", "signal", "platform", "berth", "balise", "limit"):
        for number, entry in enumerate(getattr(line, key), 1):
            where = f"{key} {entry.name}" if hasattr(entry, "name") else f"{key}[{number}]"
            for name in filter(None, (entry.track, getattr(entry, "branch", None))):
                if name not in tracks:
                    yield f"{where}: {no_such('track', name, tracks)}"
            if track := tracks.get(entry.track):
                for at_m in (entry.at_m,) if isinstance(entry, Place) else (entry.from_m, entry.to_m):
                    if not track.from_m <= at_m <= track.to_m:
                        extent = f"{track.from_m:g} to {track.to_m:g} m"
                        yield f"{where}: {at_m:g} m is off track {track.name}, which runs from {extent}"
            elif entry.track == "":
                yield f"{where}: {no_such('track', '', tracks)}"


def _gaps_and_overlaps(
    what: str, owner: str, stretches: Sequence[Zone | Cell | Circuit], from_m: float, to_m: float
) -> Iterator[str]:
    reached_m, last = from_m, None
    for each in sorted(stretches, key=lambda stretch: stretch.from_m):
        if each.from_m > reached_m:
            yield f"{owner} has no {what} from {reached_m:g} to {each.from_m:g} m"
        elif last is not None and each.from_m < reached_m:
            shared = f"from {each.from_m:g} to {min(reached_m, each.to_m):g} m"
            yield f"the {what}s {last} and {each.name} overlap {shared}"
        if each.to_m > reached_m:
            reached_m, last = each.to_m, each.name
    if reached_m < to_m:
        yield f"{owner} has no {what} from {reached_m:g} to {to_m:g} m"


def _points(line: Parts, tracks: dict[str, Track]) -> Iterator[str]:
    taken: dict[tuple[str, float], str] = {}
    for point in line.point:
        branch = tracks[point.branch]
        if point.branch == point.track or point.at_m not in (branch.from_m, branch.to_m):
            ends = f"{branch.name} ends at {branch.from_m:g} and {branch.to_m:g} m"
            yield f"point {point.name}: its branch must be another track that ends here; {ends}"
        if any(each.track == point.track and point.at_m in (each.from_m, each.to_m) for each in line.circuit):
            yield f"point {point.name}: it is on a joint or the end of its track; it must be inside a circuit"
        for track in {point.track, point.branch}:
            if (other := taken.setdefault((track, point.at_m), point.name)) != point.name:
                yield f"the points {other} and {point.name} are both at {point.at_m:g} m on track {track}"


def _gradients(line: Parts) -> Iterator[str]:
    for one, other in pairwise(sorted(line.gradient, key=lambda gradient: gradient.from_m)):
        if other.from_m < one.to_m:
            yield f"the gradients from {one.from_m:g} m and from {other.from_m:g} m overlap"
    stock = line.stock
    weakest_mps2 = min(stock.emergency_brake_mps2, stock.service_brake_mps2, stock.traction_mps2)
    for each in line.gradient:
        if weakest_mps2 - GRAVITY_MPS2 * abs(each.percent) / 100 < _LEAST_BRAKING_MPS2:
            yield f"the gradient from {each.from_m:g} m is too steep for the stock to start or stop on"
