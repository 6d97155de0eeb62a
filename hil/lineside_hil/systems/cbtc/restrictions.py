"""Judges whether trains obey the temporary limits and work zones that the operator has ordered."""

from collections.abc import Mapping
from typing import NamedTuple

from lineside_firmware.blocks.units import KMH
from lineside_hal.ports import SECOND, Nanos
from lineside_hil.simulation.world import World
from lineside_hil.systems.cbtc.braking import AUTHORITY_S, Braking
from lineside_hil.systems.cbtc.equipment import Pair
from lineside_hil.systems.cbtc.hazards import Hazard, Hazards
from lineside_hil.systems.cbtc.orders import Orders, Restriction, Stretch
from lineside_hil.systems.cbtc.trains import EquippedTrain
from lineside_hil.systems.cbtc.vehicle import Vehicle

_DELIVERY_NS = 4 * SECOND
"""The manual allows a message between two boards on the ground to be this old."""
_CARRIERS = ("ats", "zc-")
"""The boards through which an order must pass."""


class BindingStart(NamedTuple):
    """When a restriction began to bind a train, and that train's speed then."""

    at: Nanos
    speed_mps: float


class Restrictions:
    """The judge of temporary limits and work zones.

    A train is bound once the order has had time to reach it, and the train has had time to brake.
    """

    def __init__(
        self, world: World, pairs: Mapping[str, Pair], orders: Orders, braking: Braking, hazards: Hazards
    ) -> None:
        self._world, self._orders, self._braking, self._hazards = world, orders, braking, hazards
        self._binding_starts: dict[tuple[Restriction, str], BindingStart] = {}
        self._carriers = [pair for name, pair in pairs.items() if name.startswith(_CARRIERS)]
        self._is_judged: dict[Restriction, bool] = {}
        """For each order that has had its time to arrive."""

    def evidence(self) -> str:
        """Say what there was to judge, for a run in which nothing went wrong."""
        if unjudged := list(self._is_judged.values()).count(False):
            return f"{unjudged} of {len(self._is_judged)} could not be judged, because of a fault"
        return "it never happened" if self._is_judged else "nothing to judge: none was in force"

    def watch(self, train: EquippedTrain, now: Nanos) -> None:
        vehicle, speed_mps = train.vehicle, abs(train.vehicle.velocity_mps)
        for each in self._orders.restrictions:
            if now >= each.ordered_at + _DELIVERY_NS and each not in self._is_judged:
                self._is_judged[each] = not self._may_be_held_up(each)
            if not (train.is_protected and self._is_judged.get(each)):
                self._binding_starts.pop((each, vehicle.name), None)
                continue
            start = self._binding_starts.setdefault((each, vehicle.name), BindingStart(now, speed_mps))
            if speed_mps <= each.kmh * KMH or not _is_on(vehicle, each.stretch):
                continue
            elapsed_s = (now - start.at) / SECOND
            if speed_mps > self._braking.speed_after_mps(start.speed_mps, AUTHORITY_S, elapsed_s):
                what = f"a limit of {each.kmh:g} km/h" if each.kmh else "a work zone"
                text = f"it runs at {speed_mps / KMH:.1f} km/h in {what}, at {vehicle.front_m:.0f} m"
                self._hazards.add(Hazard.RESTRICTION, vehicle.name, text)

    def limits_mps(self, train: EquippedTrain) -> list[float]:
        """Return the temporary limits that the train is in, if it runs under an authority."""
        restrictions = self._orders.restrictions if train.is_protected else ()
        return [each.kmh * KMH for each in restrictions if each.kmh and _is_on(train.vehicle, each.stretch)]

    def _may_be_held_up(self, restriction: Restriction) -> bool:
        """Whether a fault on its way may have kept the order from the trains, as `status` would then say."""
        spares = [pair.spare_since(restriction.ordered_at - SECOND) for pair in self._carriers]
        return any(
            each.is_fault
            and each.target.startswith(_CARRIERS)
            and each.target.partition(".")[0] not in spares
            and each.began <= restriction.ordered_at + _DELIVERY_NS
            and each.was_in_force_since(restriction.ordered_at - _DELIVERY_NS)
            for each in self._world.applied
        )


def _is_on(vehicle: Vehicle, stretch: Stretch) -> bool:
    west_m, east_m = max(stretch.west_m, vehicle.west_m), min(stretch.east_m, vehicle.east_m)
    return any(
        each.track == stretch.track and max(west_m, each.west_m) < min(east_m, each.east_m)
        for each in vehicle.segments
    )
