"""Works out how much charge a lead-acid battery has left, from its current and its voltage (GR-2)."""

from bisect import bisect
from statistics import fmean
from typing import Annotated

from pydantic import Field, field_validator

from lineside_firmware.runtime import Kept, Params, Part

SETTLE_H = 1 / 60
"""For this long after it leaves its charger, a battery's voltage overstates its charge."""
LEAST_DISCHARGE = 0.15
"""Until this share has been drawn, the voltage curve is too flat to tell a weak battery from a good one."""
CURVE_ERROR = 0.03
"""The voltage must show this much less than the count does, before the battery is taken to be weak."""
CHARGE_EFFICIENCY = 0.9
TRICKLE_H = 100
"""A current that would take this long to fill or empty the battery is only a trickle."""
LEAST_HEALTH = 0.01
"""The autonomy is divided by the health, which therefore must never be zero."""


class GaugeParams(Params):
    """The figures of a battery's data sheet."""

    capacity_ah: float = Field(default=800, ge=10, le=10_000)
    """The battery's rated capacity."""
    rated_h: float = Field(default=10, ge=1, le=100)
    """The length of the discharge that gives the rated capacity."""
    peukert: float = Field(default=1.15, ge=1, le=1.5)
    """The exponent of Peukert's law, which says how the capacity falls as the current rises."""
    resistance_ohm: float = Field(default=0.006, ge=0, le=0.5)
    """The battery's internal resistance."""
    discharge_v: list[float] = Field(
        default=[43.9, 46.2, 47.2, 47.8, 48.3, 48.8, 49.2, 49.7, 50.2, 50.7, 51.3],
        min_length=2,
        max_length=41,
    )
    """The voltage from empty to full in equal steps, with the drop across `resistance_ohm` added back.

    The values must rise, and lie between 30 and 60.
    """
    float_v: float = Field(default=53.5, ge=40, le=60)
    """At this voltage or above, a battery that takes at most 1 % of its capacity in amperes is full."""

    @property
    def trickle_a(self) -> float:
        """The greatest current that counts as neither a charge nor a discharge."""
        return self.capacity_ah / TRICKLE_H

    @field_validator("discharge_v")
    @classmethod
    def _rises(cls, volts: list[float]) -> list[float]:
        if volts != sorted(set(volts)) or not 30 <= volts[0] < volts[-1] <= 60:
            raise ValueError("allowed: volts from 30 to 60 that rise from empty to full")
        return volts


class Gauge(Part):
    """Counts the charge that is drawn, by Peukert's law, and corrects the count from the voltage."""

    health: Annotated[float, Kept("health")]
    """The share of its rated capacity that the battery has shown."""
    _used_share: Annotated[float | None, Kept("used_share")]
    """The share of the rated capacity that is gone. None until the battery is seen full or in use."""
    _is_counted_from_full: Annotated[bool, Kept("is_counted_from_full")]
    """Only such a count can show that the battery is weak."""
    _discharged_h: Annotated[float, Kept("discharged_h")]
    """How long the present discharge has lasted."""

    def __init__(self, params: GaugeParams) -> None:
        self._params = params
        self.health = 1.0
        self._used_share = None
        self._is_counted_from_full = False
        self._discharged_h = 0.0

    @property
    def left_share(self) -> float | None:
        """The share of the rated capacity that is left, if it is known."""
        return None if self._used_share is None else max(0, self.health - self._used_share)

    def forget(self) -> None:
        """Drop the count, but keep what is known of the battery's health."""
        self._used_share, self._is_counted_from_full, self._discharged_h = None, False, 0

    def update(self, volts: float, amps: float, hours: float) -> None:
        """Take a reading that has held for `hours`. `amps` is the current into the battery."""
        params, trickle_a = self._params, self._params.trickle_a
        self._discharged_h = self._discharged_h + hours if amps < -trickle_a else 0
        if volts >= params.float_v and abs(amps) <= trickle_a:
            self._used_share, self._is_counted_from_full = 0, True
        elif amps > 0:
            # On a charger the voltage says nothing, so a battery that is not known counts as empty.
            gained = CHARGE_EFFICIENCY * amps * hours / params.capacity_ah
            self._used_share = max(
                0, (self.health if self._used_share is None else self._used_share) - gained
            )
            self._is_counted_from_full &= amps <= trickle_a
        elif self._used_share is not None and amps < 0:
            self._used_share += hours / self._lasts_h(-amps)
        if self._discharged_h >= SETTLE_H:
            self._correct(self._share_at(volts - amps * params.resistance_ohm))

    def autonomy_h(self, load_w: float) -> float | None:
        """Return how long the battery would carry a constant power, whose current rises as the volts fall."""
        if (left := self.left_share) is None:
            return None
        curve = self._params.discharge_v
        mean_v = fmean(curve[: 1 + round(left / self.health * (len(curve) - 1))])
        # No battery gives more power than at half its voltage.
        amps = load_w / max(mean_v / 2, mean_v - load_w / mean_v * self._params.resistance_ohm)
        return left * self._lasts_h(amps)

    def _correct(self, share: float) -> None:
        """Correct the count, or else the health, by the share of charge that the voltage shows."""
        if self._used_share is None or not self._is_counted_from_full:
            self._used_share = self.health * (1 - share)
        elif 1 - share >= LEAST_DISCHARGE:
            is_weak = self._used_share < 1 - share * (1 + CURVE_ERROR) or self.health < 1
            self.health = min(max(self._used_share / (1 - share), LEAST_HEALTH), 1) if is_weak else 1

    def _lasts_h(self, amps: float) -> float:
        """Return how long a full battery gives a current. One below the rated current gains no capacity."""
        params = self._params
        rated_a = params.capacity_ah / params.rated_h
        return params.capacity_ah / amps * float(min(1, rated_a / amps) ** (params.peukert - 1))

    def _share_at(self, volts: float) -> float:
        """Return the share of charge that is left at a voltage, by the discharge curve."""
        curve = self._params.discharge_v
        above = min(max(bisect(curve, volts), 1), len(curve) - 1)
        steps = above - (curve[above] - volts) / (curve[above] - curve[above - 1])
        return min(1, max(0, steps / (len(curve) - 1)))
