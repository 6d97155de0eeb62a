"""The axle counter (TD-16)."""

from collections.abc import Callable

from lineside_firmware.blocks import RefusedError
from lineside_firmware.train_detection.circuits.interface import HOLD
from lineside_firmware.train_detection.interlocking import Demand, State
from lineside_firmware.train_detection.signals import SAMPLE_NS, WHEELS, Signal
from lineside_firmware.train_detection.unit.arrangement import Span
from lineside_firmware.train_detection.unit.detector import QUALIFY_NS, Detector, End
from lineside_firmware.train_detection.unit.head_watch import Block, HeadWatch
from lineside_firmware.train_detection.unit.wheels import STEPS_PER_AXLE, SensorError, WheelSensors
from lineside_hal.ports import Nanos

_HOLD_NS = HOLD * SAMPLE_NS


class AxleCounter(Detector):
    """It starts disturbed, since it cannot know what is already in the section."""

    def __init__(self, span: Span, west: HeadWatch, east: HeadWatch, log: Callable[[str, str], None]) -> None:
        super().__init__(span, west, east, log)
        end = End(Signal(span.id, span.kind, span.set), WHEELS)
        self.ends = (end, end)
        self._sensors = (WheelSensors(), WheelSensors())
        self._watched_to = [0, 0]
        """For each end, the time of its last sound block."""
        self._steps = 0
        self._last_was_in = False
        self._empty_since: Nanos | None = None
        self._is_disturbed = False
        self._disturb("nothing has been counted yet")

    @property
    def axles(self) -> int:
        return -(-self._steps // STEPS_PER_AXLE)

    def step(self, demand: Demand, may_send: bool, now: Nanos) -> None:
        if 0 < self.clear_until <= now:
            self._empty_since = None
        for end, head in enumerate(self._heads):
            for block in head.blocks:
                self._count(end, block)
        watched_to = min(self._watched_to)
        if self._is_disturbed or self._steps:
            self._empty_since = None
        elif self._empty_since is None:
            self._empty_since = now
        is_clear = self._empty_since is not None and watched_to - self._empty_since >= QUALIFY_NS
        self.clear_until = watched_to + _HOLD_NS if is_clear else 0

    def state(self, now: Nanos) -> State:
        return State.DISTURBED if self._is_disturbed else super().state(now)

    def describe(self) -> str:
        return "it needs a reset" if self._is_disturbed else f"{self.axles} axles"

    def check_reset(self, now: Nanos) -> None:
        if now >= min(self._watched_to) + _HOLD_NS:
            raise RefusedError("the wheel sensors at both ends must be working first")
        if any(sensors.phase for sensors in self._sensors):
            raise RefusedError("a wheel is standing on a sensor")
        if self._last_was_in:
            raise RefusedError("the last axle counted went in, so a train may be there; run one through")

    def reset(self) -> None:
        self._steps, self._is_disturbed = 0, False
        self._log("count-restored", "the count is reset to zero")

    def _count(self, end: int, block: Block) -> None:
        place = (self.span.west, self.span.east)[end]
        try:
            if not (block.follows and all(each in block.samples for each in WHEELS)):
                raise SensorError("some samples were lost, or not proved")
            steps = self._sensors[end].steps(*(block.samples[each] for each in WHEELS))
        except SensorError as error:
            self._watched_to[end] = 0
            self._disturb(f"at {place}, {error}")
            return
        self._watched_to[end] = block.at
        for step in steps:
            inwards = -step if end else step
            self._steps, self._last_was_in, self._empty_since = self._steps + inwards, inwards > 0, None
            if self._steps < 0:
                self._disturb(f"at {place}, more axles left than had entered")

    def _disturb(self, reason: str) -> None:
        if not self._is_disturbed:
            self._is_disturbed = True
            self._log("count-disturbed", reason)
