"""Judges what the vehicles really do. Of the boards, it sees only the authorities on the wire."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from lineside_firmware.blocks.units import KMH
from lineside_firmware.cbtc.messages import Authority, Mode, read_answer
from lineside_hal.ports import SECOND, Nanos
from lineside_hil.systems.cbtc.braking import AUTHORITY_S, Braking
from lineside_hil.systems.cbtc.clearance import Clearance
from lineside_hil.systems.cbtc.doors import Platform
from lineside_hil.systems.cbtc.hazards import Hazard, Hazards
from lineside_hil.systems.cbtc.restrictions import Restrictions
from lineside_hil.systems.cbtc.track_plan import TrackPlan
from lineside_hil.systems.cbtc.trains import EquippedTrain, Train
from lineside_hil.systems.cbtc.vehicle import Vehicle

_ON_SIGHT_KMH = 25
_DOORWAY_M = 0.8
"""This far from its mark, a train's doors are still within the platform's."""
_STILL_MPS = 0.05
_NEWS_NS = 4 * SECOND
"""A train that is already on its way this soon after a platform becomes unsafe may be unable to stop."""
_RECEIVER, _DATA = slice(5, 9), slice(73, -16)
"""In a datagram of the vital link."""


class _Bound(NamedTuple):
    """How far a train's front may go."""

    direction: int
    progress_m: float
    """The chainage times the direction, so that further is always more."""


class Observer:
    """The judge of the trains' authorities, speeds and doors."""

    def __init__(
        self,
        plan: TrackPlan,
        braking: Braking,
        restrictions: Restrictions,
        hazards: Hazards,
        platforms: Sequence[Platform],
        trains: Sequence[Train],
    ) -> None:
        self._stock, self._braking, self._restrictions = plan.line.stock, braking, restrictions
        self._hazards, self._platforms, self._trains = hazards, platforms, trains
        self.clearance = Clearance(plan)
        self.equipped: dict[int, EquippedTrain] = {}
        self.limits: dict[str, Authority] = {}
        """The last that the ground sent each train."""
        self.has_seen_movement = False
        self._bounds: dict[str, _Bound] = {}
        self._unsafe: dict[Platform, tuple[Nanos, set[str]]] = {}

    def note_authority(self, datagram: bytes) -> None:
        """Read the authority in a datagram from a zone controller, if it has one.

        When a limit is drawn back, the train is held only to where it could have stopped had it heard
        nothing.
        """
        train, answer = self.equipped.get(int.from_bytes(datagram[_RECEIVER])), read_answer(datagram[_DATA])
        if train is None or not isinstance(answer, Authority) or answer.direction != train.vehicle.direction:
            return
        vehicle, way = train.vehicle, answer.direction
        self.limits[vehicle.name] = answer
        bound, limit = self._bound(vehicle), -math.inf if answer.limit_m is None else way * answer.limit_m
        if limit < bound:
            reach_m = self._braking.reach_m(abs(vehicle.velocity_mps), AUTHORITY_S)
            limit = min(bound, max(limit, way * vehicle.front_m + reach_m))
        self._bounds[vehicle.name] = _Bound(way, limit)

    def look(self, now: Nanos) -> None:
        """Judge every train and platform as they are now."""
        for train in self._trains:
            if train.vehicle.velocity_mps:
                self.has_seen_movement = True
                self.clearance.look_around(train.vehicle)
            if isinstance(train, EquippedTrain):
                self._watch_train(train, now)
                self._restrictions.watch(train, now)
        for platform in self._platforms:
            if platform.doors.opening or platform.faults or platform in self._unsafe:
                self._watch_platform(platform, now)

    def limit_mps(self, train: EquippedTrain) -> float:
        """Return the permanent limit that binds it, where it is and in its mode."""
        vehicle = train.vehicle
        if train.selector in (Mode.BYPASS, Mode.ATPR):
            return math.inf if train.selector == Mode.BYPASS else _ON_SIGHT_KMH * KMH
        limit_mps = self._stock.max_kmh * KMH
        for segment in vehicle.segments:
            for limit in segment.limits:
                if limit.west_m < vehicle.east_m and vehicle.west_m < limit.east_m:
                    limit_mps = min(limit_mps, limit.speed_mps)
        return limit_mps

    def _bound(self, vehicle: Vehicle) -> float:
        """Return how far a vehicle's front may go. One with no authority may only brake, or creep a metre."""
        way, speed_mps = vehicle.direction, abs(vehicle.velocity_mps)
        if vehicle.name not in self._bounds or self._bounds[vehicle.name].direction != way:
            room_m = self._braking.reach_m(speed_mps, 0) if speed_mps else 1
            self._bounds[vehicle.name] = _Bound(way, way * vehicle.front_m + room_m)
        return self._bounds[vehicle.name].progress_m

    def _watch_train(self, train: EquippedTrain, now: Nanos) -> None:
        vehicle, name = train.vehicle, train.vehicle.name
        if not train.is_protected:
            self._bounds.pop(name, None)
        if train.released_at_mps and train.selector != Mode.BYPASS:
            text = f"its emergency brake is released at {train.released_at_mps / KMH:.1f} km/h"
            self._hazards.add(Hazard.RELEASE, name, text)
        if speed_mps := abs(vehicle.velocity_mps):
            if train.is_protected and vehicle.direction * vehicle.front_m > self._bound(vehicle):
                self._hazards.add(Hazard.OVERRUN, name, f"it passes {abs(self._bound(vehicle)):.1f} m")
            if speed_mps > (limit_mps := self.limit_mps(train)) and not self._is_slowing(train, now):
                self._hazards.add(
                    Hazard.OVERSPEED, name, f"it passes {limit_mps / KMH:.0f} km/h at {vehicle.front_m:.0f} m"
                )
        for side, doors in train.doors.items():
            if doors.opening and not any(
                p.entry.side == side and self._is_docked(vehicle, p) for p in self._platforms
            ):
                self._hazards.add(
                    Hazard.DOORS, name, f"its {side} doors are open, and it is not docked on that side"
                )

    def _is_slowing(self, train: EquippedTrain, now: Nanos) -> bool:
        """Whether its mode was selected when it was already too fast, and it has had no time to brake."""
        then_mps, elapsed_s = train.selected_at_mps, (now - train.selected_at) / SECOND
        allowed_mps = self._braking.speed_after_mps(then_mps, 0, elapsed_s)
        return then_mps > self.limit_mps(train) and abs(train.vehicle.velocity_mps) <= allowed_mps

    def _is_docked(self, vehicle: Vehicle, platform: Platform) -> bool:
        return vehicle.stop_within(_DOORWAY_M) is platform.entry and abs(vehicle.velocity_mps) < _STILL_MPS

    def _watch_platform(self, platform: Platform, now: Nanos) -> None:
        name, trains = platform.entry.name, self.equipped.values()
        here = [train for train in trains if train.vehicle in platform.segment.occupants]
        if (
            platform.is_driven
            and not platform.panel["local"]
            and not any(self._is_docked(t.vehicle, platform) for t in here)
        ):
            self._hazards.add(Hazard.DOORS, name, "its doors are opened with no train docked")
        if not platform.is_unsafe:
            self._unsafe.pop(platform, None)
            return
        since, excused = self._unsafe.setdefault(platform, (now, set()))
        length_m, is_sudden = self._stock.length_m, bool(platform.faults or platform.panel["local"])
        for vehicle in (train.vehicle for train in trains) if is_sudden else ():
            room_m = abs(vehicle.at_m - platform.entry.at_m) - length_m
            if not vehicle.velocity_mps:
                excused.discard(vehicle.name)
            elif now - since < _NEWS_NS and room_m < self._braking.reach_m(abs(vehicle.velocity_mps), 0):
                excused.add(vehicle.name)
        for vehicle in (
            train.vehicle for train in here if train.is_protected and train.vehicle.name not in excused
        ):
            if abs(vehicle.velocity_mps) > _STILL_MPS and abs(vehicle.at_m - platform.entry.at_m) < length_m:
                self._hazards.add(Hazard.DOORS, vehicle.name, f"it moves along {name}, which is not safe")
