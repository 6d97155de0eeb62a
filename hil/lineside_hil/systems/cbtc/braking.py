"""The judge's own braking arithmetic, from the figures in a line file."""

import math

from lineside_firmware.blocks.units import KMH
from lineside_firmware.cbtc.line.parts import Parts
from lineside_hil.plants.train import GRAVITY_MPS2, Terrain

AUTHORITY_S = 7
"""The manual allows a train to run this long on an authority that has been withdrawn."""


class Braking:
    """What the worst train that the line's `stock` describes could do."""

    def __init__(self, line: Parts) -> None:
        self._stock = line.stock
        self.terrain = Terrain((each.from_m, each.to_m, each.percent) for each in line.gradient)
        self._fall_mps2 = GRAVITY_MPS2 * max((abs(each.percent) for each in line.gradient), default=0) / 100
        self._rate_mps2 = line.stock.emergency_brake_mps2 - self._fall_mps2

    def reach_m(self, speed_mps: float, unaware_s: float) -> float:
        """Return how far it may go, if it learns only after `unaware_s` that it must stop."""
        pulling_s = unaware_s + self._stock.reaction_s
        peak_mps = self._peak_mps(speed_mps, unaware_s)
        # It may gain all that speed before the time is up, and then hold it.
        gaining_s = (peak_mps - speed_mps) / (self._stock.traction_mps2 + self._fall_mps2)
        running_m = peak_mps * pulling_s - (peak_mps - speed_mps) * gaining_s / 2
        return running_m + peak_mps**2 / (2 * self._rate_mps2)

    def speed_after_mps(self, speed_mps: float, unaware_s: float, elapsed_s: float) -> float:
        """Return how fast it may still be going by then, in the same case."""
        braking_s = max(0, elapsed_s - unaware_s - self._stock.reaction_s)
        return max(0, self._peak_mps(speed_mps, unaware_s) - self._rate_mps2 * braking_s)

    def stoppable_mps(self, front_m: float, limit_m: float, direction: int, speed_mps: float) -> float:
        """Return the highest speed from which it stops by `limit_m`, on the mean gradient to there.

        `speed_mps` is its present speed, which sets the traction that it has until the brake acts.
        """
        stock, room_m = self._stock, direction * (limit_m - front_m)
        if room_m <= 0:
            return 0
        middle_m = (front_m + limit_m - direction * stock.length_m) / 2
        fall_mps2 = direction * self.terrain.gravity_mps2(middle_m + room_m / 2, room_m)
        base_mps = stock.base_kmh * KMH
        gain_mps = (stock.traction_mps2 * base_mps / max(speed_mps, base_mps) + fall_mps2) * stock.reaction_s
        rate_mps2 = stock.emergency_brake_mps2 - fall_mps2
        # room = (peak - gain / 2) * reaction + peak**2 / (2 * rate), solved for the peak.
        lead_mps = rate_mps2 * stock.reaction_s
        peak_mps = math.sqrt(lead_mps**2 + lead_mps * gain_mps + 2 * rate_mps2 * room_m) - lead_mps
        return max(0, peak_mps - gain_mps)

    def _peak_mps(self, speed_mps: float, unaware_s: float) -> float:
        stock = self._stock
        free_mps = speed_mps + (stock.traction_mps2 + self._fall_mps2) * (unaware_s + stock.reaction_s)
        return max(speed_mps, min(free_mps, stock.max_kmh * KMH))
