"""Judges the room between vehicles: along a track, and on the two legs of a point."""

import math

from lineside_hil.systems.cbtc.hazards import Hazard
from lineside_hil.systems.cbtc.track_plan import EAST, WEST, Occupant, TrackPlan, Turnout
from lineside_hil.systems.cbtc.vehicle import Vehicle

_FOUL_M = 15
"""This near a point, two vehicles on its legs would touch."""


class Clearance:
    """The judge of collisions, which also keeps the smallest gap between two vehicles."""

    def __init__(self, plan: TrackPlan) -> None:
        self._plan = plan
        self.min_gap_m = math.inf
        """From a moving vehicle to the next on its way."""

    def look_around(self, vehicle: Vehicle) -> None:
        way = EAST if vehicle.velocity_mps > 0 else WEST
        first, end_m = vehicle.end_segment(way), vehicle.end_m(way)
        for segment in first.ahead(way, end_m + way * self.min_gap_m):
            for other in segment.occupants:
                is_ahead = way * (other.west_m + other.east_m - vehicle.west_m - vehicle.east_m) > 0
                # The two parts of a train that has divided are no measure of the signalling.
                if is_ahead and other.name.removesuffix("-rear") != vehicle.name.removesuffix("-rear"):
                    gap_m = way * ((other.west_m if way == EAST else other.east_m) - end_m)
                    self.min_gap_m = min(self.min_gap_m, max(0, gap_m))
                    if gap_m <= 0:
                        vehicle.wreck(Hazard.COLLISION, f"it hits {other.name}")
        if first.is_in_point_zone:
            for point in self._plan.points.values():
                if vehicle.west_m - _FOUL_M < point.at_m < vehicle.east_m + _FOUL_M:
                    self._look_for_fouling(vehicle, point)

    def _look_for_fouling(self, vehicle: Vehicle, point: Turnout) -> None:
        west_m, east_m = point.at_m - _FOUL_M, point.at_m + _FOUL_M
        near: list[Occupant] = [
            other
            for leg in (point.normal, point.reverse)
            for segment in self._plan.between(leg.track, west_m, east_m)
            for other in segment.occupants
            if other.west_m < east_m and west_m < other.east_m
        ]
        for other in near if vehicle in near else ():
            if other is not vehicle and other.west_m < vehicle.east_m and vehicle.west_m < other.east_m:
                vehicle.wreck(Hazard.COLLISION, f"{vehicle.name} and {other.name} meet at {point.name}")
