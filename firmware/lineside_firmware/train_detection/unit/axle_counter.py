"""The axle counter (TD-16)."""

from typing import Annotated

from lineside_firmware.runtime import Kept, Log, Phrase, Priority, RefusedError, alarm, event
from lineside_firmware.train_detection.circuits.interface import HOLD
from lineside_firmware.train_detection.interlocking import Demand, State
from lineside_firmware.train_detection.signals import SAMPLE_NS, WHEELS, Signal
from lineside_firmware.train_detection.unit.arrangement import Span
from lineside_firmware.train_detection.unit.detector import QUALIFY_NS, Detector, Duties, Duty, End
from lineside_firmware.train_detection.unit.head_monitor import Block, HeadMonitor
from lineside_firmware.train_detection.unit.wheels import STEPS_PER_AXLE, SensorError, WheelSensors
from lineside_hal.ports import Nanos

_HOLD_NS = HOLD * SAMPLE_NS
_ENDS = tuple(End)

_DISTURBED = alarm(
    "count-disturbed",
    code=0x300002,
    priority=Priority.HIGH,
    title=Phrase("An axle count is disturbed", "Cuenta de ejes perturbada"),
    ended_by="count-restored",
)
_RESTORED = event("count-restored")


class AxleCounter(Detector):
    """Counts axles into and out of a span. It starts disturbed, as it cannot know what is already there."""

    _sensors: Annotated[list[WheelSensors], Kept("sensors")]
    _proved_at: Annotated[list[Nanos], Kept("proved_at")]
    """For each end, the time of its last block, or 0 if that block could not be trusted."""
    _steps: Annotated[int, Kept("steps")]
    """The steps that wheels have made inwards, less those outwards."""
    _last_step_was_in: Annotated[bool, Kept("last_step_was_in")]
    _empty_since: Annotated[Nanos | None, Kept("empty_since")]
    _is_disturbed: Annotated[bool, Kept("is_disturbed")]

    def __init__(self, span: Span, west: HeadMonitor, east: HeadMonitor, log: Log) -> None:
        super().__init__(span, west, east, log)
        duty = Duty(Signal(span.id, span.kind, span.set), WHEELS)
        self.duties = Duties(duty, duty)
        self._sensors = [WheelSensors(), WheelSensors()]
        self._proved_at = [0, 0]
        self._steps = 0
        self._last_step_was_in = False
        self._empty_since = None
        self._is_disturbed = True

    @property
    def axles(self) -> int:
        """How many axles are in the span. One that is partly in is counted."""
        return -(-self._steps // STEPS_PER_AXLE)

    def enter_service(self) -> None:
        self._starts_disturbed()

    def leave_service(self) -> None:
        if self._is_disturbed:
            self._count_not_needed()

    def step(self, demand: Demand, may_send: bool, now: Nanos) -> None:
        if 0 < self.clear_until <= now:
            # A clear state that has lapsed must be earned again from the beginning.
            self._empty_since = None
        for end in _ENDS:
            for block in self._heads[end].blocks:
                self._count(end, block)
        proved_at = min(self._proved_at)
        if self._is_disturbed or self._steps:
            self._empty_since = None
        elif self._empty_since is None:
            self._empty_since = now
        is_clear = self._empty_since is not None and proved_at - self._empty_since >= QUALIFY_NS
        self.clear_until = proved_at + _HOLD_NS if is_clear else 0

    def state(self, now: Nanos) -> State:
        return State.DISTURBED if self._is_disturbed else super().state(now)

    def describe(self) -> str:
        return "it needs a reset" if self._is_disturbed else f"{self.axles} axles"

    def check_reset(self, now: Nanos) -> None:
        if now >= min(self._proved_at) + _HOLD_NS:
            raise RefusedError("the wheel sensors at both ends must be working first")
        if any(sensors.phase for sensors in self._sensors):
            raise RefusedError("a wheel is standing on a sensor")
        if self._last_step_was_in:
            raise RefusedError("the last axle counted went in, so a train may be there; run one through")

    def reset(self) -> None:
        self._steps, self._is_disturbed = 0, False
        self._count_reset()

    def _count(self, end: End, block: Block) -> None:
        try:
            if not (block.follows and all(each in block.samples for each in WHEELS)):
                raise SensorError("some samples were lost, or not proved")
            eastward_steps = self._sensors[end].steps(*(block.samples[each] for each in WHEELS))
        except SensorError as error:
            self._proved_at[end] = 0
            self._disturb(end, str(error))
            return
        self._proved_at[end] = block.at
        for step in eastward_steps:
            inwards = step if end is End.WEST else -step
            self._steps += inwards
            self._last_step_was_in = inwards > 0
            self._empty_since = None
            if self._steps < 0:
                self._disturb(end, "more axles left than had entered")

    def _disturb(self, end: End, reason: str) -> None:
        if not self._is_disturbed:
            self._is_disturbed = True
            self._count_disturbed(self.span.west if end is End.WEST else self.span.east, reason)

    @_DISTURBED
    def _starts_disturbed(self) -> str:
        """An axle counter has started, and needs a reset."""
        return "nothing has been counted yet"

    @_DISTURBED
    def _count_disturbed(self, head: str, reason: str) -> str:
        """An axle counter has lost its count, by a lost block, a faulty sensor or a count below zero."""
        return f"at {head}, {reason}"

    @_RESTORED
    def _count_reset(self) -> str:
        """An operator has reset an axle counter to zero."""
        return "the count is reset to zero"

    @_RESTORED
    def _count_not_needed(self) -> str:
        """A command has taken a disturbed axle counter out of use, by a change of kind or a merge."""
        return "its axle counter is no longer in use"
