"""The base of all six kinds of detection."""

from abc import ABC, abstractmethod
from enum import IntEnum
from typing import Annotated, NamedTuple

from lineside_firmware.runtime import Kept, Log, Part, RefusedError
from lineside_firmware.train_detection.interlocking import Demand, State
from lineside_firmware.train_detection.signals import IDLE, Input, Signal
from lineside_firmware.train_detection.unit.arrangement import Span
from lineside_firmware.train_detection.unit.head_monitor import HeadMonitor
from lineside_hal.ports import MS, Nanos

QUALIFY_NS = 1500 * MS
"""How long a section must be proved empty before it is clear (TD-30)."""


class End(IntEnum):
    """An end of a span. It indexes the span's two heads."""

    WEST = 0
    EAST = 1


class Duty(NamedTuple):
    """What a detector needs from the head at one of its ends: a signal, and the inputs to report."""

    signal: Signal = IDLE
    inputs: tuple[Input, ...] = ()


class Duties(NamedTuple):
    """The duties of the heads at both ends of a span."""

    west: Duty = Duty()
    east: Duty = Duty()


class Detector(Part, ABC):
    """Decides, for one channel, whether one span is clear."""

    duties: Annotated[Duties, Kept("duties")]
    clear_until: Annotated[Nanos, Kept("clear_until")]
    """The span is clear until this time. Only new evidence can make it later."""
    from_train: Annotated[int, Kept("from_train")]
    """The message from a train in the span, or 0."""

    def __init__(self, span: Span, west: HeadMonitor, east: HeadMonitor, log: Log) -> None:
        self.span = span
        self.duties = Duties()
        self.clear_until = 0
        self.from_train = 0
        self._heads = (west, east)
        self.log = log

    def enter_service(self) -> None:
        """Log the state in which it starts. A detector that is restored from a checkpoint does not."""

    def leave_service(self) -> None:
        """End any alarm of its own, since nothing else could."""

    @abstractmethod
    def step(self, demand: Demand, may_send: bool, now: Nanos) -> None:
        """Take the blocks that its heads have received in this cycle."""

    @abstractmethod
    def describe(self) -> str:
        """Return a few words about its levels or its count, for a maintainer."""

    def state(self, now: Nanos) -> State:
        return State.CLEAR if now < self.clear_until else State.OCCUPIED

    def check_reset(self, now: Nanos) -> None:
        """Raise `RefusedError` unless its count may be reset."""
        raise RefusedError(f"{self.span.members[0]} is a track circuit, which has no count to reset")

    def reset(self) -> None:
        """Set its count to zero. Call `check_reset` first."""
