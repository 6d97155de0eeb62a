"""The equipment along the track: its circuits' relays, its points' motors and its signals' lamps."""

from collections.abc import Mapping
from functools import partial

from lineside_hal.ports import MS, Nanos
from lineside_hil.simulation.world import World
from lineside_hil.systems.cbtc.equipment import Pair
from lineside_hil.systems.cbtc.hazards import Hazard, Hazards
from lineside_hil.systems.cbtc.track_plan import Occupant, Segment, TrackPlan, Turnout

_DROP_NS, _PICK_UP_NS = 250 * MS, 1600 * MS
_THROW_S = 3


class Circuit:
    """A track circuit, as the contact of its relay."""

    def __init__(self, world: World, name: str, interlocking: Pair) -> None:
        self._scheduler, self._port, self._interlocking = world.scheduler, f"{name}_clear", interlocking
        self._shunts = 0
        self.drops_ns: list[Nanos] = [_DROP_NS]
        """How long its relay takes to drop. Faults add to it, and the last one holds."""
        self.lost_shunts: list[object] = []
        """While there is any, no vehicle shunts it."""
        self._relay = world.scheduler.timer(self.show)

    @property
    def _is_shunted(self) -> bool:
        return bool(self._shunts) and not self.lost_shunts

    def shunt(self, change: int) -> None:
        """Count one vehicle, or one false occupancy, in or out."""
        was_shunted, self._shunts = self._is_shunted, self._shunts + change
        if was_shunted != self._is_shunted:
            self.settle()

    def settle(self) -> None:
        """Let the relay move, in its own time."""
        self._relay.set(self._scheduler.now + (self.drops_ns[-1] if self._is_shunted else _PICK_UP_NS))

    def show(self) -> None:
        self._interlocking.set(self._port, not self._is_shunted)


class Trackside:
    """The track circuits, points and signals, wired to their interlockings."""

    def __init__(self, world: World, plan: TrackPlan, pairs: Mapping[str, Pair], hazards: Hazards) -> None:
        self.plan, self._hazards = plan, hazards
        self._wired_to = {
            port: pairs[name]
            for name in (f"il-{zone.name}" for zone in plan.line.zone)
            for port in pairs[name].units[0].specs
        }
        self.circuits = {
            each.name: Circuit(world, each.name, self._wired_to[f"{each.name}_clear"])
            for each in plan.line.circuit
        }
        self.jammed: list[Turnout] = []
        self._driven: list[Turnout] = []
        for point in plan.points.values():
            self._show_point(point)
            for lie in ("normal", "reverse"):
                self.owner_of(point).set(f"{point.name}_key_{lie}", False)
                self.owner_of(point).watch(f"{point.name}_to_{lie}", partial(self._wake, point))

    def switch_on(self) -> None:
        """Call it once the vehicles are in place."""
        for circuit in self.circuits.values():
            circuit.show()

    def enter(self, segment: Segment, vehicle: Occupant) -> None:
        segment.occupants.append(vehicle)
        self.circuits[segment.circuit].shunt(1)

    def leave(self, segment: Segment, vehicle: Occupant) -> None:
        segment.occupants.remove(vehicle)
        self.circuits[segment.circuit].shunt(-1)

    def shows_proceed(self, signal: str) -> bool:
        return self._wired_to[port := f"{signal}_proceed"].through_relay(port)

    def owner_of(self, point: Turnout) -> Pair:
        return self._wired_to[f"{point.name}_to_normal"]

    def step(self, step_s: float) -> None:
        for point in list(self._driven):
            owner = self.owner_of(point)
            to_reverse, to_normal = f"{point.name}_to_reverse", f"{point.name}_to_normal"
            if not (owner.either(to_reverse) or owner.either(to_normal)):
                self._driven.remove(point)
            push = owner.through_relay(to_reverse) - owner.through_relay(to_normal)
            blades = min(max(point.blades + push * step_s / _THROW_S, 0), 1)
            # Something between the blades lets them go back, but not across.
            is_blocked = point in self.jammed and (point.blades < 0.5) != (blades < 0.5)
            if blades != point.blades and not is_blocked:
                point.blades = blades
                self._show_point(point)
                for vehicle in point.toe.occupants:
                    if vehicle.west_m <= point.at_m <= vehicle.east_m:
                        self._hazards.add(Hazard.POINTS, point.name, f"it moves under {vehicle.name}")

    def _wake(self, point: Turnout, _: bool) -> None:
        if point not in self._driven:
            self._driven.append(point)

    def _show_point(self, point: Turnout) -> None:
        self.owner_of(point).set(f"{point.name}_is_normal", point.leg is point.normal)
        self.owner_of(point).set(f"{point.name}_is_reverse", point.leg is point.reverse)
