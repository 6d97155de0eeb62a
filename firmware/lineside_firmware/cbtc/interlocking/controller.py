"""CB-1: the only thing that moves a point or clears a signal."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

from lineside_firmware.blocks import Message
from lineside_firmware.cbtc.interlocking.locking import CANCELLED, FREE, SETTING, Locking
from lineside_firmware.cbtc.interlocking.points import PointMachine, PointPorts
from lineside_firmware.cbtc.line.graph import LIE_NAMES, UNKNOWN
from lineside_firmware.cbtc.messages import (
    CLEAR,
    DIRECTIONS,
    ENTERED,
    OCCUPIED,
    OPEN,
    STOP,
    Status,
    from_json,
    to_json,
)
from lineside_firmware.cbtc.network import SUPERVISOR, units_of
from lineside_firmware.cbtc.unit import GroundPorts, Unit, ZoneParams
from lineside_hal.ports import SECOND, DigitalIn, DigitalOut, Nanos, Safe

_PATIENCE_NS = 60 * SECOND


@dataclass(frozen=True)
class CircuitPorts:
    clear: DigitalIn


@dataclass(frozen=True)
class SignalPorts:
    proceed: Annotated[DigitalOut, Safe(False)]
    """For a driver: the route is locked, and all of it is clear."""


@dataclass(frozen=True)
class InterlockingPorts(GroundPorts):
    circuits: Mapping[str, CircuitPorts]
    points: Mapping[str, PointPorts]
    signals: Mapping[str, SignalPorts]


class InterlockingParams(ZoneParams):
    @property
    def pair(self) -> str:
        return f"il-{self.zone}"

    @property
    def peers(self) -> list[str]:
        return units_of([f"zc-{self.zone}", SUPERVISOR])

    @property
    def circuits(self) -> dict[str, int]:
        return self._own("circuits")

    @property
    def points(self) -> dict[str, int]:
        return self._own("points")

    @property
    def signals(self) -> dict[str, int]:
        return self._own("signals")

    def _own(self, kind: str) -> dict[str, int]:
        graph = self.line.graph
        return {getattr(graph, kind)[number].name: number for number in graph.in_zone(self.number)[kind]}


class Interlocking(Unit):
    ports: InterlockingPorts
    params: InterlockingParams

    def prepare(self, now: Nanos) -> None:
        params, ports = self.params, self.ports
        self._routes = params.line.routes
        self._locking = Locking(self._routes, params.number)
        self._circuits = {number: ports.circuits[name].clear for name, number in params.circuits.items()}
        self._lamps = {number: ports.signals[name].proceed for name, number in params.signals.items()}
        self._points = {
            n: PointMachine(name, ports.points[name], self.log) for name, n in params.points.items()
        }
        self._waiting: dict[int, tuple[Nanos, str]] = {}
        """Since when each route has been refused, and the last reason that was logged."""
        for lamp in self._lamps.values():
            lamp.set(False)
        for point in self._points.values():
            point.drive(UNKNOWN, now)

    def take_over(self, inherited: Message | None, now: Nanos) -> None:
        line = self.params.line.fingerprint
        self._zone_controller = self.connect(self.ports, f"zc-{self.params.zone}", now, line)
        self._supervisor = self.connect(self.ports, SUPERVISOR, now, line)
        self._sense(now)
        if inherited is None:
            self._locking.start_cold(now)
        else:
            self._locking.adopt(from_json(inherited.data), now)

    def work(self, now: Nanos) -> bytes:
        clear = self._sense(now)
        self._zone_controller.hear(now)
        if message := self._supervisor.hear(now):
            stand_down, *wishes = from_json(message.data)
            self._obey_supervisor(*wishes, now=now)
            self.stand_down_if(stand_down, now)
        self._move_points(now)
        self._zone_controller.tell(self._signal(clear, now), now)
        self._supervisor.tell((self.number, self.has_spare), now)
        return to_json(self._locking.state())

    def describe(self, now: Nanos) -> str:
        words = {
            SETTING: "being set",
            OPEN: "set",
            ENTERED: "entered",
            CANCELLED: "cancelled, and locked for a time",
        }
        graph = self._routes.graph
        occupied = [
            graph.circuits[number].name for number, relay in self._circuits.items() if not relay.value
        ]
        return "\n".join(
            [
                *(
                    f"route {self._routes.all[n].name}: {words[hold.state]}"
                    for n, hold in self._locking.holds.items()
                ),
                *(
                    f"point {graph.points[n].name}: {LIE_NAMES[point.lie]}"
                    for n, point in self._points.items()
                ),
                f"occupied: {' '.join(occupied) or 'none'}",
            ]
        )

    def _sense(self, now: Nanos) -> set[int]:
        clear = {number for number, relay in self._circuits.items() if relay.value}
        lies = [UNKNOWN] * len(self._routes.graph.points)
        for number, point in self._points.items():
            lies[number] = point.lie
        self._locking.sense(clear, "".join(lies), now)
        return clear

    def _obey_supervisor(
        self, wanted: list[int], asked: list[int], cancelled: list[int], *, now: Nanos
    ) -> None:
        """The timetable's routes wait their turn in silence for a while. An operator is told at once."""
        for number in cancelled:
            self._locking.cancel(number, now)
        taken = {number: why for number, point in self._points.items() if (why := point.why_taken(now))}
        before, self._waiting = self._waiting, {}
        for number in dict.fromkeys(each for each in (*asked, *wanted) if each in self._locking.own):
            if refusal := self._locking.request(number, taken, now):
                since, told = before.get(number, (now, ""))
                if refusal != told and (number in asked or now - since >= _PATIENCE_NS):
                    told = refusal
                    self.log("route-refused", f"{self._routes.all[number].name}: {refusal}")
                self._waiting[number] = (since, told)

    def _move_points(self, now: Nanos) -> None:
        locking, calls = self._locking, self._locking.calls()
        for number, point in self._points.items():
            lie = calls.get(number) or point.key
            point.drive(lie if lie != UNKNOWN and locking.may_move(number) else UNKNOWN, now)
            if number in calls and point.is_resting(now) and point.lie != lie:
                for route, hold in list(locking.holds.items()):
                    if hold.state == SETTING and number in self._routes.all[route].lies:
                        locking.cancel(route, now)

    def _signal(self, clear: set[int], now: Nanos) -> Status:
        locking = self._locking
        aspects, proceeds = dict.fromkeys(self._lamps, STOP), set()
        for number in locking.own:
            route = self._routes.all[number]
            if (aspect := locking.aspect(number, now)) != STOP:
                aspects[route.signal] = aspect
                if aspect == OPEN and clear.issuperset(route.circuits):
                    proceeds.add(route.signal)
        for signal, lamp in self._lamps.items():
            lamp.set(signal in proceeds)
        return Status(
            "".join([CLEAR if circuit in clear else OCCUPIED for circuit in self._circuits]),
            "".join([DIRECTIONS[locking.heading(circuit, now)] for circuit in self._circuits]),
            "".join([point.lie for point in self._points.values()]),
            "".join(aspects.values()),
            "".join(
                [locking.holds[number].state if number in locking.holds else FREE for number in locking.own]
            ),
        )
