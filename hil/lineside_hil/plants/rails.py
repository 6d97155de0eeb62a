"""One section of track as a transmission line, at many frequencies at once.

A stretch is a two-port, held as the four terms of its chain matrix. Each term has a value for each frequency.
"""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Spectrum: TypeAlias = NDArray[np.complex128]

HENRY_PER_KM = 1.3e-3
OHM_PER_KM = 0.05
SKIN_OHM_PER_KM = 0.033
"""Times the root of the frequency: 0.28 ohm/km in all at 50 Hz, and 1.5 at 2 kHz."""
CAPACITOR_F = 25e-6
CAPACITOR_EVERY_M = 50
AROUND_A_BREAK_KM = 0.1
"""A broken rail is open, but for a path through this much ballast."""


class Break(NamedTuple):
    """A broken rail."""

    at_m: float
    ohm: float | None = None
    """What is left across it. Without this, the only path is through the ballast."""


class Chain(NamedTuple):
    a: Spectrum
    b: Spectrum
    c: Spectrum
    d: Spectrum

    def then(self, east: "Chain") -> "Chain":
        (a, b, c, d), (e, f, g, h) = self, east
        return Chain(a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h)

    def then_shunt(self, siemens: Spectrum | float) -> "Chain":
        return Chain(self.a + self.b * siemens, self.b, self.c + self.d * siemens, self.d)

    def then_series(self, ohms: float) -> "Chain":
        return Chain(self.a, self.b + self.a * ohms, self.c, self.d + self.c * ohms)

    def undone(self) -> "Chain":
        """Return the inverse matrix. A passive line's determinant is 1."""
        return Chain(self.d, -self.b, -self.c, self.a)


class Rails:
    """A pair of rails as a transmission line. Places are in metres from the west end."""

    def __init__(
        self,
        hz: NDArray[np.float64],
        length_m: float,
        ballast_ohm_km: float,
        compensated: bool,
        impedance_factor: float = 1,
    ) -> None:
        self.length_m = length_m
        self._break_ohm = ballast_ohm_km / AROUND_A_BREAK_KM
        series = OHM_PER_KM + SKIN_OHM_PER_KM * np.sqrt(hz) + 2j * np.pi * hz * HENRY_PER_KM
        series = series * impedance_factor
        self._per_m = np.sqrt(series / ballast_ohm_km) / 1000
        self._impedance = np.sqrt(series * ballast_ohm_km)
        count = round(length_m / CAPACITOR_EVERY_M) * compensated
        self._places_m = [0.0, *(length_m * (number + 0.5) / count for number in range(count))]
        self._reaches = [self._plain(0)]
        for last_m, place_m in zip(self._places_m, self._places_m[1:], strict=False):
            stretch = self._reaches[-1].then(self._plain(place_m - last_m))
            self._reaches.append(stretch.then_shunt(2j * np.pi * hz * CAPACITOR_F))
        self._whole = self._reach(length_m)

    def chain(
        self, shunts: Sequence[tuple[float, float]], breaks: Sequence[Break], to_m: float | None = None
    ) -> Chain:
        """Return the matrix from the west end to `to_m`, or to the east end.

        Each shunt is a place and a resistance.
        """
        end_m = self.length_m if to_m is None else to_m
        things = [(at_m, True, ohms) for at_m, ohms in shunts]
        things += [(each.at_m, False, each.ohm or self._break_ohm) for each in breaks]
        done: Chain | None = None
        for at_m, is_shunt, ohms in sorted(thing for thing in things if thing[0] <= end_m):
            reach = self._reach(at_m)
            # What has been done so far, with the bare line from the west end taken off it again.
            so_far = reach if done is None else done.then(reach)
            so_far = so_far.then_shunt(1 / ohms) if is_shunt else so_far.then_series(ohms)
            done = so_far.then(reach.undone())
        rest = self._whole if to_m is None else self._reach(to_m)
        return rest if done is None else done.then(rest)

    def _reach(self, to_m: float) -> Chain:
        last = bisect_right(self._places_m, to_m) - 1
        return self._reaches[last].then(self._plain(to_m - self._places_m[last]))

    def _plain(self, length_m: float) -> Chain:
        growth: Spectrum = np.exp(self._per_m * length_m, dtype=np.complex128)
        cosh = (growth + 1 / growth) / 2
        sinh = growth - cosh
        return Chain(cosh, sinh * self._impedance, sinh / self._impedance, cosh)
