"""Judges what the vehicles really do. Of the boards, it sees only the authorities on the wire."""

import math
from collections.abc import Sequence
from itertools import combinations

from lineside_firmware.blocks import KMH, addresses
from lineside_firmware.blocks.vital_link import data_in
from lineside_firmware.cbtc.carborne.protection import RESTRICTED_KMH
from lineside_firmware.cbtc.line import EAST, WEST
from lineside_firmware.cbtc.line.graph import DOCKED_M
from lineside_firmware.cbtc.messages import Authority, Mode, read_answer
from lineside_firmware.cbtc.timing import AUTHORITY_NS
from lineside_hal.ports import SECOND, Nanos
from lineside_hil.systems.cbtc.doors import Platform
from lineside_hil.systems.cbtc.hazards import Hazard, Hazards
from lineside_hil.systems.cbtc.trackside import Occupant, Trackside
from lineside_hil.systems.cbtc.trains import EquippedTrain, Runaway
from lineside_hil.systems.cbtc.vehicle import Vehicle

_FOUL_M = 15
_GAP_SEEN_M = 1000
_NEWS_NS = 4 * SECOND
"""A train that is already on its way this soon after a platform becomes unsafe may be unable to stop."""


class Observer:
    def __init__(
        self, track: Trackside, hazards: Hazards, platforms: Sequence[Platform], trains: Sequence[Runaway]
    ) -> None:
        self._track, self._graph, self._hazards = track, track.graph, hazards
        self._platforms, self._trains = platforms, trains
        self.equipped: dict[int, EquippedTrain] = {}
        self.limits: dict[str, Authority] = {}
        """The last that the ground sent each train."""
        self._bounds: dict[str, tuple[int, float]] = {}
        self._unsafe: dict[Platform, tuple[Nanos, set[str]]] = {}
        self.min_gap_m: float = _GAP_SEEN_M

    def tap(self, datagram: bytes) -> None:
        """A limit that is withdrawn binds a train only where it would have stopped, had it heard nothing."""
        train, answer = self.equipped.get(addresses(datagram)[1]), read_answer(data_in(datagram))
        if train is None or not isinstance(answer, Authority) or answer.direction != train.vehicle.direction:
            return
        vehicle, way = train.vehicle, answer.direction
        self.limits[vehicle.name] = answer
        bound, limit = self._bound(vehicle), -math.inf if answer.limit_m is None else way * answer.limit_m
        if limit < bound:
            limit = min(
                bound, max(limit, way * vehicle.front_m + self._reach_m(vehicle, AUTHORITY_NS / SECOND))
            )
        self._bounds[vehicle.name] = (way, limit)

    def look(self, now: Nanos) -> None:
        for train in self._trains:
            if train.vehicle.velocity_mps:
                self._look_around(train.vehicle)
            if isinstance(train, EquippedTrain):
                self._watch_train(train)
        for platform in self._platforms:
            if platform.doors.opening or platform.faults or platform in self._unsafe:
                self._watch_platform(platform, now)

    def _bound(self, vehicle: Vehicle) -> float:
        """How far its front may go. One that has been sent nothing may creep no further than a rollback."""
        way = vehicle.direction
        if self._bounds.get(vehicle.name, (0, 0))[0] != way:
            self._bounds[vehicle.name] = (way, way * vehicle.front_m + 1)
        return self._bounds[vehicle.name][1]

    def _reach_m(self, vehicle: Vehicle, unaware_s: float) -> float:
        stock, speed_mps = self._graph.stock, abs(vehicle.velocity_mps)
        then_mps = min(stock.max_kmh * KMH, speed_mps + stock.traction_mps2 * unaware_s)
        return (speed_mps + then_mps) / 2 * unaware_s + self._graph.stopping_m(then_mps)

    def _look_around(self, vehicle: Vehicle) -> None:
        way = EAST if vehicle.velocity_mps > 0 else WEST
        first, end_m = (
            (vehicle.pieces[-1], vehicle.east_m) if way == EAST else (vehicle.pieces[0], vehicle.west_m)
        )
        for piece in self._track.ahead(first, way, end_m + way * self.min_gap_m):
            for other in self._track.on[piece]:
                if (
                    other is not vehicle
                    and way * (other.west_m + other.east_m - vehicle.west_m - vehicle.east_m) > 0
                ):
                    gap_m = way * ((other.west_m if way == EAST else other.east_m) - end_m)
                    # The two parts of a train that has divided are no measure of the signalling.
                    if other.name.removesuffix("-rear") != vehicle.name.removesuffix("-rear"):
                        self.min_gap_m = min(self.min_gap_m, max(0, gap_m))
                        if gap_m <= 0:
                            vehicle.wreck(Hazard.COLLISION, f"it hits {other.name}")
        if self._graph.pieces[first].circuit in self._graph.point_zone:
            self._look_for_fouling(vehicle)

    def _look_for_fouling(self, vehicle: Vehicle) -> None:
        graph = self._graph
        for point in graph.points:
            if vehicle.west_m - _FOUL_M < point.at_m < vehicle.east_m + _FOUL_M:
                tracks = (graph.tracks[point.track], graph.tracks[point.branch])
                spans = (
                    span
                    for each in tracks
                    for span in graph.along(each, point.at_m - _FOUL_M, point.at_m + _FOUL_M)
                )
                near: dict[Occupant, None] = {
                    other: None
                    for span in spans
                    for other in self._track.on[span.piece]
                    if other.west_m < span.east_m and span.west_m < other.east_m
                }
                for one, other in combinations(near, 2):
                    is_alongside = one.west_m < other.east_m and other.west_m < one.east_m
                    if vehicle in (one, other) and is_alongside:
                        vehicle.wreck(Hazard.COLLISION, f"{one.name} and {other.name} meet at {point.name}")

    def _watch_train(self, train: EquippedTrain) -> None:
        vehicle, name = train.vehicle, train.vehicle.name
        if not train.is_protected:
            self._bounds.pop(name, None)
        if speed_mps := abs(vehicle.velocity_mps):
            if train.is_protected and vehicle.direction * vehicle.front_m > self._bound(vehicle):
                self._hazards.add(Hazard.OVERRUN, name, f"it passes {abs(self._bound(vehicle)):.1f} m")
            if speed_mps > (limit_mps := self.limit_mps(train)):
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

    def limit_mps(self, train: EquippedTrain) -> float:
        vehicle, graph = train.vehicle, self._graph
        if train.selector in (Mode.BYPASS, Mode.ATPR):
            return math.inf if train.selector == Mode.BYPASS else RESTRICTED_KMH * KMH
        west_m, east_m = vehicle.west_m, vehicle.east_m
        limits = [
            mps for piece in vehicle.pieces for w, e, mps in graph.limits[piece] if w < east_m and west_m < e
        ]
        return min(limits, default=graph.stock.max_kmh * KMH)

    def _is_docked(self, vehicle: Vehicle, platform: Platform) -> bool:
        is_there = platform.piece in vehicle.pieces and abs(vehicle.at_m - platform.entry.at_m) <= DOCKED_M
        return is_there and abs(vehicle.velocity_mps) < 0.05

    def _watch_platform(self, platform: Platform, now: Nanos) -> None:
        name, trains = platform.entry.name, self.equipped.values()
        here = [train for train in trains if train.vehicle in self._track.on[platform.piece]]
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
        half_m, is_sudden = self._graph.stock.length_m / 2, bool(platform.faults or platform.panel["local"])
        for vehicle in (train.vehicle for train in trains) if is_sudden else ():
            if not vehicle.velocity_mps:
                excused.discard(vehicle.name)
            elif now - since < _NEWS_NS and abs(
                vehicle.at_m - platform.entry.at_m
            ) < 2 * half_m + self._reach_m(vehicle, 0):
                excused.add(vehicle.name)
        for vehicle in (
            train.vehicle for train in here if train.is_protected and train.vehicle.name not in excused
        ):
            if abs(vehicle.velocity_mps) > 0.05 and abs(vehicle.at_m - platform.entry.at_m) < 2 * half_m:
                self._hazards.add(Hazard.DOORS, vehicle.name, f"it moves along {name}, which is not safe")
