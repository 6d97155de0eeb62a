"""Events and alarms. Each is declared once, on the method that gives its sentence."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from enum import Enum, StrEnum
from functools import partial
from string import Formatter
from typing import Any, Concatenate, Generic, NamedTuple, ParamSpec, Self, overload

from lineside_firmware.runtime.part import Log, Part, declared_on, parts_of
from lineside_hal.ports import Argument, EventText, Nanos

Arguments = ParamSpec("Arguments")

MAX_CODE = 0xFFFFFE
"""A trouble code has three bytes, and ISO 14229 uses the highest value to mean all of them."""
FIRST_OUTSIDE_CODE = 0x800000
"""The trouble codes from here up are for other packages, and Lineside will never use them."""


class Priority(StrEnum):
    """How soon an operator must act on an alarm."""

    HIGH = "high"
    """At once: safety is in question, or trains are being stopped."""
    MEDIUM = "medium"
    """Soon: service goes on, but something that it relies on is lost."""
    LOW = "low"
    """When there is time."""


class Phrase(NamedTuple):
    """A few words for the console, in English and, if they are given, in Spanish."""

    en: str
    es: str = ""

    def in_language(self, language: str) -> str:
        return self.es if language == "es" and self.es else self.en


class Event(NamedTuple):
    """One line of a board's log. `name` is for programs, and `text` for people."""

    at: Nanos
    source: str
    name: str
    text: str

    @property
    def subject(self) -> str:
        """Which thing it is about, where its source watches several. It is otherwise empty."""
        return EventText.of(self.text).subject

    @property
    def arguments(self) -> Mapping[str, Argument]:
        """The values that its sentence was made from, by name."""
        return EventText.of(self.text).arguments


def reworded(text: str, sentence: str) -> str:
    """Return `sentence`, with whatever facts `text` carries."""
    return EventText(sentence, text.subject, text.arguments) if isinstance(text, EventText) else sentence


def log_within(log: Log, place: str, prefix: str, **arguments: Argument) -> Log:
    """Return a log for one of several like parts, such as a band or a channel.

    `prefix` begins each sentence. `place` begins each subject, which keeps the parts' alarms apart.
    """

    def log_there(name: str, text: str) -> None:
        facts = EventText.of(text)
        subject = ", ".join(filter(None, (place, facts.subject)))
        log(name, EventText(prefix + text, subject, {**arguments, **facts.arguments}))

    return log_there


@dataclass(frozen=True)
class EventType:
    """What is known of an event before it happens. It is an alarm if it has a priority."""

    name: str
    meaning: str = ""
    """A sentence or two for the manual."""
    subject: str = ""
    """A template over its arguments, such as `{repeater}`, where several can be active at once."""
    arguments: tuple[str, ...] = ()
    priority: Priority | None = None
    code: int | None = None
    """Its trouble code, which never changes its meaning. An alarm without one is a call for help."""
    title: Phrase | None = None
    """What the console calls the alarm."""
    ended_by: str | None = None
    """The event that ends the alarm. Without one, the alarm is a moment and not a state."""

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and re.fullmatch("[a-z][a-z0-9-]{0,63}", self.name)):
            raise TypeError(
                f"an event is named {self.name!r}; allowed: lower-case letters, digits and hyphens, "
                'as in @event("pump-running")'
            )
        if self.code is not None and not (isinstance(self.code, int) and 0 < self.code <= MAX_CODE):
            found = f"{self.code:#x}" if isinstance(self.code, int) else repr(self.code)
            raise TypeError(
                f"the alarm {self.name} has the code {found}; allowed: a number up to {MAX_CODE:#x}, "
                f"and from {FIRST_OUTSIDE_CODE:#x} outside Lineside"
            )
        if not isinstance(self.title, Phrase | None):
            raise TypeError(f"the alarm {self.name} has the title {self.title!r}; allowed: text, or a Phrase")
        if not isinstance(self.ended_by, str | None) or self.ended_by == self.name:
            raise TypeError(
                f"the alarm {self.name} is ended by {self.ended_by!r}; allowed: the name of one other event"
            )

    @property
    def is_alarm(self) -> bool:
        return self.priority is not None


class EventMethod(Generic[Arguments]):
    """A method that `event` or `alarm` has marked. Calling it logs the event."""

    def __init__(self, declared: EventType, sentence: Callable[Concatenate[Any, Arguments], str]) -> None:
        self._sentence, self._signature = sentence, inspect.signature(sentence)
        names = tuple(self._signature.parameters)[1:]
        self.declared = replace(declared, meaning=inspect.getdoc(sentence) or "", arguments=names)
        for _, used, _, _ in Formatter().parse(declared.subject):
            if used is not None and used not in names:
                raise TypeError(
                    f"the subject of {declared.name} uses {used!r}, which is not an argument of it"
                )
        if declared.subject and "{" not in declared.subject:
            raise TypeError(
                f'the subject of {declared.name} must name an argument in braces, as in "{{pump}}"'
            )

    @overload
    def __get__(self, part: None, owner: type) -> Self: ...

    @overload
    def __get__(self, part: Part, owner: type) -> Callable[Arguments, None]: ...

    def __get__(self, part: Part | None, owner: type) -> Any:
        return self if part is None else partial(self._log, part)

    def _log(self, part: Part, /, *values: Any, **named: Any) -> None:
        call = self._signature.bind(part, *values, **named)
        call.apply_defaults()
        arguments = {name: _plain(call.arguments[name]) for name in self.declared.arguments}
        name, subject = self.declared.name, ""
        try:
            subject = self.declared.subject.format(**arguments)
            sentence = self._sentence(part, *values, **named)
            if not isinstance(sentence, str):
                raise TypeError(f"the event {name} gave {sentence!r} in place of its sentence")
        except Exception:
            # The error will trip the board, but what was being reported must not be lost.
            part.log(
                name, EventText(f"its sentence failed; its arguments are {arguments}", subject, arguments)
            )
            raise
        part.log(name, EventText(sentence, subject, arguments))


class EventMark:
    """What `event` and `alarm` return. One can mark several methods, if an alarm has several sentences."""

    def __init__(self, declared: EventType) -> None:
        self.declared = declared

    def __call__(self, sentence: Callable[Concatenate[Any, Arguments], str]) -> EventMethod[Arguments]:
        return EventMethod(self.declared, sentence)


def event(name: str, *, subject: str = "") -> EventMark:
    """Declare an event, on a method that takes its arguments and returns its sentence.

    The method's docstring is the event's meaning in the manual.
    An event that ends an alarm must give the same `subject` as the alarm does.
    """
    return EventMark(EventType(name, subject=subject))


def alarm(
    name: str,
    *,
    code: int | None,
    priority: Priority,
    title: Phrase | str,
    subject: str = "",
    ended_by: str | None = None,
) -> EventMark:
    """Declare an event that an operator must see. `EventType` says what each key means."""
    title = Phrase(title) if isinstance(title, str) else title
    if code is None and ended_by is not None:
        raise TypeError(f"the alarm {name} lasts until {ended_by}, and so it needs a trouble code")
    return EventMark(
        EventType(
            name, subject=subject, priority=Priority(priority), code=code, title=title, ended_by=ended_by
        )
    )


def events_of(owner: type) -> list[EventType]:
    """Return every event that a controller and its parts declare."""
    methods = (method for part in parts_of(owner) for method in declared_on(part, EventMethod))
    events = list(dict.fromkeys(method.declared for method in methods))
    for raised in (each for each in events if each.ended_by is not None):
        endings = [each for each in events if each.name == raised.ended_by]
        if not endings:
            raise TypeError(f"{owner.__name__} declares no event {raised.ended_by}, which ends {raised.name}")
        if any(bool(each.subject) != bool(raised.subject) for each in endings):
            raise TypeError(f"{raised.name} and {raised.ended_by} must both have a subject, or neither")
    return events


def _plain(value: object) -> Argument:
    """Return a value that JSON can hold."""
    if isinstance(value, Enum):
        value = value.value
    return value if value is None or isinstance(value, bool | int | float) else str(value)
