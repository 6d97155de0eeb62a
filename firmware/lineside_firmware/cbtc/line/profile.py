"""The line's heights, as a train of some length feels them."""

from bisect import bisect_right
from collections.abc import Sequence

from lineside_firmware.cbtc.line.parts import GRAVITY_MPS2, Gradient

_FAR_M = 10_000.0


class Profile:
    def __init__(self, gradients: Sequence[Gradient], length_m: float) -> None:
        self.steepest_mps2 = GRAVITY_MPS2 * max((abs(each.percent) / 100 for each in gradients), default=0)
        self._length_m = length_m
        self._starts_m = [-_FAR_M]
        # At each start: the area under the line so far, the height, and the slope from there on.
        self._terms = [(0.0, 0.0, 0.0)]
        for each in sorted(gradients, key=lambda gradient: gradient.from_m):
            for at_m, slope in ((each.from_m, each.percent / 100), (each.to_m, 0.0)):
                terms = (*self._at(at_m), slope)
                self._starts_m.append(at_m)
                self._terms.append(terms)

    def feel(self, middle_m: float) -> tuple[float, float]:
        """For a train with its middle there: its potential energy in J/kg, and gravity's pull to the east."""
        west_area, west_m = self._at(middle_m - self._length_m / 2)
        east_area, east_m = self._at(middle_m + self._length_m / 2)
        scale = GRAVITY_MPS2 / self._length_m
        return scale * (east_area - west_area), scale * (west_m - east_m)

    def _at(self, at_m: float) -> tuple[float, float]:
        index = bisect_right(self._starts_m, at_m) - 1
        area, height_m, slope = self._terms[index]
        run_m = at_m - self._starts_m[index]
        return area + run_m * (height_m + slope * run_m / 2), height_m + slope * run_m
