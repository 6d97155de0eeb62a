"""CB-4: speed and distance from two odometers, either of which may slip, slide, stick or fall silent."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Annotated, NamedTuple

from lineside_firmware.cbtc.carborne.bus import COUNT_M, seconds_between, wrapped
from lineside_firmware.cbtc.line import EAST, WEST
from lineside_firmware.cbtc.packing import OptionalTail
from lineside_firmware.runtime import Kept, Log, Part, Phrase, Priority, alarm, event

WEAR = 0.02
"""How far a wheel's size may be from new."""
MOST_MPS2 = 2.1
"""No train changes speed faster, so a wheel that does has lost its grip."""
_GRIP_S = 1.0
"""A wheel that has slipped must behave for this long. Slide protection lets go of one more often."""
_STUCK_M = 0.5
"""A wheel is stuck once the other has gone this far without it."""


class Slip(IntEnum):
    """How a wheel has lost its grip."""

    NONE = 0
    SLIDE = -1
    """It turns more slowly than the train moves."""
    SPIN = 1
    """It turns faster than the train moves."""


class Moved(NamedTuple):
    """A distance towards the east, and its bounds. Only the bounds allow for wear."""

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
    """What is known of one odometer's wheel."""

    count: int | None = None
    speed_mps: float | None = None
    distrust_s: float = 0
    """For how much longer it must behave before it is believed."""
    still_m: float = 0
    """How far the other has gone since this one last counted."""
    has_failed: bool = False
    slip: Annotated[Slip, OptionalTail()] = Slip.NONE
    """How it slipped, if a sudden change of its speed is why it is distrusted."""
    has_recovered: bool = False
    """Its latest sudden change was the other way."""

    def may_still_slip(self, forces: Forces) -> bool:
        """Return whether the torque that broke its grip lasts, under which it can slip steadily."""
        has_torque = (
            forces.may_brake if self.slip == Slip.SLIDE else self.slip == Slip.SPIN and forces.may_pull
        )
        return has_torque and not self.has_recovered

    def believe(self) -> None:
        self.distrust_s, self.slip, self.has_recovered = 0, Slip.NONE, False


class OdometryHandover(NamedTuple):
    """What a successor inherits of the wheels. Each field is the one of that name in `Odometry`."""

    wheels: tuple[Wheel, Wheel]
    stamp: int | None
    span_s: float
    speed_mps: float
    slowest_mps: float
    fastest_mps: float


class Odometry(Part):
    """The train's speed and its bounds, from whichever of its two wheels can be believed."""

    stamp: Annotated[int | None, Kept("stamp")]
    """The odometers' clock at the last reading."""
    span_s: Annotated[float, Kept("span_s")]
    """The time between the last two readings."""
    speed_mps: Annotated[float, Kept("speed_mps")]
    """The best estimate. It is negative towards the west, whereas the two bounds have no sign."""
    slowest_mps: Annotated[float, Kept("slowest_mps")]
    fastest_mps: Annotated[float, Kept("fastest_mps")]
    grips: Annotated[bool, Kept("grips")]
    """Whether either wheel is believed."""
    _wheels: Annotated[tuple[Wheel, Wheel], Kept("wheels")]
    _locked_s: Annotated[float, Kept("locked_s")]
    """For how long both wheels have stood still, on a train that may be moving."""

    def __init__(self, log: Log) -> None:
        self.log = log
        self.stamp = None
        self.span_s = 0.0
        self.speed_mps = self.slowest_mps = self.fastest_mps = 0.0
        self.grips = False
        self._wheels = (Wheel(), Wheel())
        self._locked_s = 0.0

    @property
    def is_locked(self) -> bool:
        """Whether the wheels have stood still for too long, on a train that may be moving."""
        return self._locked_s >= _GRIP_S

    def update(
        self, stamp: int, counts: Mapping[int, int], forces: Forces, unseen_mps: float
    ) -> Moved | None:
        """Take each wheel's newest count. The train may have reached `unseen_mps` without showing it."""
        span_s = 0.0 if self.stamp is None else seconds_between(self.stamp, stamp)
        if self.stamp is not None and span_s <= 0:
            return None
        self.fastest_mps = max(self.fastest_mps, unseen_mps)
        runs_m = [self._turn(index, counts.get(index), span_s, forces) for index in range(len(self._wheels))]
        self.stamp, self.span_s = stamp, span_s
        if not span_s:
            return None
        self._find_stuck(runs_m)
        believed = [
            run_m
            for run_m, wheel in zip(runs_m, self._wheels, strict=True)
            if run_m is not None and not wheel.distrust_s and wheel.still_m < _STUCK_M
        ]
        self.grips = bool(believed)
        moved = self._measure(believed, span_s) if believed else self._reckon(span_s, forces.gain_mps2)
        # A train that is slow to start under traction is given longer, by `Protection`.
        has_slid = any(wheel.slip == Slip.SLIDE for wheel in self._wheels) or not forces.may_pull
        is_still = has_slid and self.fastest_mps and not (believed or any(runs_m))
        self._locked_s = self._locked_s + span_s if is_still else 0
        return moved

    def distrust(self) -> None:
        """Believe neither wheel until it has behaved."""
        self.grips = False
        for wheel in self._wheels:
            wheel.distrust_s = _GRIP_S

    def handover(self) -> OdometryHandover:
        return OdometryHandover(
            wheels=self._wheels,
            stamp=self.stamp,
            span_s=self.span_s,
            speed_mps=self.speed_mps,
            slowest_mps=self.slowest_mps,
            fastest_mps=self.fastest_mps,
        )

    def inherit(self, handover: OdometryHandover) -> None:
        self._wheels, self.stamp, self.span_s = handover.wheels, handover.stamp, handover.span_s
        self.speed_mps = handover.speed_mps
        self.slowest_mps, self.fastest_mps = handover.slowest_mps, handover.fastest_mps

    def _turn(self, index: int, count: int | None, span_s: float, forces: Forces) -> float | None:
        """Give one wheel its count, and return how far it has run, if that is known."""
        wheel = self._wheels[index]
        before, wheel.count = wheel.count, count
        if (has_failed := count is None or wheel.still_m >= _STUCK_M) != wheel.has_failed:
            wheel.has_failed = has_failed
            if has_failed:
                self._failed(index + 1, is_silent=count is None)
            else:
                self._restored(index + 1)
        if count is None or before is None or not span_s:
            wheel.speed_mps = None
            return None
        run_m = wrapped(count - before) * COUNT_M
        was_mps, wheel.speed_mps = wheel.speed_mps, run_m / span_s
        if was_mps is not None and self._has_jumped(abs(wheel.speed_mps - was_mps), span_s):
            slip = Slip.SPIN if abs(wheel.speed_mps) > abs(was_mps) else Slip.SLIDE
            if wheel.slip == Slip.NONE:
                wheel.slip = slip
            wheel.distrust_s, wheel.has_recovered = _GRIP_S, slip != wheel.slip
        elif wheel.distrust_s:
            self._reconsider(wheel, abs(wheel.speed_mps), span_s, forces)
        return run_m

    def _reconsider(self, wheel: Wheel, speed_mps: float, span_s: float, forces: Forces) -> None:
        """Believe a distrusted wheel again, if it has behaved for long enough."""
        if not (self.grips or speed_mps):
            # With no other wheel to agree with, one that counts nothing may be locked or stuck.
            if self.fastest_mps:
                wheel.distrust_s = _GRIP_S
            else:
                wheel.believe()
        elif wheel.distrust_s > span_s:
            wheel.distrust_s -= span_s
        elif self._is_possible(speed_mps, span_s) and (self.grips or not wheel.may_still_slip(forces)):
            wheel.believe()
        else:
            wheel.distrust_s = span_s

    def _is_possible(self, speed_mps: float, span_s: float) -> bool:
        """Return whether the train could have that speed now."""
        slack_mps = MOST_MPS2 * span_s
        return self.slowest_mps - slack_mps <= speed_mps <= self.fastest_mps + slack_mps

    def _has_jumped(self, change_mps: float, span_s: float) -> bool:
        """Return whether no train could change its speed so much, even with a count's error in each span."""
        return change_mps > MOST_MPS2 * (span_s + self.span_s) / 2 + COUNT_M / span_s + COUNT_M / self.span_s

    def _find_stuck(self, runs_m: list[float | None]) -> None:
        for wheel, run_m, other_m in zip(self._wheels, runs_m, runs_m[::-1], strict=True):
            if run_m:
                wheel.still_m = 0
            elif run_m is not None and other_m:
                wheel.still_m += abs(other_m)

    def _measure(self, runs_m: list[float], span_s: float) -> Moved:
        """Take the speed and the distance from the runs of the wheels that are believed."""
        least_m, most_m = min(runs_m), max(runs_m)
        best_m = (least_m + most_m) / 2
        least_m, most_m = least_m - WEAR * abs(least_m), most_m + WEAR * abs(most_m)
        self.speed_mps = best_m / span_s
        self.slowest_mps = max(0, least_m, -most_m) / span_s
        self.fastest_mps = (max(most_m, -least_m) + COUNT_M) / span_s if any(runs_m) else 0
        return Moved(best_m, least_m, most_m)

    def _reckon(self, span_s: float, gain_mps2: float) -> Moved:
        """Bound the speed and the distance by what the train can do, since neither wheel is believed."""
        self.slowest_mps = max(0, self.slowest_mps - MOST_MPS2 * span_s)
        self.fastest_mps += gain_mps2 * span_s
        if gain_mps2 < 0:
            # A braked wheel never outruns its train, so one that does shows a weak brake.
            turning_mps = max(abs(wheel.speed_mps or 0) for wheel in self._wheels)
            self.fastest_mps = max(self.fastest_mps, turning_mps * (1 + WEAR))
        direction = WEST if self.speed_mps < 0 else EAST
        if self.speed_mps:
            self.speed_mps = direction * (self.slowest_mps + self.fastest_mps) / 2
        # A train that may have stood may be going either way.
        least_mps = self.slowest_mps or -self.fastest_mps
        least_m, most_m = sorted((direction * least_mps * span_s, direction * self.fastest_mps * span_s))
        return Moved(self.speed_mps * span_s, least_m, most_m)

    @alarm(
        "odometer-failed",
        code=0x400008,
        priority=Priority.MEDIUM,
        title=Phrase("An odometer has failed", "Fallo de un odómetro"),
        subject="odometer {odometer}",
        ended_by="odometer-restored",
    )
    def _failed(self, odometer: int, is_silent: bool) -> str:
        """One odometer is silent or stuck. The train goes on with the other."""
        return f"odometer {odometer}: it is {'silent' if is_silent else 'stuck'}"

    @event("odometer-restored", subject="odometer {odometer}")
    def _restored(self, odometer: int) -> str:
        """An odometer that had failed counts again."""
        return f"odometer {odometer}: it counts again"
