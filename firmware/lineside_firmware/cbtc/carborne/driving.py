"""CB-6: automatic driving, which keeps under the envelope and stops on the mark. Nothing here is vital.

As in the envelope, every place is a chainage times the train's direction.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from lineside_firmware.cbtc.carborne.envelope import Envelope, Target
from lineside_firmware.cbtc.carborne.odometry import WEAR
from lineside_firmware.cbtc.carborne.position import Fix
from lineside_firmware.cbtc.direction import Direction
from lineside_firmware.cbtc.line import Graph

HOLDING_SHARE = -0.6
"""The effort that holds a standing train."""

_LAG_S = 0.5
"""The time from a reading to the effect of the effort that it leads to."""
_READING_LAG_S = 0.1
_RESPONSE_S = _LAG_S - _READING_LAG_S
"""The part of the lag that belongs to the traction and the brake."""
_GAIN_PER_S = 0.7
"""The acceleration that is asked for each metre a second of error."""
_JERK_MPS3 = 1.2
_LEARNING_ABOVE_MPS = 1
"""Below this speed, the odometers are too coarse to measure the bias."""
_LEARNING_S = 2.5
_MOST_BIAS_MPS2 = 0.3

_UNDER_LIMIT_MPS = 0.55
_WEAR_MARGIN = 1 + 1.5 * WEAR
"""Protection takes the highest speed that the wheels allow, so each aim is divided by this."""
_RISE_AT_SHARE = 0.85
"""The train cruises at about this share of a limit, so the traction there is what protection allows for."""
_SERVICE_BRAKE_SHARE = 0.75
"""The share of the service brake that it plans on. The rest is for gradients and for catching up."""
_EMERGENCY_BRAKE_SHARE = 0.87
"""It plans on no more than this share of the emergency brake, so its curve stays under protection's."""
_CURVE_MARGIN_S = 0.3
_CURVE_MARGIN_M = 0.5
_SETTLING_S = 1
"""It reaches a limit's speed this long before protection would count it as being in the limit."""
_LEAST_AIM_MPS = 0.1
"""This keeps an aim of zero from being a divisor."""
_KMH_PER_MPS = 3.6

_EASE_MPS = 0.25
"""The braking eases off over about the last of this much speed."""
_ON_THE_MARK_M = 0.01
_LEAST_FINAL_BRAKE_MPS2, _MOST_FINAL_BRAKE_MPS2 = 0.5, 2
"""On or past the mark, it brakes so as to stop in a second, within these bounds."""
_MOST_GAIN_PER_S = 2
_WORTH_STARTING_MPS = 0.8
_WORTH_GOING_ON_MPS = 0.25


class Forecast(NamedTuple):
    """The train's speed when the next effort takes effect, and how far it will have gone by then."""

    speed_mps: float
    run_m: float


class Aim(NamedTuple):
    """A speed to keep to, and the rate at which that speed falls."""

    speed_mps: float
    braking_mps2: float = 0.0


class Plan(NamedTuple):
    """How to keep a train clear of the emergency brake."""

    wanted_mps2: float
    aim_mps: float
    gravity_mps2: float
    """How much gravity will be speeding the train up when the next effort takes effect."""


@dataclass
class Regulator:
    """Turns a wanted acceleration into an effort, allowing for how the train lags and how it differs."""

    demand_mps2: float = 0
    felt_mps2: float = 0
    """The demand, as the train's lag lets it through."""
    bias_mps2: float = 0
    """What the train gives beyond the demand."""
    speed_mps: float = 0

    def rest(self) -> float:
        """Forget the run, and return the effort that holds the train."""
        self.demand_mps2 = self.felt_mps2 = self.speed_mps = self.bias_mps2 = 0
        return HOLDING_SHARE

    def effort(
        self,
        wanted_mps2: float,
        speed_mps: float,
        span_s: float,
        *,
        gravity_mps2: float,
        full_traction_mps2: float,
        full_brake_mps2: float,
    ) -> float:
        """Return the share of the full traction to ask for, or of the full service brake if negative."""
        if span_s:
            self._observe(speed_mps, span_s)
        wanted_mps2 = min(wanted_mps2 - self.bias_mps2, self.demand_mps2 + _JERK_MPS3 * span_s)
        force_mps2 = min(max(wanted_mps2 - gravity_mps2, -full_brake_mps2), full_traction_mps2)
        self.demand_mps2 = force_mps2 + gravity_mps2
        return force_mps2 / (full_traction_mps2 if force_mps2 > 0 else full_brake_mps2)

    def forecast(self, speed_mps: float) -> Forecast:
        expected_mps2 = (self.felt_mps2 + self.demand_mps2) / 2 + self.bias_mps2
        now_mps = speed_mps + expected_mps2 * _READING_LAG_S
        then_mps = max(0, speed_mps + expected_mps2 * _LAG_S)
        return Forecast(then_mps, run_m=(now_mps + then_mps) / 2 * _RESPONSE_S)

    def _observe(self, speed_mps: float, span_s: float) -> None:
        """Follow the train's lag, and learn its bias from a new reading."""
        before_mps2 = self.felt_mps2
        self.felt_mps2 += (self.demand_mps2 - self.felt_mps2) * (1 - math.exp(-span_s / _RESPONSE_S))
        if speed_mps > _LEARNING_ABOVE_MPS:
            beyond_mps2 = (speed_mps - self.speed_mps) / span_s - (before_mps2 + self.felt_mps2) / 2
            beyond_mps2 = min(max(beyond_mps2, -_MOST_BIAS_MPS2), _MOST_BIAS_MPS2)
            self.bias_mps2 += (beyond_mps2 - self.bias_mps2) * min(1, span_s / _LEARNING_S)
        self.speed_mps = speed_mps


def plan_for_limits(
    graph: Graph, envelope: Envelope, fix: Fix, direction: Direction, forecast: Forecast, cruise_mps: float
) -> Plan:
    """Return how to keep under every speed limit, and short of the end of the authority."""
    stock, speed_mps = graph.stock, forecast.speed_mps
    behind_m, ahead_m = fix.bounds_along(direction)
    ahead_m += forecast.run_m
    energy_j_per_kg, eastward_mps2 = graph.profile.gravity_at(direction * ahead_m)
    brake_mps2 = min(
        _SERVICE_BRAKE_SHARE * stock.service_brake_mps2, _EMERGENCY_BRAKE_SHARE * stock.emergency_brake_mps2
    )

    def under(limit_mps: float) -> float:
        return (limit_mps - envelope.rise_mps(_RISE_AT_SHARE * limit_mps) - _UNDER_LIMIT_MPS) / _WEAR_MARGIN

    def under_curve(target: Target) -> Aim:
        delay_s = stock.reaction_s + _CURVE_MARGIN_S
        from_m = ahead_m + _CURVE_MARGIN_M
        curve_mps = envelope.curve_mps(target, from_m, energy_j_per_kg, speed_mps, brake_mps2, delay_s)
        return Aim(curve_mps / _WEAR_MARGIN, brake_mps2 * speed_mps / (speed_mps + 2 * delay_s))

    aims = [Aim(min(cruise_mps, under(stock.max_kmh / _KMH_PER_MPS)))]
    for limit in envelope.limits:
        if limit.end_m < behind_m:
            continue
        inside = Aim(under(limit.speed_mps))
        room_m = limit.start_m - ahead_m - limit.speed_mps * (stock.reaction_s + _SETTLING_S)
        if room_m > 0:
            rate_mps2 = brake_mps2 - graph.profile.steepest_mps2 / 2
            aims.append(Aim(math.sqrt(inside.speed_mps**2 + 2 * rate_mps2 * room_m), rate_mps2))
            aims.append(max(under_curve(limit), inside))
        else:
            aims.append(inside)
    if envelope.end is not None:
        aims.append(under_curve(envelope.end))
    accelerations_mps2 = [
        _GAIN_PER_S * (aim_mps - speed_mps) - braking_mps2 * min(1, speed_mps / max(aim_mps, _LEAST_AIM_MPS))
        for aim_mps, braking_mps2 in aims
    ]
    return Plan(min(accelerations_mps2), min(aims).speed_mps, direction * eastward_mps2)


def acceleration_to_stop(graph: Graph, to_go_m: float, speed_mps: float) -> float:
    """Return the acceleration that stops the train after that distance."""
    rate_mps2 = _SERVICE_BRAKE_SHARE * graph.stock.service_brake_mps2
    if to_go_m <= _ON_THE_MARK_M:
        return -max(_LEAST_FINAL_BRAKE_MPS2, min(_MOST_FINAL_BRAKE_MPS2, speed_mps))
    aim_mps = math.sqrt(2 * rate_mps2 * to_go_m + _EASE_MPS**2) - _EASE_MPS
    gain_per_s = max(_GAIN_PER_S, min(_MOST_GAIN_PER_S, 2 * rate_mps2 / (aim_mps + _EASE_MPS)))
    return gain_per_s * (aim_mps - speed_mps) - rate_mps2 * speed_mps / (aim_mps + _EASE_MPS)


def is_worth_moving(aim_mps: float, speed_mps: float) -> bool:
    """Return whether to move at all. A standing train needs more room than one that is already moving."""
    return aim_mps > (_WORTH_GOING_ON_MPS if speed_mps else _WORTH_STARTING_MPS)
