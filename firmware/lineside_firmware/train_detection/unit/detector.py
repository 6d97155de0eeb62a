"""The one interface behind which all six kinds of detection stand."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from lineside_firmware.blocks import RefusedError
from lineside_firmware.train_detection.interlocking import Demand, State
from lineside_firmware.train_detection.signals import IDLE, Input, Signal
from lineside_firmware.train_detection.unit.arrangement import Span
from lineside_firmware.train_detection.unit.head_watch import HeadWatch
from lineside_hal.ports import MS, Nanos

QUALIFY_NS = 1500 * MS


class End(NamedTuple):
    """What a detector needs of the head at one of its ends."""

    signal: Signal = IDLE
    inputs: tuple[Input, ...] = ()


class Detector(ABC):
    """One channel's judgement of one span."""

    def __init__(self, span: Span, west: HeadWatch, east: HeadWatch, log: Callable[[str, str], None]) -> None:
        self.span = span
        self.ends = (End(), End())
        """West, then east."""
        self.clear_until: Nanos = 0
        """Clear is a promise with an end, which only new evidence moves."""
        self.from_train = 0
        self._heads = (west, east)
        self._log = log

    @abstractmethod
    def step(self, demand: Demand, may_send: bool, now: Nanos) -> None: ...

    @abstractmethod
    def describe(self) -> str:
        """For a maintainer."""

    def state(self, now: Nanos) -> State:
        return State.CLEAR if now < self.clear_until else State.OCCUPIED

    def check_reset(self, now: Nanos) -> None:
        raise RefusedError(f"{self.span.members[0]} is a track circuit, which has no count to reset")

    def reset(self) -> None:  # noqa: B027 - only a count can be reset
        """Call it only after `check_reset`."""
