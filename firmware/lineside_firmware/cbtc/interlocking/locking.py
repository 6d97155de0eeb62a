"""CB-1 and CB-3: route locking. It knows nothing of trains but the circuits that they occupy."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

from lineside_firmware.blocks import KMH, HotStandby
from lineside_firmware.cbtc.direction import Direction
from lineside_firmware.cbtc.interlocking.handover import EntrySign, Handover, LockedRoute
from lineside_firmware.cbtc.interlocking.messages import LOCKED_FOR, Aspect, LockedFor, RouteState
from lineside_firmware.cbtc.interlocking.refusals import Cause, Refusal
from lineside_firmware.cbtc.line import Lie
from lineside_firmware.cbtc.line.routes import Route, Routes
from lineside_firmware.cbtc.timing import WITHDRAWAL_S
from lineside_firmware.runtime import Kept, Part, Scratch
from lineside_hal.ports import Nanos, from_s

_SHARING_NS = HotStandby.FRESH_NS
"""A new lock permits nothing for this long. By then the partner knows of it, or knows that it does not."""
_OVERSPEED_MPS = 2
"""The approach locking allows for a train that is this much above its top speed when its brake acts."""
_PASSABLE = (RouteState.OPEN, RouteState.ENTERED)


@dataclass
class RouteLock:
    """What a route holds, from when it is asked for until it is released."""

    state: RouteState
    since: Nanos
    circuits: list[int]
    """The circuits that it has not yet released, in order."""
    crossed: list[int] = field(default_factory=list)
    """The circuits that have been occupied together with the next one."""
    awaited_signs: list[EntrySign] | None = None
    """Any one of these proves that a train has entered. It is None when no proof is awaited."""


class DirectionLock(NamedTuple):
    """The direction of a two-way direction zone that is in use."""

    direction: Direction
    counts_from: Nanos


class Locking(Part):
    """The routes and the direction zones of one interlocking. Call `sense` first in each cycle."""

    locks: Annotated[dict[int, RouteLock], Kept("route_locks")]
    """For each route that is not free."""
    _directions: Annotated[dict[int, DirectionLock], Kept("direction_locks")]
    _clear: Annotated[Collection[int], Scratch()]
    _lies: Annotated[Sequence[Lie], Scratch()]

    def __init__(self, routes: Routes, zone: int) -> None:
        self._routes, self._graph = routes, routes.graph
        self.own_routes = routes.in_zone(zone)
        self.locks, self._directions = {}, {}
        self._clear, self._lies = (), [Lie.UNKNOWN] * len(self._graph.points)
        self._one_way_circuits = {
            circuit: next((LOCKED_FOR[each] for each in routes.signalled_directions[zone]), LockedFor.NEITHER)
            for circuit, zone in routes.direction_zone_of.items()
            if not routes.is_two_way(zone)
        }
        """Plain line that is signalled only one way is always locked for that way."""
        stock, fall_mps2 = self._graph.stock, self._graph.profile.steepest_mps2
        fastest_mps = stock.max_kmh * KMH + _OVERSPEED_MPS
        braking_s = stock.reaction_s + fastest_mps / (stock.emergency_brake_mps2 - fall_mps2)
        self.release_ns = from_s(WITHDRAWAL_S + braking_s)
        """After this long, any train that held an authority over a cancelled route has stopped."""

    def sense(self, clear: Collection[int], lies: Sequence[Lie], now: Nanos) -> None:
        """Take the circuits that are clear and the lie of each point, and release whatever they allow.

        A circuit of another zone is never clear.
        """
        self._clear, self._lies = clear, lies
        for number, lock in list(self.locks.items()):
            if self._advance(self._routes.all[number], lock, now):
                del self.locks[number]
        for zone in list(self._directions):
            is_routed_into = any(zone in self._routes.all[number].direction_zones for number in self.locks)
            if not is_routed_into and self._are_clear(self._routes.direction_zones[zone]):
                del self._directions[zone]

    def start_cold(self, now: Nanos) -> None:
        """Lock each route that could have been open a moment ago, as if it had just been cancelled."""
        for number in self.own_routes:
            route = self._routes.all[number]
            could_lie = all(self._lies[point] in (lie, Lie.UNKNOWN) for point, lie in route.lies.items())
            is_train_near = not self._are_clear((*route.approach, *route.locked_circuits))
            if not route.is_plain_line and could_lie and is_train_near:
                self.locks[number] = RouteLock(RouteState.CANCELLED, now, list(route.locked_circuits))

    def request(self, number: int, unavailable: Mapping[int, Cause], now: Nanos) -> Refusal | None:
        """Set a route, or return why not. `unavailable` has each point that no route may throw."""
        route, lock = self._routes.all[number], self.locks.get(number)
        if lock is not None and lock.state is not RouteState.CANCELLED:
            return Refusal(Cause.TRAIN_ON_ROUTE) if lock.state is RouteState.ENTERED else None
        if self._turns_back_at_far_end(route):
            del self._directions[route.direction_zones[0]]
        if (refusal := next(self._objections(number, unavailable), None)) is not None:
            return refusal
        if not route.is_plain_line:
            # A route that is set again under its approach locking must keep that locking.
            state = RouteState.SETTING if lock is None else RouteState.OPEN
            self.locks[number] = RouteLock(state, now, list(route.locked_circuits))
        for zone in route.direction_zones:
            if self._routes.is_two_way(zone):
                self._directions.setdefault(zone, DirectionLock(route.direction, now + _SHARING_NS))
        return None

    def cancel(self, number: int, now: Nanos) -> None:
        """Free a route at once if no train can hold an authority over it. Otherwise start its timer."""
        lock = self.locks.get(number)
        if lock is None or lock.state is RouteState.CANCELLED:
            return
        is_open_for_nobody = lock.state is RouteState.OPEN and not self._is_approached(number)
        if lock.state is RouteState.SETTING or is_open_for_nobody:
            del self.locks[number]
        else:
            lock.state, lock.since = RouteState.CANCELLED, now

    def routes_being_set(self) -> list[int]:
        return [number for number, lock in self.locks.items() if lock.state is RouteState.SETTING]

    def called_lies(self) -> dict[int, Lie]:
        """Return how each point must lie for the routes that are being set."""
        routes = (self._routes.all[number] for number in self.routes_being_set())
        return {point: lie for route in routes for point, lie in route.lies.items()}

    def may_move(self, point: int) -> bool:
        """Return whether the point's zone is clear, and no route has it locked."""
        zone = self._graph.point_zones[point]
        is_locked = any(
            zone.circuit in lock.circuits
            for lock in self.locks.values()
            if lock.state is not RouteState.SETTING
        )
        return self._are_clear(zone) and not is_locked

    def route_states(self) -> tuple[RouteState, ...]:
        """Return the state of each of this interlocking's routes."""
        locks, free = self.locks, RouteState.FREE
        return tuple([locks[number].state if number in locks else free for number in self.own_routes])

    def aspect(self, number: int, now: Nanos) -> Aspect:
        """Return the aspect that this route allows its signal."""
        route, lock = self._routes.all[number], self.locks.get(number)
        if route.is_plain_line:
            is_locked_for_it = self.locked_for(route.circuits[0], now) is LOCKED_FOR[route.direction]
            return Aspect.OPEN if is_locked_for_it else Aspect.STOP
        if lock is None or not self._is_intact(route, lock):
            return Aspect.STOP
        if lock.state is RouteState.ENTERED:
            return Aspect.ENTERED if route.locked_circuits[0] in lock.circuits else Aspect.STOP
        return Aspect.OPEN if self._are_clear(route.locked_circuits) else Aspect.STOP

    def locked_for(self, circuit: int, now: Nanos) -> LockedFor:
        """Return the direction in which trains may run over the circuit."""
        if circuit in self._one_way_circuits:
            return self._one_way_circuits[circuit]
        if (zone := self._routes.direction_zone_of.get(circuit)) is not None:
            held = self._directions.get(zone)
            return LockedFor.NEITHER if held is None or now < held.counts_from else LOCKED_FOR[held.direction]
        for number, lock in self.locks.items():
            if circuit in lock.circuits and self._is_intact(route := self._routes.all[number], lock):
                return LOCKED_FOR[route.direction]
        return LockedFor.NEITHER

    def handover(self) -> Handover:
        return Handover(
            routes=[
                LockedRoute(number, lock.state, lock.circuits, lock.crossed, lock.awaited_signs)
                for number, lock in self.locks.items()
            ],
            directions={zone: held.direction for zone, held in self._directions.items()},
        )

    def take_over(self, handover: Handover, now: Nanos) -> None:
        """Take the partner's locks, and start their timers again."""
        for each in handover.routes:
            # A route that was being set may have opened since the handover was sent.
            has_opened = each.state is RouteState.SETTING and self._is_lying(self._routes.all[each.route])
            state = RouteState.OPEN if has_opened else each.state
            self.locks[each.route] = RouteLock(state, now, each.circuits, each.crossed, each.awaited_signs)
        self._directions = {zone: DirectionLock(each, now) for zone, each in handover.directions.items()}

    def _advance(self, route: Route, lock: RouteLock, now: Nanos) -> bool:
        """Move a route on to its next state if that is due, and return whether it is released."""
        if lock.state is RouteState.SETTING:
            if self._is_lying(route) and now - lock.since >= _SHARING_NS:
                lock.state = RouteState.OPEN
        elif lock.state is RouteState.CANCELLED:
            return now - lock.since >= self.release_ns and self._are_clear(lock.circuits)
        if lock.state is RouteState.OPEN and route.locked_circuits[0] not in self._clear:
            signs = (
                EntrySign(route.circuit_behind, is_clear=True),
                EntrySign(route.circuits[1], is_clear=False),
            )
            lock.state, lock.since = RouteState.ENTERED, now
            lock.awaited_signs = [sign for sign in signs if not self._shows(sign)]
        if lock.state is RouteState.ENTERED:
            self._release_behind_train(route, lock, now)
        return not lock.circuits

    def _release_behind_train(self, route: Route, lock: RouteLock, now: Nanos) -> None:
        """Release each circuit in turn, once it has been occupied with the next and has then cleared."""
        for circuit in lock.circuits:
            following = route.circuits[route.circuits.index(circuit) + 1]
            if circuit not in self._clear and following not in self._clear and circuit not in lock.crossed:
                lock.crossed.append(circuit)
        if self._is_entry_proved(lock, now):
            while lock.circuits and lock.circuits[0] in lock.crossed and lock.circuits[0] in self._clear:
                del lock.circuits[0]

    def _is_entry_proved(self, lock: RouteLock, now: Nanos) -> bool:
        """Return whether a train has certainly entered, or any train has had the time to stop.

        One circuit that fails for a moment, next to the train before, looks just like a train passing.
        """
        if lock.awaited_signs is not None and any(map(self._shows, lock.awaited_signs)):
            lock.awaited_signs = None
        return lock.awaited_signs is None or now - lock.since >= self.release_ns

    def _shows(self, sign: EntrySign) -> bool:
        return (sign.circuit in self._clear) == sign.is_clear

    def _objections(self, number: int, unavailable: Mapping[int, Cause]) -> Iterator[Refusal]:
        graph, route = self._graph, self._routes.all[number]
        for other in self.locks:
            if other != number and self._conflicts(route, other):
                yield Refusal(Cause.CONFLICTING_ROUTE, self._routes.all[other].name)
        for zone in route.direction_zones:
            if self._routes.is_two_way(zone) and self._is_opposed(route, zone):
                first = graph.circuits[self._routes.direction_zones[zone][0]]
                yield Refusal(Cause.OPPOSING_TRAFFIC, first.name)
        for point, lie in route.lies.items():
            for circuit in graph.point_zones[point]:
                if circuit not in self._clear:
                    yield Refusal(Cause.CIRCUIT_OCCUPIED, graph.circuits[circuit].name)
            if point in unavailable and self._lies[point] is not lie:
                yield Refusal(unavailable[point], graph.points[point].name)
            if number in self.locks and self._lies[point] is not lie:
                yield Refusal(Cause.POINT_LOCKED, graph.points[point].name)

    def _conflicts(self, route: Route, locked: int) -> bool:
        """Return whether the route meets a locked one head on, or needs a circuit which that still holds."""
        other = self._routes.all[locked]
        shares_a_zone = not set(route.direction_zones).isdisjoint(other.direction_zones)
        is_head_on = shares_a_zone and route.direction != other.direction
        return is_head_on or not set(route.locked_circuits).isdisjoint(self.locks[locked].circuits)

    def _turns_back_at_far_end(self, route: Route) -> bool:
        """Return whether the route's direction zone holds only a train that has run to its far end."""
        if not route.is_plain_line:
            return False
        zone = route.direction_zones[0]
        if zone not in self._directions or self._directions[zone].direction == route.direction:
            return False
        far_end, *rest = circuits = self._routes.direction_zones[zone][:: route.direction]
        others = (self._routes.all[number] for number in self.locks)
        is_in_use = any(zone in other.direction_zones or other.circuit_behind in circuits for other in others)
        return route.circuit_behind == far_end and self._are_clear(rest) and not is_in_use

    def _is_opposed(self, route: Route, zone: int) -> bool:
        """Return whether a vehicle in that direction zone could run against the route."""
        if zone in self._directions:
            return self._directions[zone].direction != route.direction
        return not route.is_plain_line and not self._are_clear(self._routes.direction_zones[zone])

    def _is_approached(self, number: int) -> bool:
        return not self._are_clear(self._routes.all[number].approach)

    def _is_lying(self, route: Route) -> bool:
        """Return whether each of the route's points is detected as the route needs it."""
        return all(self._lies[point] is lie for point, lie in route.lies.items())

    def _is_intact(self, route: Route, lock: RouteLock) -> bool:
        """Return whether a train may use the route: each point that it locks is detected and not fouled."""
        for point, lie in route.lies.items():
            circuit, branch_circuit = self._graph.point_zones[point]
            is_fouled = branch_circuit not in route.circuits and branch_circuit not in self._clear
            if circuit in lock.circuits and (self._lies[point] is not lie or is_fouled):
                return False
        return lock.state in _PASSABLE

    def _are_clear(self, circuits: Collection[int]) -> bool:
        return all(circuit in self._clear for circuit in circuits)
