"""The base of every controller."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, NamedTuple

from pydantic import BaseModel, ConfigDict

from lineside_firmware.runtime.events import Event
from lineside_firmware.runtime.part import Log, Part
from lineside_hal.ports import Nanos


class Params(BaseModel):
    """A controller's settings. Bound each field with `pydantic.Field`."""

    model_config = ConfigDict(strict=True, extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    def needs(self) -> Iterable[str]:
        """The board's optional ports that these settings cannot work without."""
        return ()


class Derived:
    """The base of a large table that `start` works out and nothing changes. The recorder does not copy it."""


class Context(NamedTuple):
    """The two things that a controller may ask of the runtime."""

    wake_at: Callable[[Nanos], None]
    log: Log


class AlarmDelays(NamedTuple):
    """How long after its start a controller may take to raise an alarm for a fault that was there already."""

    inputs_s: float = 0
    """For an input that is wrong."""
    answers_s: float = 0
    """For a partner or equipment that does not answer its outputs. Only a board in service can show that."""


class Controller(Part, ABC):
    """Plain logic: it never sleeps, blocks, reads a clock or knows its back end.

    A subclass annotates `ports` with a dataclass of ports, and `params` with a `Params` class. It declares
    its state with `Kept`, its events with `event` and `alarm`, and its commands with `command`.
    After any trip the runtime makes a new instance, so no old state is trusted.
    """

    ports: Any
    params: Params
    needs_proof: ClassVar[Mapping[str, str]] = {}
    """The inputs that another controller should prove, each with the warning for a board that reads a pin."""
    RUNS_UNWIRED: ClassVar[bool] = False
    """Whether a board of such controllers may pass its self-test although no input has ever left 0."""
    STATE_VERSION: ClassVar[int | None] = None
    """The version of the state that it declares, from 1. With None, the recorder copies all that it holds."""

    def __init__(self, ports: Any, params: Params, context: Context) -> None:
        self.ports = ports
        self.params = params
        self.wake_at = context.wake_at
        """Ask for a cycle by this time. A request lasts one cycle, so repeat it in each step."""
        self.log = context.log
        """Record an event that is not declared: its name, then a sentence."""

    def start(self, now: Nanos) -> None:
        """Set up state. The first `step` follows in the same cycle."""

    @abstractmethod
    def step(self, now: Nanos) -> None:
        """Read the inputs and set the outputs."""

    @classmethod
    def alarm_delays(cls, params: Any) -> AlarmDelays | None:
        """Return how long a self-test must watch it with those settings. None means that it does not say."""
        return None

    def is_due_to_held_outputs(self, alarm: Event) -> bool:
        """Return whether a healthy board could raise that alarm just because it drives and sends nothing."""
        return False

    def standing_faults(self) -> Iterable[str]:
        """Return what is still wrong, although its alarm was only a moment and so is not active."""
        return ()

    @classmethod
    def upgrade_state(cls, saved: dict[str, Any], version: int) -> dict[str, Any]:
        """Return a state of that version as the next version stores it. A field that is new needs nothing."""
        return saved
