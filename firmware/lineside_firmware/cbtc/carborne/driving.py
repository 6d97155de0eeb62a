"""CB-6: the effort that keeps under the envelope, and stops on the mark. Nothing here is vital."""

import math
from dataclasses import dataclass

from lineside_firmware.cbtc.carborne.envelope import Envelope, Slow
from lineside_firmware.cbtc.carborne.odometry import WEAR
from lineside_firmware.cbtc.line import Graph

_LAG_S = 0.5
"""From a reading to the effect of the effort that it leads to."""
_GAIN_PER_S = 0.7
_JERK_MPS3 = 1.2
_UNDER_LIMIT_MPS = 0.55
_BRAKE_SHARE = 0.75
"""Of the full service brake. The rest is for gradients and for catching up."""
_EASE_MPS = 0.25
"""The braking eases off over about the last of this much speed."""
HOLD = -0.6
ARRIVED_M = 0.25
_WORTH_STARTING_MPS = 0.8


@dataclass
class Driver:
    demand_mps2: float = 0
    felt_mps2: float = 0
    """The demand, as the train's lag lets it through."""
    bias_mps2: float = 0
    """What the train gives beyond the demand."""
    speed_mps: float = 0

    def rest(self) -> float:
        self.demand_mps2 = self.felt_mps2 = self.speed_mps = self.bias_mps2 = 0
        return HOLD

    def effort(
        self,
        wanted_mps2: float,
        speed_mps: float,
        span_s: float,
        push_mps2: float,
        pull_mps2: float,
        brake_mps2: float,
    ) -> float:
        """`push_mps2` is gravity's, and the last two are the train's full traction and service brake."""
        if span_s:
            before_mps2 = self.felt_mps2
            self.felt_mps2 += (self.demand_mps2 - self.felt_mps2) * (1 - math.exp(-span_s / (_LAG_S - 0.1)))
            if speed_mps > 1:
                beyond_mps2 = (speed_mps - self.speed_mps) / span_s - (before_mps2 + self.felt_mps2) / 2
                self.bias_mps2 += (min(max(beyond_mps2, -0.3), 0.3) - self.bias_mps2) * min(1, span_s / 2.5)
            self.speed_mps = speed_mps
        wanted_mps2 = min(wanted_mps2 - self.bias_mps2, self.demand_mps2 + _JERK_MPS3 * span_s)
        force_mps2 = min(max(wanted_mps2 - push_mps2, -brake_mps2), pull_mps2)
        self.demand_mps2 = force_mps2 + push_mps2
        return force_mps2 / (pull_mps2 if force_mps2 > 0 else brake_mps2)

    def soon(self, speed_mps: float) -> tuple[float, float]:
        """Its speed when the next effort takes effect, and how far it will have gone."""
        expected_mps2 = (self.felt_mps2 + self.demand_mps2) / 2 + self.bias_mps2
        then_mps = max(0, speed_mps + expected_mps2 * _LAG_S)
        return then_mps, (speed_mps + expected_mps2 * 0.1 + then_mps) / 2 * (_LAG_S - 0.1)


def for_limits(
    graph: Graph,
    envelope: Envelope,
    behind: float,
    ahead: float,
    energy: float,
    speed_mps: float,
    top_mps: float,
) -> tuple[float, float]:
    """The acceleration that keeps it clear of the emergency brake, and the speed that it aims at."""
    stock = graph.stock
    brake_mps2 = min(_BRAKE_SHARE * stock.service_brake_mps2, 0.87 * stock.emergency_brake_mps2)

    def under(limit_mps: float) -> float:
        return (limit_mps - envelope.rise_mps(0.85 * limit_mps) - _UNDER_LIMIT_MPS) / (1 + 1.5 * WEAR)

    def within_curve(target: Slow) -> tuple[float, float]:
        """The speed that stays under the emergency brake's curve, and the rate at which that speed falls."""
        late_s = stock.reaction_s + 0.3
        curve_mps = envelope.curve_mps(target, ahead + 0.5, energy, speed_mps, brake_mps2, late_s)
        return curve_mps / (1 + 1.5 * WEAR), brake_mps2 * speed_mps / (speed_mps + 2 * late_s)

    aims = [(min(top_mps, under(stock.max_kmh / 3.6)), 0.0)]
    for slow in envelope.slows:
        if slow.end >= behind:
            aim_mps, rate_mps2 = under(slow.speed_mps), brake_mps2 - graph.profile.steepest_mps2 / 2
            room_m = slow.start - ahead - slow.speed_mps * (stock.reaction_s + 1)
            aims.append(
                (math.sqrt(aim_mps**2 + 2 * rate_mps2 * room_m), rate_mps2) if room_m > 0 else (aim_mps, 0.0)
            )
            if room_m > 0:
                aims.append(max(within_curve(slow), (aim_mps, 0.0)))
    if envelope.end is not None:
        aims.append(within_curve(envelope.end))
    wanted_mps2 = min(
        [
            _GAIN_PER_S * (aim_mps - speed_mps) - rate * min(1, speed_mps / max(aim_mps, 0.1))
            for aim_mps, rate in aims
        ]
    )
    return wanted_mps2, min(aims)[0]


def for_stop(graph: Graph, to_go_m: float, speed_mps: float) -> float:
    """The acceleration that stops it after that distance."""
    rate_mps2 = _BRAKE_SHARE * graph.stock.service_brake_mps2
    if to_go_m <= 0.01:
        return -max(0.5, min(2, speed_mps))
    aim_mps = math.sqrt(2 * rate_mps2 * to_go_m + _EASE_MPS**2) - _EASE_MPS
    gain_per_s = max(_GAIN_PER_S, min(2, 2 * rate_mps2 / (aim_mps + _EASE_MPS)))
    return gain_per_s * (aim_mps - speed_mps) - rate_mps2 * speed_mps / (aim_mps + _EASE_MPS)


def is_worth_moving(aim_mps: float, speed_mps: float) -> bool:
    return aim_mps > (0.25 if speed_mps else _WORTH_STARTING_MPS)
