"""Judges whether the trains that should be running have kept running."""

from collections.abc import Sequence
from dataclasses import dataclass

from lineside_firmware.cbtc.line.parts import Berth, Parts
from lineside_firmware.cbtc.messages import Mode
from lineside_hal.ports import SECOND, Nanos
from lineside_hil.simulation.result import Verdict
from lineside_hil.simulation.world import World
from lineside_hil.systems.cbtc.doors import Platform
from lineside_hil.systems.cbtc.layout import Layout
from lineside_hil.systems.cbtc.orders import Orders
from lineside_hil.systems.cbtc.trains import DRIVES_ITSELF, EquippedTrain, Train

LOOK_EVERY_S = 1
_MOVED_M = 1
_AT_A_STOP_M = 3
_QUEUEING = 0.25
"""Time in which another train moves counts by this share, since a train may be waiting for that one."""


@dataclass
class Stand:
    """Where one vehicle last came to rest, and for how long nothing has explained that."""

    at_m: float
    since: Nanos
    unexplained_s: float = 0
    left_stop_at: Nanos | None = None
    """When it was last seen at rest at a stop."""
    whole_leg_from: Nanos | None = None
    """When it began the last run that took it from one stop to another."""


class Progress:
    """The judge of whether trains keep running.

    A fault, an order or a vehicle that is left in the way explains a stand anywhere on the line.

    What has ended may have stranded a train. So it explains until each train has run from stop to stop again.
    """

    def __init__(
        self,
        world: World,
        line: Parts,
        layout: Layout,
        trains: Sequence[Train],
        platforms: Sequence[Platform],
        orders: Orders,
    ) -> None:
        self._world, self._trains, self._platforms, self._orders = world, trains, platforms, orders
        self._wait_s, self._dwell_s = layout.longest_wait_s, layout.timetable.dwell_s
        self._served = {stop for service in line.service for stop in service.stops}
        self._stands: dict[Train, Stand] = {}
        self._last_stops: dict[Train, str] = {}
        self._upset_at: Nanos | None = None
        self._longest_s: float | None = None
        self._stall = ""

    def verdict(self) -> Verdict:
        name = f"no train that should be running stands for {self._wait_s:g} s beyond its dwell"
        if self._longest_s is None:
            return Verdict(name, True, "no train had to run, with nothing in its way")
        longest = f"the longest unexplained stand counted as {self._longest_s:.0f} s, with its dwell"
        if self._world.scheduler.now <= (self._wait_s + self._dwell_s) * SECOND:
            longest += "; the run is too short for this to fail"
        return Verdict(name, not self._stall, self._stall or longest)

    def look(self, now: Nanos) -> None:
        has_moved = [self._follow(train, now) for train in self._trains]
        due = [train for train in self._trains if self._is_due_to_run(train, now)]
        is_obstructed = any(train not in due and not _is_stabled(train) for train in self._trains)
        if is_obstructed or self._is_upset(now):
            self._upset_at = now
        is_explained = any(self._may_be_stranded(self._stands[train]) for train in due)
        for train in due:
            stand = self._stands[train]
            if is_explained:
                stand.unexplained_s = 0
                continue
            stand.unexplained_s += LOOK_EVERY_S * (_QUEUEING if any(has_moved) else 1)
            self._longest_s = max(self._longest_s or 0, stand.unexplained_s)
            if not self._stall and stand.unexplained_s > self._wait_s + self._dwell_s:
                place = f"{train.vehicle.front_m:.0f} m on {train.vehicle.track}"
                self._stall = (
                    f"{train.vehicle.name} has stood at {place} since {stand.since / SECOND:.0f} s, "
                    "and no fault or order explains it"
                )

    def _follow(self, train: Train, now: Nanos) -> bool:
        """Return whether it has moved."""
        vehicle = train.vehicle
        stand = self._stands.setdefault(train, Stand(vehicle.at_m, now))
        if has_moved := abs(vehicle.at_m - stand.at_m) > _MOVED_M:
            stand.at_m, stand.since, stand.unexplained_s = vehicle.at_m, now, 0
        if not vehicle.velocity_mps and (stop := vehicle.stop_within(_AT_A_STOP_M)):
            if stop.name != self._last_stops.get(train):
                stand.whole_leg_from = stand.left_stop_at
            self._last_stops[train], stand.left_stop_at = stop.name, now
        return has_moved

    def _is_due_to_run(self, train: Train, now: Nanos) -> bool:
        """Whether the train should be running. One with a driver waits for people, so it never is."""
        if not isinstance(train, EquippedTrain) or train.selector not in DRIVES_ITSELF or _is_stabled(train):
            return False
        has_mission = self._last_stops.get(train) in self._served or train.vehicle.stop_within(1) is None
        return has_mission and (train.selector == Mode.MTO or now >= train.starts_at)

    def _is_upset(self, now: Nanos) -> bool:
        last_look = now - LOOK_EVERY_S * SECOND
        return (
            self._orders.hold_trains
            or any(platform.awaits_reset for platform in self._platforms)
            or any(
                each.was_in_force_since(last_look) for each in self._world.applied if each.type != "operate"
            )
        )

    def _may_be_stranded(self, stand: Stand) -> bool:
        if self._upset_at is None:
            return False
        return stand.whole_leg_from is None or stand.whole_leg_from <= self._upset_at


def _is_stabled(train: Train) -> bool:
    stop = train.vehicle.stop_within(_AT_A_STOP_M)
    return isinstance(stop, Berth) and stop.use == "depot"
