"""The topics and their JSON, format 1. docs/reference/telemetry.md describes it.

A reader ignores keys that are new.
"""

from typing import Annotated, Any, ClassVar, Literal, NamedTuple
from urllib.parse import quote, unquote

from pydantic import BaseModel, ConfigDict, Field

from lineside_boards import catalogue
from lineside_boards.board import Board
from lineside_boards.options.telemetry import Label, check_label
from lineside_hal.ports import EventText

MAX_TEXT = 1000
MAX_VALUE = 20_000
MAX_ALARMS = 5000
"""A state that lists this many may have left some out."""
MAX_ENDS = 1000
MAX_ARGUMENTS = 10
MAX_ARGUMENT = 100

Word = Annotated[str, Field(max_length=100)]
Text = Annotated[str, Field(max_length=MAX_TEXT)]
Count = Annotated[int, Field(ge=0, le=2**53)]
Time = Annotated[float, Field(ge=0, le=2**35)]
"""Seconds since 1970, by the board's clock."""
Value = (
    bool
    | Annotated[int, Field(ge=-(2**63), le=2**64)]
    | float
    | Annotated[str, Field(max_length=MAX_VALUE)]
    | None
)


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Message(Part):
    TOPIC: ClassVar[str]
    MAX_BYTES: ClassVar[int] = 16 << 10

    format: Literal[1]


class Port(NamedTuple):
    name: Word
    kind: Word
    vital: bool


class Fitted(Part):
    """A controller, as its board file has it."""

    type: Word
    name: Word = ""
    """Its name in the board file. A board of the first release does not give it."""
    settings: dict[str, Any] = Field(default_factory=dict)
    names: dict[Word, Word] = Field(default_factory=dict)


class About(Message):
    TOPIC = "about"
    MAX_BYTES = 1 << 20

    type: Word
    run: Word = ""
    serial: Word = ""
    version: Word = ""
    backend: Word = ""
    place: Label | None = None
    every_s: float = Field(default=1, ge=0.2, le=60)
    ports: tuple[Port, ...] = ()
    controllers: tuple[Fitted, ...] = ()


class Spread(Part):
    median: Count
    p99: Count
    worst: Count


class Timing(Part):
    period_ms: float
    overrun_ms: float
    uptime_s: float | None = None
    cycles: Count | None = None
    overruns: Count | None = None
    late_us: Spread | None = None
    took_us: Spread | None = None


class Raised(Part):
    """An alarm goes by the `id` of the event that raised it."""

    id: Word
    time: Time
    name: Word
    text: Text
    subject: Word | None = None
    """Which thing it is about, or empty. An older release gives None, and no arguments."""
    arguments: Annotated[dict[Word, Value], Field(max_length=MAX_ARGUMENTS)] = {}

    @classmethod
    def of(cls, id: str, time: float, name: str, text: str) -> "Raised":
        """Return an event's message, with all that it holds cut to fit."""
        facts = EventText.of(text)
        arguments = list(facts.arguments.items())[:MAX_ARGUMENTS]
        return Raised(
            id=id,
            time=max(0, time),
            name=fit(name, 100),
            text=fit(text, MAX_TEXT),
            subject=fit(facts.subject, 100),
            arguments={fit(key, 100): fit_value(each, MAX_ARGUMENT) for key, each in arguments},
        )


class Event(Message, Raised):
    TOPIC = "event"
    MAX_BYTES = 64 << 10

    run: Word
    number: Count
    """Its place in the queue of that run, from 1. One that waited through a restart keeps only its `id`."""
    source: Word = ""
    alarm: Literal["lasting", "momentary"] | None = None
    ends: tuple[Word, ...] = ()
    """Up to `MAX_ENDS`. The next state ends any others."""


class State(Message):
    TOPIC = "state"
    MAX_BYTES = 1 << 20

    run: Word
    time: Time
    state: Word
    timing: Timing
    values: dict[Word, Value]
    alarms: tuple[Raised, ...] = Field(default=(), max_length=MAX_ALARMS)
    oldest: Count = 1
    newest: Count = 0
    """The numbers of the events that the board can still send."""


class Status(Message):
    TOPIC = "status"

    online: bool


class Resend(Message):
    """All that a board ever reads from the broker."""

    TOPIC = "resend"

    run: Word
    first: Count
    about: bool = False
    """Whether to send that again too. A busy broker may drop even a retained message."""


def topic(prefix: str, name: str, kind: type[Message]) -> str:
    return f"{prefix}/{quote(name, safe='')}/{kind.TOPIC}"


def name_in(level: str) -> str:
    """Each name has one spelling, or a client could speak for a board from a topic that is not its own."""
    if quote(name := unquote(level), safe="") != level:
        raise ValueError("the name is not percent-encoded")
    return check_label(name)


def about(board: Board, **keys: Any) -> About:
    fitted = [
        Fitted(
            type=catalogue.type_of(each.controller),
            name=fit(name, 100),
            settings=each.params.model_dump(mode="json", exclude_unset=True, exclude_none=True),
            names=dict(each.names),
        )
        for name, each in board.controllers.items()
    ]
    ports = [Port(spec.name, spec.kind.value, spec.vital) for spec in board.specs().values()]
    return About(format=1, ports=tuple(ports), controllers=tuple(fitted), **keys)


def fit(text: str, limit: int) -> str:
    """Cut to length, and with nothing that UTF-8 cannot hold."""
    return text[:limit].encode(errors="replace").decode()


def fit_value(value: Any, limit: int = MAX_VALUE) -> Any:
    """A number that is not finite is invalid."""
    if isinstance(value, str):
        return fit(value, limit)
    return value if value is not None and abs(value) < 2**63 else None
