"""Gathers the declarations of events, for one board or for every controller that is installed."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache

from lineside_boards import catalogue
from lineside_boards.events import format_1
from lineside_boards.events.devices import DEVICE_EVENTS
from lineside_boards.events.service import CHANGE_EVENTS, SERVICE_EVENTS
from lineside_boards.reading import InputError
from lineside_firmware.runtime import Controller, Priority, Runtime
from lineside_firmware.runtime.events import FIRST_OUTSIDE_CODE, EventType, events_of

BOARD_EVENTS = (*events_of(Runtime), *SERVICE_EVENTS, *CHANGE_EVENTS, *DEVICE_EVENTS)
"""The events that any board may log, whatever its controllers are."""


class KnownEvents:
    """The events of a board that has these controllers. It imports no other controller until it must."""

    def __init__(self, controllers: Iterable[type[Controller]]) -> None:
        self._known = _by_name([*BOARD_EVENTS, *(each for kind in controllers for each in events_of(kind))])

    def find(self, name: str) -> EventType | None:
        """A user's controller may log one of a shipped system's alarms by name, without declaring it."""
        if name not in self._known and (system := format_1.system_of(name)):
            self._known = _by_name(events_in(catalogue.controllers_of(system))) | self._known
        return self._known.get(name)

    def has_code(self, name: str) -> bool:
        return (found := self.find(name)) is not None and found.code is not None

    def add_all_installed(self) -> None:
        """Know every controller's events, for a log that has some from controllers that are not here."""
        self._known = every_event() | self._known


@cache
def every_event() -> dict[str, EventType]:
    """Return the events of every controller that is installed, and of the board itself, by name.

    An alarm that two other packages declare differently has no title here, since either could be wrong.
    """
    ours = _by_name([*BOARD_EVENTS, *events_in(filter(catalogue.is_shipped, catalogue.controllers()))])
    theirs = list(_outside_events())
    known = _by_name(theirs)
    for each in theirs:
        if _as_alarm(each) != _as_alarm(known[each.name]):
            known[each.name] = replace(_more_urgent(known[each.name], each), title=None)
    return ours | {name: each for name, each in known.items() if name not in ours}


def rivals(controllers: Iterable[type[Controller]]) -> Iterator[str]:
    """Yield a warning for each of their alarms that another installed controller declares differently."""
    own = _by_name(each for kind in filter(_is_outside, controllers) for each in events_of(kind))
    others = _outside_events() if own else ()
    differing = (each.name for each in others if _as_alarm(own.get(each.name, each)) != _as_alarm(each))
    for name in dict.fromkeys(differing):
        yield f"another installed controller declares {name} differently, so the console gives it no title"


def _outside_events() -> Iterator[EventType]:
    return events_in(name for name in catalogue.controllers() if not catalogue.is_shipped(name))


def _more_urgent(*events: EventType) -> EventType:
    return min(events, key=lambda each: [*Priority, None].index(each.priority))


def names_around(controllers: Iterable[type[Controller]]) -> list[str]:
    """Return the names of the events of those controllers, and of the others of their shipped systems."""
    controllers = list(controllers)
    packages = (each.__module__.split(".") for each in controllers)
    systems = dict.fromkeys(names[1] for names in packages if names[0] == "lineside_firmware")
    others = events_in(kind for system in systems for kind in catalogue.controllers_of(system))
    return list(_by_name([*(each for kind in controllers for each in events_of(kind)), *others]))


def trouble_names() -> set[str]:
    """Return the name of every event that sets a trouble code."""
    return {name for name, each in every_event().items() if each.code is not None}


def events_in(types: Iterable[str]) -> Iterator[EventType]:
    """Yield the events of those types of controller, but for any that cannot be loaded here."""
    for kind in types:
        with suppress(InputError):
            yield from events_of(catalogue.controller(kind))


def clashes(controllers: Iterable[type[Controller]]) -> Iterator[str]:
    """Yield a line for each alarm of those controllers that could be taken for another."""
    seen: dict[object, EventType] = {each.name: each for each in BOARD_EVENTS}
    for controller in controllers:
        is_outside = _is_outside(controller)
        for each in events_of(controller):
            if is_outside and each.code is not None and each.code < FIRST_OUTSIDE_CODE:
                allowed = f"{FIRST_OUTSIDE_CODE:#x} or more, since the lower codes are Lineside's"
                yield f"the alarm {each.name} has the code {each.code:#08x}; allowed: {allowed}"
            elif is_outside and (format_1.system_of(each.name) or each.name in _by_name(BOARD_EVENTS)):
                yield f"{controller.__name__} declares the event {each.name}, which is one of Lineside's own"
            elif _as_alarm(seen.setdefault(each.name, each)) != _as_alarm(each):
                yield f"the event {each.name} is declared twice, and not as the same alarm"
            elif each.code is not None and (other := seen.setdefault(each.code, each)).name != each.name:
                yield f"the alarms {other.name} and {each.name} both have the code {each.code:#08x}"


def _is_outside(controller: type[Controller]) -> bool:
    bases = (base for base in controller.__mro__ if issubclass(base, Controller) and base is not Controller)
    return not any(base.__module__.startswith("lineside_firmware.") for base in bases)


def _as_alarm(event: EventType) -> tuple[object, ...]:
    return event.code, event.priority, event.title, event.ended_by


def _by_name(events: Iterable[EventType]) -> dict[str, EventType]:
    """Where two have one name, the first stands."""
    named: dict[str, EventType] = {}
    for each in events:
        named.setdefault(each.name, each)
    return named
