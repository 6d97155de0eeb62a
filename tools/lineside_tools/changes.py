"""How `drive` and `run` print a board's outputs and its events."""

import csv
import sys
from collections.abc import Callable
from decimal import Decimal

from lineside_firmware.runtime import Event
from lineside_hal.ports import MS, Nanos
from lineside_hil.drive import COLUMNS
from lineside_hil.trace import Value
from lineside_tools.terminal import note


def _milliseconds(at: Nanos) -> str:
    return f"{(Decimal(at) / MS).normalize():f}"


def csv_printer(flush: bool = False) -> Callable[[Nanos, str, Value], None]:
    """Print the header, and return a function that prints a row."""
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(COLUMNS)

    def print_row(at: Nanos, signal: str, value: Value) -> None:
        cell = int(value) if isinstance(value, bool) else "invalid" if value is None else value
        writer.writerow((_milliseconds(at), signal, cell))
        if flush:
            sys.stdout.flush()

    return print_row


def print_event(event: Event) -> None:
    note(f"{_milliseconds(event.at)} ms: {event.name}: {event.text}")
