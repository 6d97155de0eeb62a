"""A person at the controls, who sees the real track."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from lineside_firmware.blocks.units import KMH
from lineside_firmware.cbtc.line.parts import Berth, Platform
from lineside_firmware.cbtc.messages import Mode
from lineside_hil.plants.train import GRAVITY_MPS2
from lineside_hil.systems.cbtc.dynamics import STEP_S
from lineside_hil.systems.cbtc.track_plan import EAST, Segment
from lineside_hil.systems.cbtc.trackside import Trackside
from lineside_hil.systems.cbtc.vehicle import Vehicle

HOLDING_EFFORT = -0.6
"""The service brake that holds a train at rest."""

_PACE_KMH = {Mode.CONVENTIONAL: 50, Mode.ATPR: 15, Mode.BYPASS: 25}
_ON_SIGHT = (Mode.ATPR, Mode.BYPASS)
_SIGHT_M = 250
_EASY_BRAKING_MPS2 = 0.7
_BRAKE_IN_HAND = 0.15
"""The driver plans on less than the whole service brake, by this share."""
_DOORS_S = 6
_STANDING_OFF_M = 8
_ON_THE_MARK_M = 0.5
_FOUND_AFTER_S = 5
"""By this time after a stop, the ground has found the train."""
_UNDER_ADVICE_MPS, _UNDER_LIMIT_MPS = 0.8, 3.2
"""How far the driver stays below the advised speed, and below a speed limit that is signed."""
_BEFORE_LIMIT_M = 25
_CRAWL_MPS = 2.5
_MOST_ACCELERATION_MPS2, _LEAST_START_MPS2 = 0.8, 0.7
"""The driver does not start unless there is room to accelerate by the second."""
_REACTION_S = 0.35
_CORRECTION_PER_S = 1.2
"""The acceleration that the driver asks for, for each m/s of error in the speed."""
_MOST_BRAKING_SHARE = 1.5
_LAST_BRAKING_MPS2 = 0.4


class Target(NamedTuple):
    """A place ahead at which the train must be no faster than some speed."""

    distance_m: float
    speed_mps: float


class Driver:
    """The driver of one train.

    In a degraded mode the driver goes on sight, and obeys only the signals at points. Otherwise the driver
    trusts the signals.
    """

    def __init__(self, vehicle: Vehicle, track: Trackside, dwell_s: float, calls: bool) -> None:
        self._vehicle, self._track, self._stock = vehicle, track, track.plan.line.stock
        self._dwell_s, self._calls = dwell_s, calls
        steepest_percent = max((abs(each.percent) for each in track.plan.line.gradient), default=0)
        most_mps2 = self._stock.service_brake_mps2 - GRAVITY_MPS2 * steepest_percent / 100
        self._braking_mps2 = min(_EASY_BRAKING_MPS2, (1 - _BRAKE_IN_HAND) * most_mps2)
        self.direction = vehicle.direction
        self.stop = vehicle.stop_within(_ON_THE_MARK_M)
        """The last stop at which the train stood."""
        self.stood_s = 0.0
        self.is_at_stop = False

    def watch(self) -> None:
        """Keep track of the stops, even while the train drives itself."""
        vehicle = self._vehicle
        here = None if vehicle.velocity_mps else vehicle.stop_within(_ON_THE_MARK_M)
        self.is_at_stop = here is not None
        if self.is_at_stop:
            self.stood_s, self.stop = self.stood_s + STEP_S if here is self.stop else 0, here
            if isinstance(here, Berth) and here.use == "turn-back" and not self.stood_s:
                self.direction = -vehicle.direction
        elif vehicle.velocity_mps:
            self.direction = vehicle.direction

    @property
    def opens_doors(self) -> bool:
        return self.is_at_stop and self.stood_s < min(_DOORS_S + 2, self._dwell_s - _DOORS_S)

    @property
    def has_just_called(self) -> bool:
        """Whether the train has just stood at a platform long enough for the ground to find it."""
        return (
            self.is_at_stop
            and isinstance(self.stop, Platform)
            and _FOUND_AFTER_S <= self.stood_s < _FOUND_AFTER_S + 0.5
        )

    @property
    def is_ready(self) -> bool:
        is_calling = self.is_at_stop and self._calls and isinstance(self.stop, Platform)
        return not is_calling or self.stood_s >= self._dwell_s

    def effort(self, mode: Mode, advised_mps: float) -> float:
        """Return where the driver puts the handle, from -1, the full service brake, to 1."""
        vehicle, stock = self._vehicle, self._stock
        speed_mps = abs(vehicle.velocity_mps)
        if not self.is_ready or self.direction != vehicle.direction:
            return HOLDING_EFFORT
        pace_mps = advised_mps - _UNDER_ADVICE_MPS if mode == Mode.ATPM else _PACE_KMH[mode] * KMH
        wanted_mps2 = min(_MOST_ACCELERATION_MPS2, pace_mps - speed_mps)
        for target in self._targets(mode):
            room_m = target.distance_m - _REACTION_S * speed_mps
            aim_mps = math.sqrt(target.speed_mps**2 + 2 * self._braking_mps2 * max(0, room_m))
            if room_m > 0:
                slowing_mps2 = self._braking_mps2 * min(_MOST_BRAKING_SHARE, speed_mps / aim_mps)
            else:
                slowing_mps2 = 0 if target.speed_mps else _LAST_BRAKING_MPS2
            wanted_mps2 = min(wanted_mps2, _CORRECTION_PER_S * (aim_mps - speed_mps) - slowing_mps2)
        if not speed_mps and wanted_mps2 < _LEAST_START_MPS2:
            return HOLDING_EFFORT
        force_mps2 = wanted_mps2 - vehicle.coasting_mps2
        return min(
            max(force_mps2 / (stock.traction_mps2 if force_mps2 > 0 else stock.service_brake_mps2), -1), 1
        )

    def _targets(self, mode: Mode) -> Iterator[Target]:
        """Yield each speed limit, stop, signal and vehicle ahead that the driver must slow for."""
        vehicle = self._vehicle
        way, front_m = vehicle.direction, vehicle.front_m
        ahead = list(vehicle.front_segment.ahead(way, front_m + way * _SIGHT_M))
        for segment in (*vehicle.segments, *ahead) if mode != Mode.ATPM else ():
            for west_m, east_m, limit_mps in segment.limits:
                if east_m > vehicle.west_m if way == EAST else west_m < vehicle.east_m:
                    yield Target(
                        distance_m=way * ((west_m if way == EAST else east_m) - front_m) - _BEFORE_LIMIT_M,
                        speed_mps=max(_CRAWL_MPS, limit_mps - _UNDER_LIMIT_MPS),
                    )
        for segment in ahead:
            stop = segment.stop
            if stop is not None and stop is not self.stop and (self._calls or isinstance(stop, Berth)):
                yield Target(way * (stop.at_m - vehicle.at_m), speed_mps=0)
            if mode != Mode.ATPM and self._is_barred(segment, way, mode):
                yield Target(way * (segment.end_m(way) - front_m) - _STANDING_OFF_M, speed_mps=0)
            for other in segment.occupants if mode in _ON_SIGHT else ():
                gap_m = way * ((other.west_m if way == EAST else other.east_m) - front_m)
                if other is not vehicle and gap_m > 0:
                    yield Target(gap_m - _STANDING_OFF_M, speed_mps=0)

    def _is_barred(self, segment: Segment, way: int, mode: Mode) -> bool:
        if (onward := segment.onward(way)) is None:
            return segment.is_buffer_stop(way)
        if (signal := segment.signals.get(way)) is None or self._track.shows_proceed(signal):
            return False
        return mode not in _ON_SIGHT or onward.is_in_point_zone
