"""The carpet for a line: its crossings and its tone zones.

Every place here is where the cab is when the front pickups are over it. The carpet itself lies
`PICKUP_M` further back.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lineside_boards.reading import InputError
from lineside_boards.reading.errors import located
from lineside_firmware.blocks.units import KMH
from lineside_hal.dsp.levels import Samples
from lineside_hil.systems.autopilot.planning import overlap
from lineside_hil.systems.autopilot.planning.line import REAR_PICKUP_M, Line, Signal, load_line
from lineside_hil.systems.autopilot.planning.profile import (
    LAST_CROSSINGS_M,
    SETTLE_S,
    SHORT_OF_SIGNAL_M,
    Profile,
)
from lineside_hil.systems.autopilot.specification import CARRIER_KMH, SEGMENT_S, SLOWEST_MPS, VM_KMH

REARM_M = (-15, 6)
DOORS_M = 2.5
LIVE_PAST_STOP_M = 3.5
WIDENED_BELOW_MPS = 5
"""SE would cost too much stopping distance any earlier."""
CLEAR_OF_STATION_M = 40
SHORTEST_RUN_M = 100

_DOOR_TONES = {"right": "OD", "left": "OG"}
_RELEASE_SHARE = 0.85


class Zone(NamedTuple):
    from_m: float
    to_m: float
    tone: str


@dataclass(frozen=True)
class Programme:
    crossings_m: Sequence[float]
    zones: Sequence[Zone]

    def speed_mps(self, at_m: float) -> float:
        """Return the speed that it orders at that place, which is 0 beyond its ends."""
        index = bisect_right(self.crossings_m, at_m)
        if not 0 < index < len(self.crossings_m):
            return 0
        return (self.crossings_m[index] - self.crossings_m[index - 1]) / SEGMENT_S


@dataclass(frozen=True)
class Approach:
    """A signal's second cable, which is fed in place of the running one to stop a train and restart it."""

    signal: Signal
    programme: Programme
    release_m: float
    """If the signal clears before the train is here, the running cable takes over again."""
    stop_m: float
    dead_m: float
    """While the signal is at stop, there is no ZR, and no carrier beyond here."""
    needed_overlap_m: float


@dataclass(frozen=True)
class Plan:
    line: Line
    running: Programme
    approaches: Sequence[Approach]
    segments: Sequence[int]
    """How many lie between each station and the next."""
    needed_overrun_m: float
    """Beyond the last station."""


def load_plan(name: str | Path) -> Plan:
    """Return the carpet's plan for a shipped line by name, or for a file."""
    line = load_line(name)
    with located(name):
        return plan_carpet(line)


def plan_carpet(line: Line) -> Plan:
    profile, stops_m = Profile(line), [station.at_m for station in line.station]
    legs = [profile.leg((start_m, None), (end_m, None)) for start_m, end_m in pairwise(stops_m)]
    crossings_m = [
        *reversed(_shortest(legs[0][0], REARM_M[0])),
        legs[0][0],
        *(at_m for leg in legs for at_m in leg[1:]),
        *_shortest(legs[-1][-1], LIVE_PAST_STOP_M),
    ]
    zones = [Zone(crossings_m[0], crossings_m[-1], "AM")]
    for station in line.station:
        zones.append(Zone(station.at_m + REARM_M[0], station.at_m + REARM_M[1], "ZR"))
        zones += (
            Zone(station.at_m - DOORS_M, station.at_m + DOORS_M, _DOOR_TONES[side]) for side in station.sides
        )
    zones += (_widened(profile, stop_m) for stop_m in stops_m[1:])
    fast = list(_fast_zones(profile, crossings_m[0], crossings_m[-1], stops_m[-1:]))
    running = Programme(crossings_m, _within([*zones, *fast], crossings_m))

    approaches: list[Approach] = []
    for signal in sorted(line.signal, key=lambda signal: signal.at_m):
        approaches.append(_approach(line, profile, running, signal))
    for first, second in pairwise(approaches):
        if (short_m := first.programme.crossings_m[-1] - second.programme.crossings_m[0]) > 0:
            names = f"{first.signal.name} and {second.signal.name}"
            raise InputError(
                f"the signals {names} are too close: their cables would overlap by {short_m:.0f} m"
            )

    overrun_m = _reach_m(profile, running, legs[-1][0], crossings_m[-1]) - stops_m[-1]
    if line.length_m < (least_m := math.ceil(stops_m[-1] + overrun_m)):
        why = f"since a train that fails to brake can run {overrun_m:.0f} m past {line.station[-1].name}"
        raise InputError(f"length_m is {line.length_m:g}; allowed: from {least_m}, {why}")
    return Plan(line, running, approaches, [len(leg) - 1 for leg in legs], overrun_m)


def _approach(line: Line, profile: Profile, running: Programme, signal: Signal) -> Approach:
    stop_m = signal.at_m - SHORT_OF_SIGNAL_M
    after = bisect_right([station.at_m for station in line.station], signal.at_m)
    behind, ahead = line.station[after - 1], line.station[after]
    places_m, speeds_mps = _speeds(running, behind.at_m + REARM_M[1], ahead.at_m - CLEAR_OF_STATION_M)
    # The cables part at a crossing that leaves time to begin braking, and meet again in the same way.
    parts = np.flatnonzero(speeds_mps < profile.braking_mps(places_m + SETTLE_S * speeds_mps, stop_m))
    meets = np.flatnonzero(speeds_mps < profile.accelerating_mps(stop_m, places_m - SETTLE_S * speeds_mps))
    for found, station in (
        (len(parts) and stop_m > behind.at_m + SHORTEST_RUN_M, behind),
        (len(meets), ahead),
    ):
        if not found:
            raise InputError(
                f"the signal {signal.name} is too close to {station.name} for a train to stop at both"
            )
    part, meet = ((float(places_m[index]), float(speeds_mps[index])) for index in (parts[-1], meets[0]))
    crossings_m = [*profile.leg(part, (stop_m, None)), *profile.leg((stop_m, None), meet)[1:]]

    # Just past a crossing, so that the rear pickups have all of SD2's time to find their first.
    dead_m = crossings_m[bisect_right(crossings_m, stop_m + LIVE_PAST_STOP_M)] + 0.1
    zones = [
        *(zone for zone in running.zones if zone.tone == "AM"),
        Zone(stop_m + REARM_M[0], signal.at_m + REARM_M[1], "ZR"),
        _widened(profile, stop_m)._replace(to_m=dead_m),
        *_fast_zones(profile, part[0], meet[0], [stop_m, line.station[-1].at_m]),
    ]
    programme = Programme(crossings_m, _within(zones, crossings_m))
    release_m = next(
        at for at in crossings_m if programme.speed_mps(at) < _RELEASE_SHARE * running.speed_mps(at)
    )
    needed_m = _reach_m(profile, programme, part[0], dead_m) - signal.at_m
    if signal.overlap_m < needed_m:
        allowed = f"from {math.ceil(needed_m)}, since a train that fails to brake can run that far past it"
        raise InputError(f"the signal {signal.name}: overlap_m is {signal.overlap_m:g}; allowed: {allowed}")
    return Approach(signal, programme, release_m, stop_m, dead_m, needed_m)


def _reach_m(profile: Profile, programme: Programme, from_m: float, dead_m: float) -> float:
    """Return the furthest that a train can get in any mode that protects a signal."""
    places_m, speeds_mps = _speeds(programme, from_m, dead_m)
    widened = np.array(
        [any(z.tone == "SE" and z.from_m <= at <= z.to_m for z in programme.zones) for at in places_m]
    )
    # The rear pickups read the end of the programme again, from further on.
    again = places_m >= dead_m - REAR_PICKUP_M
    vm_ends_m = [zone.to_m for zone in programme.zones if zone.tone == "VM" and zone.to_m < dead_m]
    return max(
        overlap.past_segments(profile, places_m, speeds_mps, widened),
        overlap.past_segments(profile, places_m[again] + REAR_PICKUP_M, speeds_mps[again], widened[again]),
        overlap.past_limit(profile, dead_m, CARRIER_KMH * KMH),
        *(overlap.past_limit(profile, at_m, VM_KMH * KMH) for at_m in vm_ends_m[-1:]),
    )


def _speeds(programme: Programme, from_m: float, to_m: float) -> tuple[Samples, Samples]:
    """Return a programme's crossings between those places, and its speed at each."""
    places_m = np.array(programme.crossings_m)
    inside = (places_m >= from_m) & (places_m <= to_m)
    return places_m[inside], np.gradient(places_m)[inside] / SEGMENT_S


def _shortest(from_m: float, span_m: float) -> list[float]:
    """Return crossings at the least spacing, going away from one that exists."""
    step_m = math.copysign(SLOWEST_MPS * SEGMENT_S, span_m)
    return [from_m + step_m * count for count in range(1, math.ceil(span_m / step_m) + 1)]


def _widened(profile: Profile, stop_m: float) -> Zone:
    first = np.argmax(profile.braking_mps(profile.places_m, stop_m) <= WIDENED_BELOW_MPS)
    return Zone(float(profile.places_m[first]), stop_m + LAST_CROSSINGS_M[-1], "SE")


def _fast_zones(profile: Profile, from_m: float, to_m: float, stops_m: Sequence[float]) -> Iterator[Zone]:
    """Return the VM zones: wherever a train at 50 km/h could still slow for what is ahead."""
    ceilings_mps = profile.limits_mps.copy()
    ceilings_mps[np.searchsorted(profile.places_m, stops_m)] = 0
    allowed = profile.slowing_for(ceilings_mps, profile.places_m) >= VM_KMH * KMH - 1e-6
    allowed &= (profile.places_m >= from_m - 1) & (profile.places_m <= to_m + 1)
    for stop_m in stops_m:
        allowed &= (profile.places_m < stop_m) | (profile.places_m > stop_m + SHORT_OF_SIGNAL_M)
    edges_m = profile.places_m[np.flatnonzero(np.diff(allowed, prepend=False))].tolist()
    return (Zone(start_m, end_m, "VM") for start_m, end_m in zip(edges_m[::2], edges_m[1::2], strict=True))


def _within(zones: Sequence[Zone], crossings_m: Sequence[float]) -> list[Zone]:
    cut = (Zone(max(z.from_m, crossings_m[0]), min(z.to_m, crossings_m[-1]), z.tone) for z in zones)
    return sorted(zone for zone in cut if zone.from_m < zone.to_m)
