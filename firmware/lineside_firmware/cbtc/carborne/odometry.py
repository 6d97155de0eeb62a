"""CB-4: speed and distance from two odometers, either of which may slip, slide, stick or fall silent."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from lineside_firmware.cbtc.carborne.bus import COUNT_M, wrapped

WEAR = 0.02
"""How far a wheel's size may be from new."""
MOST_MPS2 = 2.1
"""No train changes speed faster, so a wheel that does has lost its grip."""
_GRIP_S = 1.0
"""Slide protection lets go of a wheel more often than this, which shows as another such change."""
_STUCK_M = 0.5


class Moved(NamedTuple):
    """Towards the east. Only the bounds allow for wear."""

    best_m: float
    least_m: float
    most_m: float


@dataclass
class Wheel:
    count: int | None = None
    speed_mps: float | None = None
    doubted_s: float = 0
    """For how much longer it must behave before it is believed."""
    still_m: float = 0
    """How far the other has gone since this one last counted."""
    has_failed: bool = False


class Odometry:
    def __init__(self, log: Callable[[str, str], None]) -> None:
        self._log = log
        self._wheels = [Wheel(), Wheel()]
        self.stamp: int | None = None
        self._span_s = 0.0
        self.speed_mps = self.slowest_mps = self.fastest_mps = 0.0
        """The first is signed. The others are its least and greatest magnitude."""
        self.grips = False

    def update(self, stamp: int, counts: Mapping[int, int], could_gain_mps2: float) -> Moved | None:
        """Take each wheel's newest count. `could_gain_mps2` bounds the speed while none is believed."""
        span_s = 0.0 if self.stamp is None else wrapped(stamp - self.stamp) / 1000
        if self.stamp is not None and span_s <= 0:
            return None
        runs_m = [self._turn(number, counts.get(number), span_s) for number in range(2)]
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
        return self._measure(believed, span_s) if believed else self._reckon(span_s, could_gain_mps2)

    def state(self) -> list[Any]:
        wheels = [list(vars(wheel).values()) for wheel in self._wheels]
        return [wheels, self.stamp, self._span_s, self.speed_mps, self.slowest_mps, self.fastest_mps]

    def adopt(self, state: list[Any]) -> None:
        wheels, self.stamp, self._span_s, self.speed_mps, self.slowest_mps, self.fastest_mps = state
        self._wheels = [Wheel(*each) for each in wheels]

    def _turn(self, number: int, count: int | None, span_s: float) -> float | None:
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
            wheel.doubted_s = _GRIP_S
        elif wheel.doubted_s > span_s:
            wheel.doubted_s -= span_s
        elif wheel.doubted_s:
            slack_mps = MOST_MPS2 * span_s
            is_possible = self.slowest_mps - slack_mps <= abs(wheel.speed_mps) <= self.fastest_mps + slack_mps
            wheel.doubted_s = 0 if is_possible else span_s
        return run_m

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

    def _reckon(self, span_s: float, could_gain_mps2: float) -> Moved:
        self.slowest_mps = max(0, self.slowest_mps - MOST_MPS2 * span_s)
        self.fastest_mps += could_gain_mps2 * span_s
        way = -1 if self.speed_mps < 0 else 1
        if self.speed_mps:
            self.speed_mps = way * (self.slowest_mps + self.fastest_mps) / 2
        # A train that may have stood may be going either way.
        least_mps = self.slowest_mps or -self.fastest_mps
        least_m, most_m = sorted((way * least_mps * span_s, way * self.fastest_mps * span_s))
        return Moved(self.speed_mps * span_s, least_m, most_m)
