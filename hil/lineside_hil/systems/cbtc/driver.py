"""A person at the controls, who sees the real track."""

import math
from collections.abc import Iterator

from lineside_firmware.blocks import KMH
from lineside_firmware.cbtc.line import EAST
from lineside_firmware.cbtc.messages import Mode
from lineside_hil.systems.cbtc.trackside import Trackside
from lineside_hil.systems.cbtc.vehicle import STEP_S, Vehicle

_PACE_KMH = {Mode.CONVENTIONAL: 50, Mode.ATPR: 15, Mode.BYPASS: 25}
_ON_SIGHT = (Mode.ATPR, Mode.BYPASS)
_SIGHT_M = 250
_BRAKING_MPS2 = 0.7
_DOORS_S = 6
_STANDING_OFF_M = 8


class Driver:
    """In a degraded mode he drives on sight, and obeys only signals at points. Otherwise he trusts them."""

    def __init__(self, vehicle: Vehicle, track: Trackside, dwell_s: float, calls: bool) -> None:
        self._vehicle, self._track, self._graph = vehicle, track, track.graph
        self._dwell_s, self._calls = dwell_s, calls
        self.direction = vehicle.direction
        self.stop: int | None = None
        """The last at which he stood."""
        self.stood_s = 0.0
        self.is_at_stop = False

    def watch(self) -> None:
        """He keeps track of the stops, whoever drives."""
        vehicle, graph = self._vehicle, self._graph
        here = None if vehicle.velocity_mps else graph.stop_on.get(vehicle.front_piece)
        self.is_at_stop = here is not None and abs(graph.stops[here].at_m - vehicle.at_m) < 0.5
        if self.is_at_stop:
            self.stood_s, self.stop = self.stood_s + STEP_S if here == self.stop else 0, here
            if getattr(graph.stops[here or 0], "use", "") == "turn-back" and not self.stood_s:
                self.direction = -vehicle.direction
        elif vehicle.velocity_mps:
            self.direction = vehicle.direction

    @property
    def opens_doors(self) -> bool:
        return self.is_at_stop and self.stood_s < min(_DOORS_S + 2, self._dwell_s - _DOORS_S)

    @property
    def has_just_called(self) -> bool:
        """At a platform, and long enough ago for the ground to have found the train there."""
        return self.is_at_stop and (self.stop or 0) < len(self._graph.platforms) and 5 <= self.stood_s < 5.5

    @property
    def is_ready(self) -> bool:
        is_calling = self.is_at_stop and self._calls and (self.stop or 0) < len(self._graph.platforms)
        return not is_calling or self.stood_s >= self._dwell_s

    def effort(self, mode: Mode, advised_mps: float) -> float:
        vehicle, stock = self._vehicle, self._graph.stock
        speed_mps = abs(vehicle.velocity_mps)
        if not self.is_ready or self.direction != vehicle.direction:
            return -0.6
        pace_mps = advised_mps - 0.8 if mode == Mode.ATPM else _PACE_KMH[mode] * KMH
        wanted_mps2 = min(0.8, pace_mps - speed_mps)
        for room_m, then_mps in self._targets(mode):
            room_m -= 0.35 * speed_mps
            aim_mps = math.sqrt(then_mps**2 + 2 * _BRAKING_MPS2 * max(0, room_m))
            slowing_mps2 = (
                _BRAKING_MPS2 * min(1.5, speed_mps / aim_mps) if room_m > 0 else 0.4 * (not then_mps)
            )
            wanted_mps2 = min(wanted_mps2, 1.2 * (aim_mps - speed_mps) - slowing_mps2)
        if not speed_mps and wanted_mps2 < 0.7:
            return -0.6
        force_mps2 = wanted_mps2 - vehicle.push_mps2
        return min(
            max(force_mps2 / (stock.traction_mps2 if force_mps2 > 0 else stock.service_brake_mps2), -1), 1
        )

    def _targets(self, mode: Mode) -> Iterator[tuple[float, float]]:
        """How far off each is, and the speed for it."""
        vehicle, track, graph = self._vehicle, self._track, self._graph
        way, front_m = vehicle.direction, vehicle.front_m
        ahead = list(track.ahead(vehicle.front_piece, way, front_m + way * _SIGHT_M))
        for piece in (*vehicle.pieces, *ahead) if mode != Mode.ATPM else ():
            for west_m, east_m, limit_mps in graph.limits[piece]:
                if east_m > vehicle.west_m if way == EAST else west_m < vehicle.east_m:
                    yield (
                        way * ((west_m if way == EAST else east_m) - front_m) - 25,
                        max(2.5, limit_mps - 3.2),
                    )
        for piece in ahead:
            to_end_m = way * (graph.pieces[piece].end_m(way) - front_m) - _STANDING_OFF_M
            if (stop := graph.stop_on.get(piece)) is not None and stop != self.stop and self._stops_at(stop):
                yield way * (graph.stops[stop].at_m - vehicle.at_m), 0
            if mode != Mode.ATPM and self._is_barred(piece, way, mode):
                yield to_end_m, 0
            for other in track.on[piece] if mode in _ON_SIGHT else ():
                if (
                    other is not vehicle
                    and (gap_m := way * ((other.west_m if way == EAST else other.east_m) - front_m)) > 0
                ):
                    yield gap_m - _STANDING_OFF_M, 0

    def _stops_at(self, stop: int) -> bool:
        return self._calls or stop >= len(self._graph.platforms)

    def _is_barred(self, piece: int, way: int, mode: Mode) -> bool:
        graph = self._graph
        if (onward := graph.onward(piece, way, self._track.lies)) is None:
            return graph.joints[way][piece].point is None
        if (signal := graph.signal_after.get((piece, way))) is None or self._track.shows_proceed(signal):
            return False
        return mode not in _ON_SIGHT or graph.pieces[onward].circuit in graph.point_zone
