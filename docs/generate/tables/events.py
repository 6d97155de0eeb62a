"""Declared events: `events SYSTEM`, `events TYPE,TYPE`, or `events module:NAME`.

A system is named as its firmware's package is, such as `train_detection`. `NAME` is a class that declares
events, or a list of them.
"""

from generate.markdown import markdown_table
from generate.source import TableError, find
from lineside_boards import catalogue
from lineside_firmware.runtime.events import EventType, events_of

HEADINGS = ["Event", "Arguments", "Alarm", "Meaning"]


def table(source: str) -> str:
    if ":" in source:
        found = find(source)
        return events_table(events_of(found) if isinstance(found, type) else list(found))
    types = catalogue.controllers_of(source) or source.split(",")
    return events_table([each for kind in types for each in events_of(catalogue.controller(kind))])


def events_table(events: list[EventType]) -> str:
    """An event that has several sentences gets one row, with all its meanings."""
    rows = []
    for name in dict.fromkeys(each.name for each in events):
        same = [each for each in events if each.name == name]
        if not all(each.meaning for each in same):
            raise TableError(f"the event {name} has no docstring to say what it means")
        arguments = dict.fromkeys(f"`{argument}`" for each in same for argument in each.arguments)
        meanings = dict.fromkeys(each.meaning for each in same)
        rows.append([f"`{name}`", ", ".join(arguments), _as_alarm(same[0]), " ".join(meanings)])
    used = [column for column in range(len(HEADINGS)) if any(row[column] for row in rows)]
    return markdown_table([HEADINGS[each] for each in used], ([row[each] for each in used] for row in rows))


def _as_alarm(event: EventType) -> str:
    if not event.is_alarm:
        return ""
    code = "" if event.code is None else f"{event.code:06X}, "
    return f"{code}{event.priority}" + (f", until `{event.ended_by}`" if event.ended_by else "")
