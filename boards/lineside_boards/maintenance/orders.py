"""What passes between the loop's process and the service's."""

from collections.abc import Mapping
from enum import Enum, auto
from typing import NamedTuple

from lineside_boards.recorder.tap import Record
from lineside_firmware.runtime import Event
from lineside_hal.ports import Nanos

SOURCE = "maintenance"
"""Of the events that either logs about the service."""


class Force(NamedTuple):
    """To the loop: all the outputs that are to be forced now. With none, the force ends."""

    number: int
    """It is the same in each order of one force, and higher for a later force."""
    values: Mapping[str, float]
    duration_ns: Nanos = 0
    """From when the loop first drives them. Only the first order of a force sets it."""
    lease_end: Nanos = 0
    """On the computer's monotonic clock. The force ends then, unless another order has come."""
    cause: str = ""
    """Why it ends, if there are no values."""


class ForceEnd(NamedTuple):
    """From the loop: the latest force that has ended, or that it would not begin."""

    number: int = 0
    cause: str = ""
    is_time_up: bool = False


class Examination(NamedTuple):
    """From the loop: what its controllers have found wrong, since the order with that number."""

    number: int = 0
    is_complete: bool = False
    """Whether the verdict is in: they have been watched for long enough, or they cannot run."""
    is_abandoned: bool = False
    watched_ns: Nanos = 0
    faults: tuple[str, ...] = ()
    unjudged: tuple[str, ...] = ()
    """The alarms that a healthy board could raise too, while its outputs are held."""


class Batch(NamedTuple):
    """From the loop."""

    records: list[Record]
    events: list[Event]
    sent_at: Nanos | None
    """On the computer's monotonic clock. None while older records are still being caught up on."""
    skew_ns: Nanos = 0
    """That clock less the loop's, which in the simulator starts from zero."""
    kept: dict[str, str] | None = None
    """What each port for commands keeps. Only a service that replaces another is told, in its first batch."""
    unproved: tuple[str, ...] = ()
    """The outputs that are read back, and that are not seen to be safe now."""
    force_end: ForceEnd = ForceEnd()
    examination: Examination = Examination()
    has_had_bulk: bool = False
    """Whether anything has ever come in at a port that is not recorded."""


class Order(Enum):
    """To the loop. Each goes with one detail."""

    MODE = auto()
    CHECKPOINT = auto()
    SHOW = auto()
    RESTART = auto()
    TELL_LAUNCHER = auto()
    COMMAND = auto()
    FORCE = auto()
    EXAMINE = auto()
    """The examination's number, or None to end it."""
    TAKEN = auto()
    """How many more batches the service has taken, which shows that it has not hung."""
