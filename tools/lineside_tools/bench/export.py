"""A recording as CSV, for a spreadsheet, or as VCD, for a waveform viewer."""

import csv
import heapq
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from typing import NamedTuple, TextIO

from lineside_boards.recorder.reading import Head, Logged, Segment
from lineside_boards.recorder.tap import FORCED, LOST, VITAL
from lineside_boards.recorder.values import Value
from lineside_hal.ports import MS, Nanos
from lineside_hal.spec import ITEM_INPUTS, Kind
from lineside_hil.output import vcd
from lineside_hil.simulation.trace import Shape, shape_of, worded
from lineside_tools.bench.selection import Windows, matches
from lineside_tools.onboard.changes import as_cell, milliseconds

COLUMNS = ("run", "t_ms", "time", "kind", "source", "name", "value")

_Change = tuple[Nanos, str, str, Value]
"""When, whether of an input or an output, the port, and its value."""


class Row(NamedTuple):
    """One row of an export: an event, or a change of a port."""

    run: int
    at: Nanos
    wall_ms: int
    kind: str
    source: str
    name: str
    value: Value


def local_time(wall_ms: int) -> datetime:
    return datetime.fromtimestamp(wall_ms / 1000, UTC).astimezone()


def port_rows(segments: Iterable[Segment], windows: Windows, signals: Sequence[str]) -> Iterator[Row]:
    """Yield each port's value as the window opens, and then its changes."""
    shown: dict[tuple[int, str], Value] = {}
    for segment in segments:
        head, run = segment.head(), segment.run
        wanted = {name for name in head.ports if matches(name, signals)}
        levels = {name for name in wanted if shape_of(head.ports[name]) is not Shape.MESSAGE}
        for at, kind, name, value in _within(_changes(segment, head), *windows[run], levels):
            if name in wanted and not (name in levels and shown.get((run, name), ()) == value):
                shown[run, name] = value
                yield Row(run, at, head.wall_ms + (at + head.began - head.at) // MS, kind, "", name, value)


def _within(changes: Iterable[_Change], start: Nanos, end: Nanos, levels: set[str]) -> Iterator[_Change]:
    held: dict[str, _Change] = {}
    for at, kind, name, value in changes:
        if at >= start:
            yield from held.values()
            held.clear()
            if at > end:
                return
            yield at, kind, name, value
        elif name in levels:
            held[name] = (start, kind, name, value)


def _changes(segment: Segment, head: Head) -> Iterator[_Change]:
    at = head.at - head.began
    for name, kind in head.ports.items():
        if name in head.levels:
            yield at, "input" if kind.is_input else "output", name, head.levels[name]
    for step, first, second in segment.steps():
        if step == "out":
            yield from ((at, "output", name, _worded(head, name, value)) for name, value in first)
            continue
        at, earlier, now = first - head.began, [], []
        for name, value in second.items() if step == "in" else ():
            if head.ports.get(name) is Kind.PULSE_IN:
                earlier += [(at - age, "input", name, "pulse") for age in value]
            elif head.ports.get(name) in ITEM_INPUTS:
                now += [(at, "input", name, _worded(head, name, each)) for each in value]
            elif name not in (VITAL, LOST, FORCED):
                now.append((at, "input", name, value))
        yield from sorted(earlier) + now


def _worded(head: Head, name: str, value: object) -> Value:
    kind = head.ports.get(name, Kind.STATE_OUT)
    if kind is Kind.MODEM_IN and isinstance(value, list):
        value = value[0]
    return worded(kind, bytes.fromhex(str(value)) if kind is Kind.SERIAL else value)


def _merged(events: Iterable[Logged], ports: Iterable[Row]) -> Iterator[Row]:
    rows = (
        Row(
            run=each.run,
            at=each.at,
            wall_ms=each.wall_ms,
            kind="change" if each.is_change else "event",
            source=each.source,
            name=each.name,
            value=each.text,
        )
        for each in events
    )
    return heapq.merge(ports, rows, key=lambda row: (row.run, row.at))


def write_csv(file: TextIO, events: Iterable[Logged], ports: Iterable[Row]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(COLUMNS)
    for row in _merged(events, ports):
        when = local_time(row.wall_ms).isoformat(timespec="milliseconds")
        cells = map(as_cell, (row.kind, row.source, row.name, row.value))
        writer.writerow((row.run, milliseconds(row.at), when, *cells))


def write_vcd(
    file: TextIO,
    events: Iterable[Logged],
    segments: Sequence[Segment],
    windows: Windows,
    signals: Sequence[str],
) -> None:
    """Write one run as VCD.

    A state is taken for a number if it ever holds one, since the recording does not say.
    """
    head = segments[0].head()
    shapes = {name: shape_of(kind) for name, kind in head.ports.items() if matches(name, signals)}
    states = [name for name, shape in shapes.items() if shape is Shape.TEXT]
    for row in port_rows(segments, windows, states) if states else ():
        if isinstance(row.value, float):
            shapes[row.name] = Shape.REAL
    changes = (
        (row.at, "log.event", row.name) if row.source else (row.at, f"ports.{row.name}", row.value)
        for row in _merged(events, port_rows(segments, windows, signals))
    )
    declared = {f"ports.{name}": shape for name, shape in shapes.items()} | {"log.event": Shape.MESSAGE}
    comment = f"{head.type} {head.serial}, version {head.version}, run {segments[0].run}"
    vcd.dump(file, declared, changes, comment.replace("$", "_"))
