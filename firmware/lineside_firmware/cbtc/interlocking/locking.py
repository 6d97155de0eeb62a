"""Route locking. It knows nothing of trains but the circuits that they occupy."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from lineside_firmware.blocks import KMH, HotStandby
from lineside_firmware.cbtc.line.graph import UNKNOWN
from lineside_firmware.cbtc.line.routes import Routes
from lineside_firmware.cbtc.messages import ENTERED, OPEN, STOP
from lineside_firmware.cbtc.timing import WITHDRAWAL_S
from lineside_hal.ports import Nanos, from_s

FREE, SETTING, CANCELLED = "-", "s", "c"
"""With `OPEN` and `ENTERED`, the states of a route."""


@dataclass
class Hold:
    state: str
    since: Nanos
    locks: list[int]
    """The circuits that it has not yet released, in order."""
    crossed: list[int] = field(default_factory=list)
    """Those that were occupied together with the next."""
    signs: list[tuple[int, bool]] | None = None
    """Until a train is proved to have entered: circuits, and whether each would then be clear."""


class Locking:
    """The routes of one zone. Call `sense` first in each cycle."""

    def __init__(self, routes: Routes, zone: int) -> None:
        self._routes, self._graph = routes, routes.graph
        self.own = routes.in_zone(zone)
        self.holds: dict[int, Hold] = {}
        self._headings: dict[int, tuple[int, Nanos]] = {}
        """For each two-way direction zone that is in use, its direction and when that counts from."""
        self._clear: Collection[int] = ()
        self._lies = UNKNOWN * len(self._graph.points)
        stock, fall_mps2 = self._graph.stock, self._graph.profile.steepest_mps2
        braking_s = stock.reaction_s + (stock.max_kmh * KMH + 2) / (stock.emergency_brake_mps2 - fall_mps2)
        self.release_ns = from_s(WITHDRAWAL_S + braking_s)
        """By then, any train that held an authority over a cancelled route has stopped."""

    def sense(self, clear: Collection[int], lies: str, now: Nanos) -> None:
        """A circuit of another zone is never clear."""
        self._clear, self._lies = clear, lies
        for number, hold in list(self.holds.items()):
            if self._advance(number, hold, now):
                del self.holds[number]
        for zone in list(self._headings):
            is_entered = any(zone in self._routes.all[number].zones for number in self.holds)
            if not is_entered and self._are_clear(self._routes.zones[zone]):
                del self._headings[zone]

    def start_cold(self, now: Nanos) -> None:
        """Any route that could have been open a moment ago is locked as if it had just been cancelled."""
        for number in self.own:
            route = self._routes.all[number]
            could_lie = all(self._lies[point] in (lie, UNKNOWN) for point, lie in route.lies.items())
            if route.lies and could_lie and not self._are_clear((*route.approach, *route.locks)):
                self.holds[number] = Hold(CANCELLED, now, list(route.locks))

    def request(self, number: int, taken: Mapping[int, str], now: Nanos) -> str:
        """Set a route, or say why not. `taken` gives, for a point that is not to be moved, the reason."""
        route, hold = self._routes.all[number], self.holds.get(number)
        if hold is not None and hold.state != CANCELLED:
            return "a train is on it" if hold.state == ENTERED else ""
        if self._turns_at_end(number):
            del self._headings[route.zones[0]]
        if refusal := next(self._objections(number, taken), ""):
            return refusal
        if route.lies:
            # A route that is set again under its approach locking must keep that locking.
            self.holds[number] = Hold(SETTING if hold is None else OPEN, now, list(route.locks))
        for zone in route.zones:
            if len(self._routes.ways[zone]) > 1:
                self._headings.setdefault(zone, (route.direction, now + HotStandby.FRESH_NS))
        return ""

    def cancel(self, number: int, now: Nanos) -> None:
        hold = self.holds.get(number)
        if hold is None or hold.state == CANCELLED:
            return
        if hold.state == SETTING or (hold.state == OPEN and not self._is_approached(number)):
            del self.holds[number]
        else:
            hold.state, hold.since = CANCELLED, now

    def calls(self) -> dict[int, str]:
        """How each point should lie, for the routes that are being set."""
        setting = (number for number, hold in self.holds.items() if hold.state == SETTING)
        return {point: lie for number in setting for point, lie in self._routes.all[number].lies.items()}

    def may_move(self, point: int) -> bool:
        circuits = self._graph.point_circuits[point]
        is_locked = any(circuits[0] in hold.locks for hold in self.holds.values() if hold.state != SETTING)
        return self._are_clear(circuits) and not is_locked

    def aspect(self, number: int, now: Nanos) -> str:
        """Of the route's signal, as far as this route goes."""
        route, hold = self._routes.all[number], self.holds.get(number)
        if not route.lies:
            return OPEN if self.heading(route.circuits[0], now) == route.direction else STOP
        if hold is None or not self._is_intact(number, hold):
            return STOP
        if hold.state == ENTERED:
            return ENTERED if route.locks[0] in hold.locks else STOP
        return OPEN if self._are_clear(route.locks) else STOP

    def heading(self, circuit: int, now: Nanos) -> int:
        """The direction in which the circuit may be run, or 0."""
        if (zone := self._routes.zone_of.get(circuit)) is None:
            for number, hold in self.holds.items():
                if circuit in hold.locks and self._is_intact(number, hold):
                    return self._routes.all[number].direction
            return 0
        if len(ways := self._routes.ways[zone]) < 2:
            return sum(ways)
        direction, counts_from = self._headings.get(zone, (0, now))
        return direction if now >= counts_from else 0

    def state(self) -> list[Any]:
        holds = [
            (number, hold.state, hold.locks, hold.crossed, hold.signs) for number, hold in self.holds.items()
        ]
        return [holds, [(zone, direction) for zone, (direction, _) in self._headings.items()]]

    def adopt(self, state: list[Any], now: Nanos) -> None:
        """Timers start again. A route that was being set may have opened since."""
        holds, headings = state
        for number, was, *rest in holds:
            self.holds[number] = Hold(OPEN if was == SETTING and self._is_lying(number) else was, now, *rest)
        self._headings = {zone: (direction, now) for zone, direction in headings}

    def _advance(self, number: int, hold: Hold, now: Nanos) -> bool:
        """Return whether the route is released."""
        route = self._routes.all[number]
        if hold.state == SETTING:
            # By then the standby knows of the locks, or knows that it does not.
            if self._is_lying(number) and now - hold.since >= HotStandby.FRESH_NS:
                hold.state = OPEN
        elif hold.state == CANCELLED:
            return now - hold.since >= self.release_ns and self._are_clear(hold.locks)
        if hold.state == OPEN and route.locks[0] not in self._clear:
            signs = ((route.behind, True), (route.circuits[1], False))
            hold.state, hold.since = ENTERED, now
            hold.signs = [
                (circuit, is_clear) for circuit, is_clear in signs if (circuit in self._clear) != is_clear
            ]
        if hold.state == ENTERED:
            self._release_behind(route.circuits, hold, now)
        return not hold.locks

    def _release_behind(self, circuits: tuple[int, ...], hold: Hold, now: Nanos) -> None:
        for circuit in hold.locks:
            after = circuits[circuits.index(circuit) + 1]
            if circuit not in self._clear and after not in self._clear and circuit not in hold.crossed:
                hold.crossed.append(circuit)
        if self._is_proved(hold, now):
            while hold.locks and hold.locks[0] in hold.crossed and hold.locks[0] in self._clear:
                del hold.locks[0]

    def _is_proved(self, hold: Hold, now: Nanos) -> bool:
        """One circuit that fails for a moment, next to the train before, looks just like a train passing."""
        if hold.signs is not None and any((each in self._clear) == is_clear for each, is_clear in hold.signs):
            hold.signs = None
        return hold.signs is None or now - hold.since >= self.release_ns

    def _objections(self, number: int, taken: Mapping[int, str]) -> Iterator[str]:
        graph, route = self._graph, self._routes.all[number]
        for other in self.holds:
            if other != number and self._conflicts(number, other):
                yield f"it conflicts with {self._routes.all[other].name}"
        for zone in route.zones:
            if len(self._routes.ways[zone]) > 1 and self._is_opposed(zone, route.direction, bool(route.lies)):
                first = graph.circuits[self._routes.zones[zone][0]]
                yield f"the line from {first.name} is in use the other way"
        for point, lie in route.lies.items():
            if occupied := [circuit for circuit in graph.point_circuits[point] if circuit not in self._clear]:
                yield f"circuit {graph.circuits[occupied[0]].name} is occupied"
            if point in taken and self._lies[point] != lie:
                yield f"point {graph.points[point].name} {taken[point]}"
            if number in self.holds and self._lies[point] != lie:
                yield f"point {graph.points[point].name} is not detected, and is locked"

    def _conflicts(self, number: int, other: int) -> bool:
        one, two = self._routes.all[number], self._routes.all[other]
        is_head_on = one.direction != two.direction and not set(one.zones).isdisjoint(two.zones)
        return is_head_on or not set(one.locks).isdisjoint(self.holds[other].locks)

    def _turns_at_end(self, number: int) -> bool:
        """Whether its zone holds only a train that has run to the far end, behind this route's signal."""
        route = self._routes.all[number]
        if route.lies or self._headings.get(route.zones[0], (0,))[0] != -route.direction:
            return False
        circuits = self._routes.zones[route.zones[0]][:: route.direction]
        others = (self._routes.all[other] for other in self.holds)
        is_in_use = any(route.zones[0] in other.zones or other.behind in circuits for other in others)
        return route.behind == circuits[0] and self._are_clear(circuits[1:]) and not is_in_use

    def _is_opposed(self, zone: int, direction: int, enters: bool) -> bool:
        if zone in self._headings:
            return self._headings[zone][0] != direction
        return enters and not self._are_clear(self._routes.zones[zone])

    def _is_approached(self, number: int) -> bool:
        return not self._are_clear(self._routes.all[number].approach)

    def _is_lying(self, number: int) -> bool:
        return all(self._lies[point] == lie for point, lie in self._routes.all[number].lies.items())

    def _is_intact(self, number: int, hold: Hold) -> bool:
        """Each point that it still locks is detected, and nothing stands foul of it."""
        route = self._routes.all[number]
        for point, lie in route.lies.items():
            own, branch = self._graph.point_circuits[point]
            is_fouled = branch not in route.circuits and branch not in self._clear
            if own in hold.locks and (self._lies[point] != lie or is_fouled):
                return False
        return hold.state in (OPEN, ENTERED)

    def _are_clear(self, circuits: Collection[int]) -> bool:
        return all(circuit in self._clear for circuit in circuits)
