"""`lineside drive`: runs one controller from a file of stimuli."""

from pathlib import Path
from typing import Annotated, Any

import typer


def drive(
    controller: Annotated[str, typer.Argument(metavar="CONTROLLER", help="Such as path-selector.")],
    stimulus: Annotated[Path, typer.Argument(metavar="STIMULUS.csv", help="Rows of t_ms,signal,value.")],
    until: Annotated[
        float | None, typer.Option(metavar="MS", help="When to stop. [default: 5 s after the last row]")
    ] = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="A parameter. May be repeated.")
    ] = None,
) -> None:
    """Run one controller open-loop in virtual time.

    Inputs start at 0 and hold. Each output is printed, as CSV, at time 0 and at each change.
    """
    from lineside_boards.reading import InputError
    from lineside_firmware.runtime import Event
    from lineside_hal.ports import from_ms
    from lineside_hil.rigs.drive import MAX_MS, Drive
    from lineside_hil.simulation.trace import is_routine
    from lineside_tools import terminal
    from lineside_tools.onboard import changes

    if until is not None and not 0 <= until <= MAX_MS:
        raise InputError(f"--until is {until:g}; allowed: from 0 up to {MAX_MS}")
    run = Drive(controller, stimulus, _parse(settings or []))
    end = run.natural_end if until is None else from_ms(until)
    events: set[str] = set()

    def log(event: Event) -> None:
        events.add(event.name)
        if not is_routine(event):
            changes.print_event(event)

    with terminal.progress(controller, end) as done:
        print_row = changes.csv_printer()
        for at, signal, value in run.run(end, log, done):
            print_row(at, signal, value)
    raise typer.Exit(1 if "exception" in events else 0)


def _parse(settings: list[str]) -> dict[str, Any]:
    from lineside_boards.reading.errors import InputError, located
    from lineside_boards.reading.toml import parse_setting

    tables: dict[str, Any] = {}
    with located("--set"):
        for (*parents, key), value in map(parse_setting, settings):
            table = tables
            for parent in parents:
                table = table.setdefault(parent, {})
                if not isinstance(table, dict):
                    raise InputError(f"{parent} is given both a value and keys of its own")
            table[key] = value
    return tables
