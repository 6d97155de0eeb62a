"""How much a lead-acid battery has left, from its current and its voltage (GR-2)."""

from bisect import bisect
from statistics import fmean

from pydantic import Field, field_validator

from lineside_firmware.runtime import Params

SETTLE_H = 1 / 60
"""A battery that has just left its charger shows more volts than it has."""
LEAST_SEEN = 0.15
"""The curve is too flat to tell a weak battery from a good one until this share has gone."""
CURVE_ERROR = 0.03
"""The voltage must show this much less than the count does, before the battery is taken to be weak."""
CHARGE_EFFICIENCY = 0.9


class GaugeParams(Params):
    capacity_ah: float = Field(default=800, ge=10, le=10_000)
    rated_h: float = Field(default=10, ge=1, le=100)
    peukert: float = Field(default=1.15, ge=1, le=1.5)
    resistance_ohm: float = Field(default=0.006, ge=0, le=0.5)
    discharge_v: list[float] = Field(
        default=[43.9, 46.2, 47.2, 47.8, 48.3, 48.8, 49.2, 49.7, 50.2, 50.7, 51.3],
        min_length=2,
        max_length=41,
    )
    """From empty to full in equal steps, with the drop across `resistance_ohm` added back."""
    float_v: float = Field(default=53.5, ge=40, le=60)

    @field_validator("discharge_v")
    @classmethod
    def _rises(cls, volts: list[float]) -> list[float]:
        if volts != sorted(set(volts)) or not 30 <= volts[0] < volts[-1] <= 60:
            raise ValueError("allowed: volts from 30 to 60 that rise from empty to full")
        return volts


class Gauge:
    """Counts what is drawn, by Peukert's law, and believes the voltage when that says that there is less."""

    def __init__(self, params: GaugeParams) -> None:
        self._params = params
        self.health = 1.0
        """The share of its rated capacity that it has shown."""
        self._used: float | None = None
        """As a share of the rated capacity. None until it has been seen full, or discharging."""
        self._is_from_full = False
        self._discharged_h = 0.0

    @property
    def left(self) -> float | None:
        """As a share of the rated capacity."""
        return None if self._used is None else max(0, self.health - self._used)

    def forget(self) -> None:
        self._used, self._is_from_full, self._discharged_h = None, False, 0

    def update(self, volts: float, amps: float, hours: float) -> None:
        """`amps` is into the battery."""
        params, trickle_a = self._params, self._params.capacity_ah / 100
        self._discharged_h = self._discharged_h + hours if amps < -trickle_a else 0
        if volts >= params.float_v and abs(amps) <= trickle_a:
            self._used, self._is_from_full = 0, True
        elif amps > 0:
            # On a charger the voltage says nothing, so a battery that is not known counts as empty.
            gained = CHARGE_EFFICIENCY * amps * hours / params.capacity_ah
            self._used = max(0, (self.health if self._used is None else self._used) - gained)
            self._is_from_full &= amps <= trickle_a
        elif self._used is not None and amps < 0:
            self._used += hours / self._lasts_h(-amps)
        if self._discharged_h >= SETTLE_H:
            self._believe(self._share_at(volts - amps * params.resistance_ohm))

    def autonomy_h(self, load_w: float) -> float | None:
        """The load takes constant power, and so more current as the voltage falls."""
        if (left := self.left) is None:
            return None
        curve = self._params.discharge_v
        ahead_v = fmean(curve[: 1 + round(left / self.health * (len(curve) - 1))])
        # No battery gives more power than at half its voltage.
        amps = load_w / max(ahead_v / 2, ahead_v - load_w / ahead_v * self._params.resistance_ohm)
        return left * self._lasts_h(amps)

    def _believe(self, share: float) -> None:
        if self._used is None or not self._is_from_full:
            self._used = self.health * (1 - share)
        elif 1 - share >= LEAST_SEEN:
            is_weak = self._used < 1 - share * (1 + CURVE_ERROR) or self.health < 1
            self.health = min(max(self._used / (1 - share), 0.01), 1) if is_weak else 1

    def _lasts_h(self, amps: float) -> float:
        """From full. No credit is given for a current below the rated one."""
        params = self._params
        rated_a = params.capacity_ah / params.rated_h
        return params.capacity_ah / amps * float(min(1, rated_a / amps) ** (params.peukert - 1))

    def _share_at(self, volts: float) -> float:
        curve = self._params.discharge_v
        above = min(max(bisect(curve, volts), 1), len(curve) - 1)
        steps = above - (curve[above] - volts) / (curve[above] - curve[above - 1])
        return min(1, max(0, steps / (len(curve) - 1)))
