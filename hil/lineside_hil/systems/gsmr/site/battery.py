"""24 lead-acid cells, by the kinetic battery model: charge is drawn from one well, which a second refills.

The figures are plausible, not measured. The firmware's gauge works another way, and shares none of this.
"""

import copy
import math

CAPACITY_AH = 889
"""It gives 800 of these in ten hours."""
READY_SHARE, REFILL_PER_H = 0.6, 0.6
OHMS = 0.0065
CUT_V, FLOAT_V = 43.2, 54.0
MAX_CHARGE_A, CHARGE_EFFICIENCY = 80, 0.92


class Battery:
    def __init__(self) -> None:
        self.health = 1.0
        self._ready = self._bound = 1.0
        """How full each well is."""
        self.volts, self.amps = FLOAT_V, 0.0
        """The current is into the battery."""

    def connect(self, spare_w: float) -> None:
        """Set the battery's current from what the rectifiers could give beyond the load.

        When `spare_w` is below zero, the battery makes up the difference.
        """
        resting_v = 51.4 - 4.6 * (1 - self._ready) - 2.8 * math.exp(-max(self._ready, -0.2) / 0.08)
        if spare_w > 0:
            wanted_a = CAPACITY_AH * self.health * (0.001 + 1 - self._ready)
            self.amps = min(wanted_a, MAX_CHARGE_A, spare_w / FLOAT_V)
            self.volts = FLOAT_V if self.amps == wanted_a else min(FLOAT_V, resting_v + 2 + self.amps * OHMS)
        else:
            self.volts = (resting_v + math.sqrt(max(0, resting_v**2 + 4 * spare_w * OHMS))) / 2
            self.amps = spare_w / self.volts

    def run(self, hours: float) -> None:
        gained = self.amps * (CHARGE_EFFICIENCY if self.amps > 0 else 1) * hours / (CAPACITY_AH * self.health)
        flow = REFILL_PER_H * hours * (self._bound - self._ready)
        self._ready = min(1, self._ready + gained / READY_SHARE + (1 - READY_SHARE) * flow)
        self._bound -= READY_SHARE * flow

    def autonomy_h(self, load_w: float) -> float:
        """Return how long it could feed that load, by running a copy of it down."""
        twin, hours = copy.copy(self), 0.0
        twin.connect(-load_w)
        while twin.volts > CUT_V:
            step_h = 1 / 60 if twin.volts > CUT_V + 0.5 else 1 / 600
            twin.run(step_h)
            twin.connect(-load_w)
            hours += step_h
        return hours
