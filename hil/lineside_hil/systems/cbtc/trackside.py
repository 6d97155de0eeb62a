"""The track as it really is: its circuits, its points, its lamps and what stands on it."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Protocol

from lineside_firmware.cbtc.line import Graph
from lineside_firmware.cbtc.line.graph import NORMAL, REVERSE, UNKNOWN
from lineside_hal.ports import MS
from lineside_hil.systems.cbtc.equipment import Pair
from lineside_hil.systems.cbtc.hazards import Hazard, Hazards
from lineside_hil.world import World

_SHUNT_NS, _PICK_UP_NS = 250 * MS, 1600 * MS
_THROW_S = 3


class Occupant(Protocol):
    name: str
    pieces: list[int]

    @property
    def west_m(self) -> float: ...

    @property
    def east_m(self) -> float: ...


class Trackside:
    def __init__(self, world: World, graph: Graph, pairs: Mapping[str, Pair], hazards: Hazards) -> None:
        self.graph, self._scheduler, self._hazards = graph, world.scheduler, hazards
        self.on: list[list[Occupant]] = [[] for _ in graph.pieces]
        self._loads = [0] * len(graph.circuits)
        self.lies = NORMAL * len(graph.points)
        self._blades = [0.0] * len(graph.points)
        """From 0, normal, to 1."""
        self.jammed: list[int] = []
        self._driven: set[int] = set()
        self._owners: dict[str, dict[int, Pair]] = {"circuits": {}, "points": {}, "signals": {}}
        for number, zone in enumerate(graph.zones):
            for kind, owners in self._owners.items():
                owners |= dict.fromkeys(graph.in_zone(number)[kind], pairs[f"il-{zone.name}"])
        self._relays = [
            world.scheduler.timer(partial(self._show_circuit, n)) for n in range(len(self._loads))
        ]
        for number, point in enumerate(graph.points):
            self._show_point(number)
            for lie in ("normal", "reverse"):
                self._owners["points"][number].set(f"{point.name}_key_{lie}", False)
                self._owners["points"][number].watch(f"{point.name}_to_{lie}", partial(self._wake, number))

    def switch_on(self) -> None:
        """Once the vehicles are in place."""
        for circuit in range(len(self._loads)):
            self._show_circuit(circuit)

    def enter(self, piece: int, vehicle: Occupant) -> None:
        self.on[piece].append(vehicle)
        self.load(self.graph.pieces[piece].circuit, 1)

    def leave(self, piece: int, vehicle: Occupant) -> None:
        self.on[piece].remove(vehicle)
        self.load(self.graph.pieces[piece].circuit, -1)

    def load(self, circuit: int, change: int) -> None:
        was_occupied = bool(self._loads[circuit])
        self._loads[circuit] += change
        if was_occupied != bool(self._loads[circuit]):
            self._relays[circuit].set(self._scheduler.now + (_PICK_UP_NS if was_occupied else _SHUNT_NS))

    def shows_proceed(self, signal: int) -> bool:
        return self._owners["signals"][signal].through_relay(f"{self.graph.signals[signal].name}_proceed")

    def owner_of(self, point: int) -> Pair:
        return self._owners["points"][point]

    def ahead(self, piece: int, way: int, far_m: float) -> Iterator[int]:
        """That piece and those after it, as the points lie."""
        onward: int | None = piece
        while onward is not None:
            yield onward
            if way * (self.graph.pieces[onward].end_m(way) - far_m) >= 0:
                return
            onward = self.graph.onward(onward, way, self.lies)

    def step(self, step_s: float) -> None:
        for number in sorted(self._driven):
            name, owner = self.graph.points[number].name, self._owners["points"][number]
            if not (owner.either(f"{name}_to_reverse") or owner.either(f"{name}_to_normal")):
                self._driven.remove(number)
            push = owner.through_relay(f"{name}_to_reverse") - owner.through_relay(f"{name}_to_normal")
            before = self._blades[number]
            blades = min(max(before + push * step_s / _THROW_S, 0), 1)
            # Something between the blades lets them go back, but not across.
            if blades != before and not (number in self.jammed and (before < 0.5) != (blades < 0.5)):
                self._blades[number] = blades
                self._show_point(number)
                for vehicle in self.over(number):
                    self._hazards.add(Hazard.POINTS, name, f"it moves under {vehicle.name}")

    def over(self, point: int) -> Iterator[Occupant]:
        entry = self.graph.points[point]
        toe = self.graph.piece_at(self.graph.tracks[entry.track], entry.at_m)
        on_either_side = dict.fromkeys((*self.on[toe - 1], *self.on[toe]))
        return (vehicle for vehicle in on_either_side if vehicle.west_m <= entry.at_m <= vehicle.east_m)

    def _wake(self, point: int, _: bool) -> None:
        self._driven.add(point)

    def _show_circuit(self, circuit: int) -> None:
        self._owners["circuits"][circuit].set(
            f"{self.graph.circuits[circuit].name}_clear", not self._loads[circuit]
        )

    def _show_point(self, number: int) -> None:
        lie = {0: NORMAL, 1: REVERSE}.get(self._blades[number], UNKNOWN)  # type: ignore[call-overload]
        self.lies = self.lies[:number] + lie + self.lies[number + 1 :]
        name, owner = self.graph.points[number].name, self._owners["points"][number]
        owner.set(f"{name}_is_normal", lie == NORMAL)
        owner.set(f"{name}_is_reverse", lie == REVERSE)
