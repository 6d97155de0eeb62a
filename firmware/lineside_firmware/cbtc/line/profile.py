"""The line's vertical profile, and what gravity does to a train on it."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from lineside_firmware.cbtc.line.parts import GRAVITY_MPS2, Gradient

_WEST_OF_ANY_TRAIN_M = -10_000.0


class Gravity(NamedTuple):
    """What gravity does to a whole train at one place."""

    energy_j_per_kg: float
    """The train's potential energy."""
    eastward_mps2: float
    """The acceleration that gravity gives the train towards the east."""


class _Slope(NamedTuple):
    """The profile where a constant slope begins."""

    area_m2: float
    """The area under the profile so far. The mean height of a train follows from that at its two ends."""
    height_m: float
    rise_per_m: float


class Profile:
    """The heights along a line, averaged over the length of a train."""

    def __init__(self, gradients: Sequence[Gradient], length_m: float) -> None:
        self.steepest_mps2 = GRAVITY_MPS2 * max((abs(each.percent) / 100 for each in gradients), default=0)
        """Gravity's acceleration along the steepest gradient."""
        self._length_m = length_m
        self._starts_m = [_WEST_OF_ANY_TRAIN_M]
        self._slopes = [_Slope(area_m2=0.0, height_m=0.0, rise_per_m=0.0)]
        for each in sorted(gradients, key=lambda gradient: gradient.from_m):
            for at_m, rise_per_m in ((each.from_m, each.percent / 100), (each.to_m, 0.0)):
                area_m2, height_m = self._area_and_height(at_m)
                self._starts_m.append(at_m)
                self._slopes.append(_Slope(area_m2, height_m, rise_per_m))

    def gravity_at(self, middle_m: float) -> Gravity:
        """Return what gravity does to a train whose middle is at that chainage."""
        west_area_m2, west_height_m = self._area_and_height(middle_m - self._length_m / 2)
        east_area_m2, east_height_m = self._area_and_height(middle_m + self._length_m / 2)
        scale = GRAVITY_MPS2 / self._length_m
        return Gravity(scale * (east_area_m2 - west_area_m2), scale * (west_height_m - east_height_m))

    def _area_and_height(self, at_m: float) -> tuple[float, float]:
        index = bisect_right(self._starts_m, at_m) - 1
        area_m2, height_m, rise_per_m = self._slopes[index]
        run_m = at_m - self._starts_m[index]
        return area_m2 + run_m * (height_m + rise_per_m * run_m / 2), height_m + rise_per_m * run_m
