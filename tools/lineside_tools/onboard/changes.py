"""How `drive` and `run` print a board's outputs and its events."""

import csv
import io
import sys
from collections.abc import Callable
from decimal import Decimal

from lineside_boards.printing import as_text, printable
from lineside_firmware.runtime import Event
from lineside_hal.ports import MS, Nanos
from lineside_hil.simulation.trace import COLUMNS, Value

HEADER = ",".join(COLUMNS) + "\n"


def milliseconds(at: Nanos) -> str:
    return f"{(Decimal(at) / MS).normalize():f}"


def as_cell(value: Value) -> Value:
    if isinstance(value, str):
        return as_text(value)
    return int(value) if isinstance(value, bool) else "invalid" if value is None else value


def row(at: Nanos, signal: str, value: Value) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow((milliseconds(at), signal, as_cell(value)))
    return text.getvalue()


def event_line(event: Event) -> str:
    return printable(f"{milliseconds(event.at)} ms: {event.name}: {event.text}") + "\n"


def csv_printer() -> Callable[[Nanos, str, Value], None]:
    """Print the header, and return a function that prints a row."""
    sys.stdout.write(HEADER)
    return lambda at, signal, value: print(row(at, signal, value), end="")


def print_event(event: Event) -> None:
    sys.stderr.write(event_line(event))
