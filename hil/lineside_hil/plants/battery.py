"""A nickel-cadmium battery of ten cells, behind a charger that limits its current."""

import numpy as np

# Volts against the share of charge: at rest, and what a charger must exceed. Plausible, not measured.
_RESTING = {-0.05: 0, -0.04: 9.5, 0: 10.9, 0.03: 11.6, 0.1: 12.1, 0.5: 12.6, 0.9: 13.1, 1: 13.6}
_CHARGING = {-0.05: 11.5, 0: 12.2, 0.02: 13.0, 0.1: 13.6, 0.7: 14.3, 0.9: 15.0, 0.97: 15.6, 1: 16.0}
OHMS = 0.1
MAX_CHARGE_A = 2.83
EFFICIENCY = 0.85


def _volts(curve: dict[float, float], charge: float) -> float:
    return float(np.interp(charge, list(curve), list(curve.values())))


class Battery:
    """A fixed post's battery.

    `charge` is 1 when full, and 0 where it gives 10.5 V into 4 A. Below that it is being damaged.
    """

    def __init__(self, capacity_ah: float, charge: float) -> None:
        self.charge = charge
        self.volts = _volts(_RESTING, charge)
        self.amps = 0.0
        """Into the battery."""
        self._capacity_ah = capacity_ah

    def connect(self, charger_v: float, load_a: float) -> None:
        """Set the charger and the load. A charger above the battery's voltage also feeds the load."""
        resting_v = _volts(_RESTING, self.charge)
        if charger_v >= resting_v - load_a * OHMS and charger_v > 0:
            opposed_v = _volts(_CHARGING, self.charge)
            self.amps = min(max((charger_v - opposed_v) / OHMS, 0), MAX_CHARGE_A)
            self.volts = max(min(charger_v, opposed_v + self.amps * OHMS), resting_v)
        else:
            self.amps = -load_a
            self.volts = max(resting_v - load_a * OHMS, 0)

    def run(self, seconds: float) -> None:
        gained_ah = self.amps * (EFFICIENCY if self.amps > 0 else 1) * seconds / 3600
        self.charge = min(max(self.charge + gained_ah / self._capacity_ah, min(_RESTING)), 1)
