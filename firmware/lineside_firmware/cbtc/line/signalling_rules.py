"""Gaps and conflicts in the signalling: what the controllers rely on, and so must be true of any line."""

from collections.abc import Iterator
from itertools import pairwise

from lineside_firmware.blocks import no_such
from lineside_firmware.cbtc.line.graph import EAST, WEST, Graph
from lineside_firmware.cbtc.line.parts import Balise, Berth, Platform
from lineside_firmware.cbtc.line.routes import Routes

CLEARANCE_M = 20
"""Two vehicles on the legs of a point can touch within this distance of it."""
BALISE_GAP_M = 400
"""The longest stretch of track that may have no balise."""
BALISE_OFF_POINT_M = 10
"""No balise may be closer to a point."""
BALISES_APART_M = 2
NEAREST_DOCKING_M, FURTHEST_DOCKING_M = 3, 30
"""A train needs a balise this far before a platform to stop at its doors."""
STANDING_OFF_M = 8
"""The protection keeps a train about this far from the end of its authority."""
_SIEVING_MARGIN_M = 1
"""The room beside a train at a stop must be this much less than the shortest vehicle."""
_MAX_POINTS_IN_A_ROUTE = 8


def problems_of_places(graph: Graph) -> Iterator[str]:
    """Yield a sentence for each signal, point, balise, stop or border that is in a wrong place."""
    yield from _signals(graph)
    yield from _points(graph)
    yield from _unsignalled_points(graph)
    yield from _balises(graph)
    for number in range(len(graph.stops)):
        yield from _stop(graph, number)
    for zone in graph.zones[1:]:
        for circuit in graph.circuits:
            if circuit.from_m < zone.from_m < circuit.to_m:
                yield f"zone {zone.name}: it begins inside circuit {circuit.name}, and not at a joint"
    for station in graph.stations:
        if len({graph.zone_at(each.at_m) for each in graph.platforms if each.station == station}) > 1:
            yield f"station {station}: its platforms are in two zones"


def problems_of_routes(routes: Routes) -> Iterator[str]:
    """Yield a sentence for each route, direction zone or service that the controllers could not work."""
    graph = routes.graph
    for signal in graph.signals:
        for goal in signal.to or ():
            if f"{signal.name}:{goal}" not in routes.named:
                yield f"signal {signal.name}: no route from it ends at {goal[:60]!r}"
    for route in routes.all:
        if route.circuits[-1] in graph.point_zone_circuits:
            yield f"route {route.name}: it ends in a point zone; it needs a plain circuit beyond its points"
        elif not route.is_plain_line and route.circuits[0] not in graph.point_zone_circuits:
            first = next(
                graph.circuits[each].name for each in route.circuits if each in graph.point_zone_circuits
            )
            heading = graph.signals[route.signal].direction
            yield f"circuit {first}: it has points, and no signal guards it from trains going {heading}"
        if len({graph.zone_at(graph.circuits[each].from_m) for each in route.circuits}) > 1:
            yield f"route {route.name}: it crosses a border between zones, which needs a signal"
    for number, circuits in enumerate(routes.direction_zones):
        if (
            routes.is_two_way(number)
            and len({graph.zone_at(graph.circuits[each].from_m) for each in circuits}) > 1
        ):
            first = graph.circuits[circuits[0]].name
            yield f"the plain line from circuit {first} is signalled both ways across a border between zones"
    yield from _services(routes)


def _signals(graph: Graph) -> Iterator[str]:
    for number, signal in enumerate(graph.signals):
        piece, direction = graph.behind_signal(number)
        circuit = graph.circuits[graph.pieces[piece].circuit]
        onward = graph.joints[direction][piece].normal
        if signal.at_m != (circuit.to_m if direction == EAST else circuit.from_m) or onward is None:
            yield f"signal {signal.name}: it must stand at a joint between two circuits of its track"
        elif (other := graph.signal_after[piece, direction]) != number:
            yield f"the signals {signal.name} and {graph.signals[other].name} are in one place"
        elif graph.pieces[piece].circuit in graph.point_zone_circuits:
            yield f"signal {signal.name}: a train would wait for it on points, in circuit {circuit.name}"


def _points(graph: Graph) -> Iterator[str]:
    for point, circuits in zip(graph.points, graph.point_zones, strict=True):
        facing = graph.facing(point)
        for circuit in (graph.circuits[each] for each in circuits):
            if (
                reach_m := abs((circuit.to_m if facing == EAST else circuit.from_m) - point.at_m)
            ) < CLEARANCE_M:
                needs = f"it needs {CLEARANCE_M} m to prove the other leg clear"
                yield f"point {point.name}: circuit {circuit.name} ends {reach_m:g} m beyond it; {needs}"
        for balise in graph.line.balise:
            if (
                balise.track in (point.track, point.branch)
                and abs(balise.at_m - point.at_m) < BALISE_OFF_POINT_M
            ):
                yield f"balise {balise.id}: it is within {BALISE_OFF_POINT_M} m of point {point.name}"


def _unsignalled_points(graph: Graph) -> Iterator[str]:
    """Each facing point doubles the routes, so a file without signals must be refused before that."""
    for direction in (EAST, WEST):
        passed = [0] * len(graph.pieces)
        for piece in sorted(range(len(passed)), key=lambda n: direction * graph.pieces[n].end_m(direction)):
            joint = graph.joints[direction][piece]
            is_facing = len(joint.pieces) > 1
            so_far = 0 if (piece, direction) in graph.signal_after else passed[piece] + is_facing
            if so_far > _MAX_POINTS_IN_A_ROUTE and joint.point is not None:
                name = graph.points[joint.point].name
                yield f"point {name}: it follows {so_far - 1} facing points with no signal"
                return
            for following in joint.pieces:
                passed[following] = max(passed[following], so_far)


def _balises(graph: Graph) -> Iterator[str]:
    for track, along in zip(graph.line.track, graph.balises_along, strict=True):
        for west_m, east_m in pairwise([track.from_m, *(at_m for at_m, _ in along), track.to_m]):
            if east_m - west_m > BALISE_GAP_M:
                gap = f"from {west_m:g} to {east_m:g} m"
                yield f"track {track.name} has no balise {gap}; allowed: gaps of up to {BALISE_GAP_M} m"
        for (west_m, one), (east_m, other) in pairwise(along):
            if east_m - west_m < BALISES_APART_M:
                yield f"the balises {one} and {other} are less than {BALISES_APART_M} m apart"


def _stop(graph: Graph, number: int) -> Iterator[str]:
    stop, half_m = graph.stops[number], graph.stock.length_m / 2
    where = f"{'platform' if isinstance(stop, Platform) else 'berth'} {stop.name}"
    at = graph.pieces[graph.piece_of(number)].circuit
    circuit, most_m = graph.circuits[at], graph.line.shortest_vehicle_m - _SIEVING_MARGIN_M
    gaps_m = (stop.at_m - half_m - circuit.from_m, circuit.to_m - stop.at_m - half_m)
    if at in graph.point_zone_circuits:
        yield f"{where}: its circuit, {circuit.name}, is in a point zone"
    elif not all(STANDING_OFF_M <= gap_m <= most_m for gap_m in gaps_m):
        allowed = (
            f"{STANDING_OFF_M} to {most_m:g} m, so that the train can stop and nothing can hide beside it"
        )
        found = f"{gaps_m[0]:g} m and {gaps_m[1]:g} m"
        yield f"{where}: circuit {circuit.name} reaches {found} beyond the train's ends; allowed: {allowed}"
    if not any(offset_m == 0 for offset_m in _balise_offsets_m(graph, stop)):
        yield f"{where}: it needs a balise at {stop.at_m:g} m, over which a train can start"
    for other in graph.stops[:number]:
        if other.track == stop.track and abs(other.at_m - stop.at_m) < 2 * half_m:
            yield f"{where}: it overlaps {other.name}"


def _balise_offsets_m(graph: Graph, stop: Platform | Berth) -> Iterator[float]:
    balises: list[Balise] = graph.line.balise
    return (balise.at_m - stop.at_m for balise in balises if balise.track == stop.track)


def _services(routes: Routes) -> Iterator[str]:
    graph, numbers = routes.graph, routes.graph.stop_named
    for service in graph.line.service:
        where = f"service {service.name}"
        if wrong := [name for name in service.stops if name not in numbers]:
            yield from (f"{where}: {no_such('stop', name, numbers)}" for name in wrong)
            continue
        if len(set(service.stops)) < len(service.stops):
            yield f"{where}: it calls at one stop twice; give each direction its own platform or berth"
            continue
        yield from (
            f"{where}: {each}" for each in _reversals(routes, [numbers[name] for name in service.stops])
        )
        for start, end in pairwise([*service.stops, service.stops[0]]):
            stop = graph.stops[numbers[end]]
            if (leg := routes.leg(numbers[start], numbers[end])) is None:
                yield f"{where}: no signalled route leads from {start} to {end}"
            elif isinstance(stop, Platform) and not any(
                NEAREST_DOCKING_M <= -leg.direction * offset_m <= FURTHEST_DOCKING_M
                for offset_m in _balise_offsets_m(graph, stop)
            ):
                reach = f"{NEAREST_DOCKING_M} to {FURTHEST_DOCKING_M} m"
                yield f"platform {end}: it needs a balise {reach} before at_m"
            elif not all(
                leg.direction in routes.signalled_directions[routes.direction_zone_of[c]]
                for c in _plain_circuits(routes, leg.pieces[1:])
            ):
                yield f"{where}: from {start} to {end}, it runs against the signals"
    calls = [numbers[name] for service in graph.line.service for name in service.stops if name in numbers]
    for number in graph.depot if calls else ():
        if not (
            any(routes.leg(number, call) for call in calls)
            and any(routes.leg(call, number) for call in calls)
        ):
            name = graph.stops[number].name
            yield f"berth {name}: no signalled route joins it to a service, both in and out"


def _reversals(routes: Routes, stops: list[int]) -> Iterator[str]:
    graph = routes.graph
    for before, stop, after in zip([stops[-1], *stops], stops, [*stops[1:], stops[0]], strict=False):
        arriving, leaving = routes.leg(before, stop), routes.leg(stop, after)
        if arriving and leaving and (direction := leaving.direction) != arriving.direction:
            circuit = graph.pieces[graph.piece_of(stop)].circuit
            exits = [
                route
                for route in routes.all
                if (route.circuit_behind, route.direction) == (circuit, direction)
            ]
            is_at_end = routes.direction_zones[routes.direction_zone_of[circuit]][::direction][0] == circuit
            if not exits or (exits[0].is_plain_line and not is_at_end):
                needs = "that needs a signal, with points beyond it or the end of plain line behind"
                yield f"it reverses at {graph.stops[stop].name}; {needs}"


def _plain_circuits(routes: Routes, pieces: tuple[int, ...]) -> Iterator[int]:
    return (
        circuit
        for piece in pieces
        if (circuit := routes.graph.pieces[piece].circuit) in routes.direction_zone_of
    )
