"""A train as one mass on a line with gradients. Positions are those of its front."""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

GRAVITY_MPS2 = 9.81
ADHESION = {"dry": 0.30, "wet": 0.14}
_SLIGHT = 0.02
"""A smaller share of full traction or of the full brake than this is coasting."""


@dataclass(frozen=True)
class Stock:
    """The figures of a train.

    The defaults are plausible for nine rubber-tyred cars. They are not measurements.
    """

    length_m: float = 147
    tare_kg: float = 207_000
    passenger_kg: float = 70
    traction_n: float = 300_000
    base_speed_mps: float = 10
    """Above it, the power is constant."""
    motored_share: float = 6 / 9
    service_brake_n: float = 435_000
    emergency_brake_n: float = 500_000
    rolling_mps2: float = 0.1
    drag_n_s2_m2: float = 9
    dead_time_s: float = 0.12
    lag_s: float = 0.25

    def mass_kg(self, passengers: int) -> float:
        return self.tare_kg + passengers * self.passenger_kg

    def pull_n(self, speed_mps: float) -> float:
        return self.traction_n * self.base_speed_mps / max(speed_mps, self.base_speed_mps)


class Terrain:
    """The gradients of a line, each a start, an end and a percentage. The line is level elsewhere."""

    def __init__(self, gradients: Iterable[tuple[float, float, float]]) -> None:
        self._places_m, self._heights_m, self._slopes = [-1e9], [0.0], [0.0]
        for from_m, to_m, percent in sorted(gradients):
            self._places_m += [from_m, to_m]
            self._heights_m += [self._heights_m[-1], self._heights_m[-1] + (to_m - from_m) * percent / 100]
            self._slopes += [percent / 100, 0.0]

    def gravity_mps2(self, front_m: float, length_m: float) -> float:
        """Return gravity's pull along the track, on a train of that length. It is negative uphill."""
        return GRAVITY_MPS2 * (self._height_m(front_m - length_m) - self._height_m(front_m)) / length_m

    def _height_m(self, at_m: float) -> float:
        index = bisect_right(self._places_m, at_m) - 1
        return self._heights_m[index] + self._slopes[index] * (at_m - self._places_m[index])


class Train:
    """A train as one mass. It never rolls back, as if it had a holding brake of its own."""

    def __init__(
        self, stock: Stock, terrain: Terrain, passengers: int, adhesion: float, at_m: float, step_s: float
    ) -> None:
        self.stock = stock
        self.mass_kg = stock.mass_kg(passengers)
        self.position_m = at_m
        self.speed_mps = self.acceleration_mps2 = 0.0
        self._terrain = terrain
        self.grip_mps2 = adhesion * GRAVITY_MPS2
        self.locked = False
        """Its wheels do not turn. They then give no traction, and drag with all their grip."""
        self.most_braking_mps2 = math.inf
        """What its brakes and its running resistance can give together, on the level."""
        self.extra_descent_percent = 0.0
        """How much more steeply the track falls than its terrain says."""
        self._step_s = step_s
        self._follows = 1 - math.exp(-step_s / stock.lag_s)
        self._ordered = deque([0.0] * round(stock.dead_time_s / step_s))
        self._traction, self._service, self._emergency = 0.0, 0.0, 1.0

    @property
    def is_braking(self) -> bool:
        return max(self._service, self._emergency) > max(self._traction, _SLIGHT)

    @property
    def is_pulling(self) -> bool:
        return self._traction > max(self._service, self._emergency, _SLIGHT)

    def coasting_mps2(self) -> float:
        gravity_mps2 = self._terrain.gravity_mps2(self.position_m, self.stock.length_m)
        return gravity_mps2 + GRAVITY_MPS2 * self.extra_descent_percent / 100 - self._resistance_mps2()

    def _resistance_mps2(self) -> float:
        return self.stock.rolling_mps2 + self.stock.drag_n_s2_m2 * self.speed_mps**2 / self.mass_kg

    def backwards_mps2(self) -> float:
        """Its acceleration if it were rolling back. This is negative where it would come to a stop."""
        stock = self.stock
        brake_n = max(self._service * stock.service_brake_n, self._emergency * stock.emergency_brake_n)
        held_mps2 = (brake_n + self._traction * stock.traction_n) / self.mass_kg + stock.rolling_mps2
        return -self._terrain.gravity_mps2(self.position_m, stock.length_m) - held_mps2

    def step(self, effort: float, emergency: float) -> None:
        """Move the train on by one step.

        `effort` is from -1, the full service brake, to 1. `emergency` is the share of cars braking.
        """
        stock = self.stock
        self._ordered.append(effort)
        effort = self._ordered.popleft()
        self._traction += self._follows * (max(0, effort) - self._traction)
        self._service += self._follows * (max(0, -effort) - self._service)
        self._emergency += self._follows * (emergency - self._emergency)
        pull_n = self._traction * stock.pull_n(self.speed_mps)
        brake_n = max(self._service * stock.service_brake_n, self._emergency * stock.emergency_brake_n)
        pull_mps2 = min(pull_n / self.mass_kg, self.grip_mps2 * stock.motored_share)
        most_mps2 = min(self.grip_mps2, max(0.0, self.most_braking_mps2 - self._resistance_mps2()))
        wheels_mps2 = -most_mps2 if self.locked else pull_mps2 - min(brake_n / self.mass_kg, most_mps2)
        acceleration_mps2 = wheels_mps2 + self.coasting_mps2()
        before_mps, self.speed_mps = (
            self.speed_mps,
            max(0.0, self.speed_mps + acceleration_mps2 * self._step_s),
        )
        self.acceleration_mps2 = acceleration_mps2 if before_mps or self.speed_mps else 0.0
        self.position_m += (before_mps + self.speed_mps) / 2 * self._step_s
