"""The speed that a train should have along a line, and the crossings that say so."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lineside_firmware.blocks.units import KMH
from lineside_hal.dsp.levels import Samples
from lineside_hil.systems.autopilot.planning.line import STOCK, Line
from lineside_hil.systems.autopilot.specification import SEGMENT_S, SLOWEST_MPS

MARGIN_KMH = 3
"""The carpet keeps this far below a limit."""
SETTLE_S = 4
"""It reaches a lower speed this long before the limit begins, and holds any peak for as long."""
LAST_CROSSINGS_M = (-0.72, -0.42, -0.12, 0.18)
"""Around a stop. The last that a train passes is close enough for it to stand before SD2 expires."""
SHORT_OF_SIGNAL_M = 15
"""Where PA stops. A driver can draw up from there on the rear pickups."""

_GENTLE_M, _GENTLE_MPS2 = 30, 0.62
"""The end of each stop. A train that has only just begun to brake needs the room to catch up."""
_GRID_M = 0.5
_ROUNDING_SEGMENTS = 13
# What a crush-loaded train can be asked for on the level. The brake keeps something for corrections.
_MOST_TRACTION_MPS2, _MOST_BRAKING_MPS2 = 0.85, 1.05


class Profile:
    def __init__(self, line: Line) -> None:
        terrain = line.terrain()
        self.places_m = np.arange(0, max(line.length_m, line.station[-1].at_m) + 10, _GRID_M)
        self.gravity_mps2 = np.array(
            [terrain.gravity_mps2(at, STOCK.length_m) for at in self.places_m.tolist()]
        )
        self.limits_mps = np.full(len(self.places_m), line.max_kmh * KMH)
        for limit in line.limit:
            lead_m = SETTLE_S * limit.kmh * KMH
            inside = (self.places_m >= limit.from_m - lead_m) & (
                self.places_m <= limit.to_m + STOCK.length_m + lead_m / 2
            )
            self.limits_mps[inside] = np.minimum(self.limits_mps[inside], limit.kmh * KMH)
        # What each would add to the square of the speed, from the start of the line.
        self._gained = (
            2
            * _GRID_M
            * np.cumsum(np.minimum(line.acceleration_mps2, _MOST_TRACTION_MPS2 + self.gravity_mps2))
        )
        braking_mps2 = np.minimum(line.braking_mps2, _MOST_BRAKING_MPS2 - self.gravity_mps2)
        for stop_m in (*(s.at_m for s in line.station), *(s.at_m - SHORT_OF_SIGNAL_M for s in line.signal)):
            last = np.abs(self.places_m - stop_m) <= _GENTLE_M
            braking_mps2[last] = np.minimum(braking_mps2[last], _GENTLE_MPS2)
        self._shed = 2 * _GRID_M * np.cumsum(braking_mps2)

    def braking_mps(self, from_m: Samples, stop_m: float) -> Samples:
        """Return the speed at each place from which the train just stops."""
        return np.sqrt(np.maximum(0, self._at(self._shed, stop_m) - self._at(self._shed, from_m)))

    def accelerating_mps(self, start_m: float, to_m: Samples) -> Samples:
        return np.sqrt(np.maximum(0, self._at(self._gained, to_m) - self._at(self._gained, start_m)))

    def slowing_for(self, ceilings_mps: Samples, places_m: Samples) -> Samples:
        """Return the highest speeds from which the train can still keep under every ceiling ahead."""
        shed = self._at(self._shed, places_m)
        return np.sqrt(np.maximum(0, np.minimum.accumulate((ceilings_mps**2 + shed)[::-1])[::-1] - shed))

    def leg(self, start: tuple[float, float | None], end: tuple[float, float | None]) -> list[float]:
        """Return the crossings between two places. Each place has its speed, or None for a stop."""
        (from_m, from_mps), (to_m, to_mps) = start, end
        after: list[float] = []
        if from_mps is None:
            from_m, from_mps = from_m + LAST_CROSSINGS_M[-1], SLOWEST_MPS
        if to_mps is None:
            stop_m, (to_m, *after) = to_m, (to_m + offset_m for offset_m in LAST_CROSSINGS_M)
            to_mps = float(self.braking_mps(np.array(to_m), stop_m))

        places_m = np.linspace(from_m, to_m, math.ceil((to_m - from_m) / 0.05))
        ceilings_mps = self._at(self.limits_mps, places_m) - MARGIN_KMH * KMH
        ceilings_mps[0], ceilings_mps[-1] = from_mps, to_mps
        gained = self._at(self._gained, places_m)
        rising_mps = np.sqrt(np.minimum.accumulate(ceilings_mps**2 - gained) + gained)
        speeds_mps = np.minimum(rising_mps, self.slowing_for(ceilings_mps, places_m))
        times_s = _times_s(places_m, _flattened(speeds_mps, _times_s(places_m, speeds_mps)))
        # A whole number of segments must fit, so the leg is run a little slower.
        moments_s = np.linspace(0, times_s[-1], math.ceil(times_s[-1] / SEGMENT_S) + 1)
        lengths_m = _rounded(np.diff(np.interp(moments_s, times_s, places_m)))
        return [from_m, *(from_m + np.cumsum(lengths_m[:-1])).tolist(), to_m, *after]

    def _at(self, values: Samples, places_m: Samples | float) -> Samples:
        return np.asarray(np.interp(places_m, self.places_m, values))


def _times_s(places_m: Samples, speeds_mps: Samples) -> Samples:
    return np.concatenate(([0], np.cumsum(2 * np.diff(places_m) / (speeds_mps[:-1] + speeds_mps[1:]))))


def _flattened(speeds_mps: Samples, times_s: Samples) -> Samples:
    """Cut off each peak, since no train can go from full traction straight to the brake."""
    moments_s = np.arange(0, times_s[-1], 0.1)
    half = round(SETTLE_S / 0.1 / 2)
    opened_mps = np.interp(moments_s, times_s, speeds_mps)
    for extreme in (np.min, np.max):
        opened_mps = extreme(sliding_window_view(np.pad(opened_mps, half, "edge"), 2 * half + 1), axis=1)
    inside = (times_s > SETTLE_S) & (times_s < times_s[-1] - SETTLE_S)
    return np.where(inside, np.minimum(speeds_mps, np.interp(times_s, moments_s, opened_mps)), speeds_mps)


def _rounded(lengths_m: Samples) -> Samples:
    """Take the corners off the speed. The pilot cannot see ahead, so each change has to come on gently."""
    padded = np.pad(lengths_m, _ROUNDING_SEGMENTS // 2, "reflect", reflect_type="odd")
    smooth_m = np.convolve(padded, np.full(_ROUNDING_SEGMENTS, 1 / _ROUNDING_SEGMENTS), "valid")
    # That changes the leg's length by a metre or so, which its middle takes up.
    weights = smooth_m * np.sin(np.linspace(0, np.pi, len(smooth_m))) ** 2
    fitted_m: Samples = smooth_m + weights * (lengths_m.sum() - smooth_m.sum()) / weights.sum()
    return fitted_m
