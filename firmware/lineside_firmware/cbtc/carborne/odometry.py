"""CB-4: speed and distance from two odometers, either of which may slip, slide, stick or fall silent."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from lineside_firmware.cbtc.carborne.bus import COUNT_M, wrapped

WEAR = 0.02
"""How far a wheel's size may be from new."""
MOST_MPS2 = 2.1
"""No train changes speed faster, so a wheel that does has lost its grip."""
SLIDE, SPIN = -1, 1
_GRIP_S = 1.0
"""Slide protection lets go of a wheel more often than this, which shows as another such change."""
_STUCK_M = 0.5


class Moved(NamedTuple):
    """Towards the east. Only the bounds allow for wear."""

    best_m: float
    least_m: float
    most_m: float


class Forces(NamedTuple):
    """What may be acting on the train."""

    gain_mps2: float
    """The most by which its speed can be rising. It bounds the speed while no wheel is believed."""
    may_pull: bool = False
    may_brake: bool = False


@dataclass
class Wheel:
    count: int | None = None
    speed_mps: float | None = None
    doubted_s: float = 0
    """For how much longer it must behave before it is believed."""
    still_m: float = 0
    """How far the other has gone since this one last counted."""
    has_failed: bool = False
    slip: int = 0
    """`SLIDE` or `SPIN`, if a sudden change of its speed began the doubt."""
    has_recovered: bool = False
    """Its latest sudden change was the other way."""

    def may_still_slip(self, forces: Forces) -> bool:
        """A wheel can slip steadily for as long as the torque that broke its grip lasts."""
        has_torque = forces.may_brake if self.slip == SLIDE else self.slip == SPIN and forces.may_pull
        return has_torque and not self.has_recovered

    def believe(self) -> None:
        self.doubted_s, self.slip, self.has_recovered = 0, 0, False

    def state(self) -> list[Any]:
        slipping = [self.slip, self.has_recovered] if self.slip else []
        return [self.count, self.speed_mps, self.doubted_s, self.still_m, self.has_failed, *slipping]


class Odometry:
    def __init__(self, log: Callable[[str, str], None]) -> None:
        self._log = log
        self._wheels = [Wheel(), Wheel()]
        self.stamp: int | None = None
        self._span_s = 0.0
        self.speed_mps = self.slowest_mps = self.fastest_mps = 0.0
        """The first is signed. The others are its least and greatest magnitude."""
        self.grips = False
        self._locked_s = 0.0

    @property
    def span_s(self) -> float:
        """Between its last two readings."""
        return self._span_s

    @property
    def is_locked(self) -> bool:
        """Whether the wheels have stood still for too long, on a train that may be moving."""
        return self._locked_s >= _GRIP_S

    def update(
        self, stamp: int, counts: Mapping[int, int], forces: Forces, unseen_mps: float
    ) -> Moved | None:
        """Take each wheel's newest count. The train may have reached `unseen_mps` without showing it."""
        span_s = 0.0 if self.stamp is None else wrapped(stamp - self.stamp) / 1000
        if self.stamp is not None and span_s <= 0:
            return None
        self.fastest_mps = max(self.fastest_mps, unseen_mps)
        runs_m = [self._turn(number, counts.get(number), span_s, forces) for number in range(2)]
        self.stamp, self._span_s = stamp, span_s
        if not span_s:
            return None
        self._find_stuck(runs_m)
        believed = [
            run_m
            for run_m, wheel in zip(runs_m, self._wheels, strict=True)
            if run_m is not None and not wheel.doubted_s and wheel.still_m < _STUCK_M
        ]
        self.grips = bool(believed)
        moved = self._measure(believed, span_s) if believed else self._reckon(span_s, forces.gain_mps2)
        # A train that is slow to start under traction is given longer, by `Protection`.
        has_slid = any(wheel.slip == SLIDE for wheel in self._wheels) or not forces.may_pull
        is_still = has_slid and self.fastest_mps and not (believed or any(runs_m))
        self._locked_s = self._locked_s + span_s if is_still else 0
        return moved

    def doubt(self) -> None:
        """Believe neither wheel until it has behaved."""
        self.grips = False
        for wheel in self._wheels:
            wheel.doubted_s = _GRIP_S

    def state(self) -> list[Any]:
        wheels = [wheel.state() for wheel in self._wheels]
        return [wheels, self.stamp, self._span_s, self.speed_mps, self.slowest_mps, self.fastest_mps]

    def adopt(self, state: list[Any]) -> None:
        wheels, self.stamp, self._span_s, self.speed_mps, self.slowest_mps, self.fastest_mps = state
        self._wheels = [Wheel(*each) for each in wheels]

    def _turn(self, number: int, count: int | None, span_s: float, forces: Forces) -> float | None:
        wheel = self._wheels[number]
        before, wheel.count = wheel.count, count
        if (has_failed := count is None or wheel.still_m >= _STUCK_M) != wheel.has_failed:
            wheel.has_failed = has_failed
            if has_failed:
                self._log(
                    "odometer-failed",
                    f"odometer {number + 1}: it is {'silent' if count is None else 'stuck'}",
                )
            else:
                self._log("odometer-restored", f"odometer {number + 1}: it counts again")
        if count is None or before is None or not span_s:
            wheel.speed_mps = None
            return None
        run_m = wrapped(count - before) * COUNT_M
        was_mps, wheel.speed_mps = wheel.speed_mps, run_m / span_s
        if was_mps is not None and self._has_jumped(abs(wheel.speed_mps - was_mps), span_s):
            slip = SPIN if abs(wheel.speed_mps) > abs(was_mps) else SLIDE
            wheel.slip = wheel.slip or slip
            wheel.doubted_s, wheel.has_recovered = _GRIP_S, slip != wheel.slip
        elif wheel.doubted_s:
            self._reconsider(wheel, abs(wheel.speed_mps), span_s, forces)
        return run_m

    def _reconsider(self, wheel: Wheel, speed_mps: float, span_s: float, forces: Forces) -> None:
        """With no other wheel to agree with, one that counts nothing may be locked or stuck."""
        if not (self.grips or speed_mps):
            if self.fastest_mps:
                wheel.doubted_s = _GRIP_S
            else:
                wheel.believe()
        elif wheel.doubted_s > span_s:
            wheel.doubted_s -= span_s
        elif self._is_possible(speed_mps, span_s) and (self.grips or not wheel.may_still_slip(forces)):
            wheel.believe()
        else:
            wheel.doubted_s = span_s

    def _is_possible(self, speed_mps: float, span_s: float) -> bool:
        slack_mps = MOST_MPS2 * span_s
        return self.slowest_mps - slack_mps <= speed_mps <= self.fastest_mps + slack_mps

    def _has_jumped(self, change_mps: float, span_s: float) -> bool:
        return (
            change_mps > MOST_MPS2 * (span_s + self._span_s) / 2 + COUNT_M / span_s + COUNT_M / self._span_s
        )

    def _find_stuck(self, runs_m: list[float | None]) -> None:
        for wheel, run_m, other_m in zip(self._wheels, runs_m, runs_m[::-1], strict=True):
            if run_m:
                wheel.still_m = 0
            elif run_m is not None and other_m:
                wheel.still_m += abs(other_m)

    def _measure(self, runs_m: list[float], span_s: float) -> Moved:
        least_m, most_m = min(runs_m), max(runs_m)
        best_m = (least_m + most_m) / 2
        least_m, most_m = least_m - WEAR * abs(least_m), most_m + WEAR * abs(most_m)
        self.speed_mps = best_m / span_s
        self.slowest_mps = max(0, least_m, -most_m) / span_s
        self.fastest_mps = (max(most_m, -least_m) + COUNT_M) / span_s if any(runs_m) else 0
        return Moved(best_m, least_m, most_m)

    def _reckon(self, span_s: float, gain_mps2: float) -> Moved:
        self.slowest_mps = max(0, self.slowest_mps - MOST_MPS2 * span_s)
        self.fastest_mps += gain_mps2 * span_s
        if gain_mps2 < 0:
            # A braked wheel never outruns its train, so one that does shows a weak brake.
            turning_mps = max(abs(wheel.speed_mps or 0) for wheel in self._wheels)
            self.fastest_mps = max(self.fastest_mps, turning_mps * (1 + WEAR))
        way = -1 if self.speed_mps < 0 else 1
        if self.speed_mps:
            self.speed_mps = way * (self.slowest_mps + self.fastest_mps) / 2
        # A train that may have stood may be going either way.
        least_mps = self.slowest_mps or -self.fastest_mps
        least_m, most_m = sorted((way * least_mps * span_s, way * self.fastest_mps * span_s))
        return Moved(self.speed_mps * span_s, least_m, most_m)
