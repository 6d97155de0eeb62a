"""CB-1: the interlocking, which is the only thing that moves a point or clears a signal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from lineside_firmware.cbtc.ground_messages import PairStatus
from lineside_firmware.cbtc.interlocking.handover import Handover
from lineside_firmware.cbtc.interlocking.locking import Locking
from lineside_firmware.cbtc.interlocking.messages import Aspect, Occupancy, RouteOrders, RouteState, Status
from lineside_firmware.cbtc.interlocking.points import PointMachine, PointPorts
from lineside_firmware.cbtc.interlocking.refusals import Cause, Refusal
from lineside_firmware.cbtc.line import Lie
from lineside_firmware.cbtc.network import SUPERVISOR, Peer, units_of
from lineside_firmware.cbtc.packing import unpack_shared
from lineside_firmware.cbtc.unit import GroundPorts, Inherited, Unit, ZoneParams
from lineside_firmware.runtime import Kept, event
from lineside_hal.ports import SECOND, DigitalIn, DigitalOut, Nanos, Safe

_PATIENCE_NS = 60 * SECOND
"""The timetable's routes often wait their turn, so a refusal of one is logged only after this long."""
_OCCUPANCY_IF_CLEAR = {True: Occupancy.CLEAR, False: Occupancy.OCCUPIED}
_STATE_IN_WORDS = {
    RouteState.SETTING: "being set",
    RouteState.OPEN: "set",
    RouteState.ENTERED: "entered",
    RouteState.CANCELLED: "cancelled, and locked for a time",
}


@dataclass(frozen=True)
class CircuitPorts:
    """A track circuit's relay."""

    clear: DigitalIn


@dataclass(frozen=True)
class SignalPorts:
    """A signal's lamp."""

    proceed: Annotated[DigitalOut, Safe(False)]
    """For a driver: the route is locked, and all of it is clear."""


@dataclass(frozen=True)
class InterlockingPorts(GroundPorts):
    """The ports of each circuit, point and signal in the zone, by its name."""

    circuits: Mapping[str, CircuitPorts]
    points: Mapping[str, PointPorts]
    signals: Mapping[str, SignalPorts]


class InterlockingParams(ZoneParams):
    """An interlocking's settings. The names of its ports follow from its zone and its line."""

    @property
    def pair(self) -> str:
        return f"il-{self.zone}"

    @property
    def zone_controller(self) -> str:
        return f"zc-{self.zone}"

    @property
    def peers(self) -> list[str]:
        return units_of([self.zone_controller, SUPERVISOR])

    @property
    def circuits(self) -> dict[str, int]:
        graph = self.line.graph
        return {graph.circuits[number].name: number for number in graph.in_zone(self.number).circuits}

    @property
    def points(self) -> dict[str, int]:
        graph = self.line.graph
        return {graph.points[number].name: number for number in graph.in_zone(self.number).points}

    @property
    def signals(self) -> dict[str, int]:
        graph = self.line.graph
        return {graph.signals[number].name: number for number in graph.in_zone(self.number).signals}


class _Wait(NamedTuple):
    """A route that is still asked for, and still refused."""

    since: Nanos
    logged: Refusal | None = None
    """The last reason that was logged."""


class Interlocking(Unit[Handover]):
    """Sets the routes that the supervisor asks for, if they are safe, and tells the zone controller."""

    STATE_VERSION = 1
    HANDOVER = Handover

    ports: InterlockingPorts
    params: InterlockingParams

    _locking: Annotated[Locking, Kept("locking")]
    _points: Annotated[dict[int, PointMachine], Kept("points")]
    _waiting: Annotated[dict[int, _Wait], Kept("waiting")]
    _zone_controller: Annotated[
        Peer, Kept("zone_controller", make=lambda self, _: self._link_to(self.params.zone_controller, now=0))
    ]
    _supervisor: Annotated[Peer, Kept("supervisor", make=lambda self, _: self._link_to(SUPERVISOR, now=0))]

    def prepare(self, now: Nanos) -> None:
        params, ports = self.params, self.ports
        self._routes = params.line.routes
        self._locking = Locking(self._routes, params.number)
        self._relays = {number: ports.circuits[name].clear for name, number in params.circuits.items()}
        self._lamps = {number: ports.signals[name].proceed for name, number in params.signals.items()}
        self._points = {
            number: PointMachine(name, ports.points[name], self.log) for name, number in params.points.items()
        }
        self._waiting = {}
        for lamp in self._lamps.values():
            lamp.set(False)
        for point in self._points.values():
            point.drive(None, now)

    def take_over(self, inherited: Inherited[Handover] | None, now: Nanos) -> None:
        self._zone_controller = self._link_to(self.params.zone_controller, now)
        self._supervisor = self._link_to(SUPERVISOR, now)
        self._sense(now)
        if inherited is None:
            self._locking.start_cold(now)
        else:
            self._locking.take_over(inherited.state, now)

    def work(self, now: Nanos) -> Handover:
        clear = self._sense(now)
        self._zone_controller.hear(now)
        if message := self._supervisor.hear(now):
            orders = unpack_shared(RouteOrders, message.data)
            self._obey(orders, now)
            self.stand_down_if(orders.stand_down, now)
        self._move_points(now)
        aspects = self._show_signals(clear, now)
        self._zone_controller.tell(self._status(clear, aspects, now), now)
        self._supervisor.tell(PairStatus(self.unit_id, self.has_spare), now)
        return self._locking.handover()

    def describe(self, now: Nanos) -> str:
        graph, locks = self._routes.graph, self._locking.locks
        routes = [
            f"route {self._routes.all[n].name}: {_STATE_IN_WORDS[lock.state]}" for n, lock in locks.items()
        ]
        points = [f"point {graph.points[n].name}: {point.lie.in_words}" for n, point in self._points.items()]
        occupied = [graph.circuits[number].name for number, relay in self._relays.items() if not relay.value]
        return "\n".join([*routes, *points, f"occupied: {' '.join(occupied) or 'none'}"])

    def _link_to(self, name: str, now: Nanos) -> Peer:
        return self.connect(self.ports, name, now, self.params.line.fingerprint)

    def _sense(self, now: Nanos) -> set[int]:
        """Give the locking this cycle's inputs, and return the circuits that are clear."""
        clear = {number for number, relay in self._relays.items() if relay.value}
        lies = [Lie.UNKNOWN] * len(self._routes.graph.points)
        for number, point in self._points.items():
            lies[number] = point.lie
        self._locking.sense(clear, lies, now)
        return clear

    def _obey(self, orders: RouteOrders, now: Nanos) -> None:
        """Cancel routes, and then set the operator's before the timetable's."""
        locking = self._locking
        for number in orders.cancelled:
            locking.cancel(number, now)
        unavailable = {
            number: cause for number, point in self._points.items() if (cause := point.why_unavailable(now))
        }
        waited, self._waiting = self._waiting, {}
        for number in dict.fromkeys([*orders.for_operator, *orders.for_timetable]):
            if number in locking.own_routes and (refusal := locking.request(number, unavailable, now)):
                wait = waited.get(number, _Wait(since=now))
                if refusal != wait.logged and (
                    number in orders.for_operator or now - wait.since >= _PATIENCE_NS
                ):
                    wait = wait._replace(logged=refusal)
                    self._route_refused(self._routes.all[number].name, refusal.cause, refusal.obstacle)
                self._waiting[number] = wait

    def _move_points(self, now: Nanos) -> None:
        """Throw each free point for a route, or else for its local panel. A stuck point drops its routes."""
        locking = self._locking
        called = locking.called_lies()
        for number, point in self._points.items():
            lie = called.get(number, point.key)
            point.drive(lie if lie is not None and locking.may_move(number) else None, now)
            if number in called and point.is_resting(now) and point.lie is not lie:
                for route in locking.routes_being_set():
                    if number in self._routes.all[route].lies:
                        locking.cancel(route, now)

    def _show_signals(self, clear: set[int], now: Nanos) -> Sequence[Aspect]:
        """Light the lamp of each signal whose route is open and clear, and return every signal's aspect."""
        stop = Aspect.STOP
        aspects, lit = dict.fromkeys(self._lamps, stop), set()
        for number in self._locking.own_routes:
            route = self._routes.all[number]
            if (aspect := self._locking.aspect(number, now)) is not stop:
                aspects[route.signal] = aspect
                if aspect is Aspect.OPEN and clear.issuperset(route.circuits):
                    lit.add(route.signal)
        for signal, lamp in self._lamps.items():
            lamp.set(signal in lit)
        return list(aspects.values())

    def _status(self, clear: set[int], aspects: Sequence[Aspect], now: Nanos) -> Status:
        return Status(
            circuits=tuple([_OCCUPANCY_IF_CLEAR[circuit in clear] for circuit in self._relays]),
            directions=tuple([self._locking.locked_for(circuit, now) for circuit in self._relays]),
            lies=tuple([point.lie for point in self._points.values()]),
            aspects=tuple(aspects),
            routes=self._locking.route_states(),
        )

    @event("route-refused")
    def _route_refused(self, route: str, cause: Cause, obstacle: str | None) -> str:
        """A route cannot be set. It is logged at once for an operator, and after 60 s for the timetable."""
        return f"{route}: {Refusal(cause, obstacle).in_words}"
