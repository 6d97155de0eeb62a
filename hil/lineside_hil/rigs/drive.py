"""Runs one controller open-loop, in virtual time, from a CSV stimulus."""

from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal
from functools import partial
from pathlib import Path

from lineside_boards import catalogue
from lineside_boards.board import Board
from lineside_boards.declared import Configured, params_model
from lineside_boards.reading import Column, InputError, read_table, validate
from lineside_boards.reading.errors import located
from lineside_firmware.runtime import Event
from lineside_hal.ports import MS, SECOND, Nanos
from lineside_hal.spec import PortSpec
from lineside_hil.rigs.open_loop import OpenLoop, parse_value
from lineside_hil.scripting.stimuli import MAX_DURATION_S
from lineside_hil.simulation.inputs import find_input
from lineside_hil.simulation.trace import Value

MAX_MS = MAX_DURATION_S * 1000
RUN_ON_NS = 5 * SECOND

_COLUMNS = (
    Column("t_ms", headings_with_unit=("time", "tiempo")),
    Column("signal", ("señal", "input", "entrada", "port")),
    Column("value", ("valor",)),
)


class Drive:
    """One controller that is run from a CSV stimulus.

    An optional input is fitted if the stimulus mentions it, or the settings need it.
    """

    def __init__(self, controller: str, stimulus: Path, settings: Mapping[str, object]) -> None:
        kind = catalogue.controller(controller)
        with located("--set"):
            configured = Configured(kind, validate(params_model(kind), dict(settings)))
            specs = {spec.name: spec for spec in configured.specs()}
        with located(stimulus):
            rows = sorted(_read(stimulus, specs), key=lambda row: row[0])
        outputs = [name for name, spec in specs.items() if not spec.kind.is_input]
        fitted = {*outputs, *configured.params.needs(), *(spec.name for _, spec, _ in rows)}
        board = Board(
            name=controller,
            description="",
            period_ns=100 * MS,
            overrun_ns=SECOND,
            watchdog_ns=15 * SECOND,
            controllers={controller: configured},
            fitted=fitted,
        )
        self._loop = OpenLoop(board)
        for at, spec, value in rows:
            self._loop.scheduler.at(at, partial(self._loop.give, spec, value))
        self.natural_end = (rows[-1][0] if rows else 0) + RUN_ON_NS

    def run(
        self, end: Nanos, log: Callable[[Event], None], progress: Callable[[Nanos], None]
    ) -> Iterator[tuple[Nanos, str, Value]]:
        """Yield each output at time 0 and at each change."""
        for until in [*range(0, end, 10 * SECOND), end]:
            self._loop.scheduler.run_until(until)
            yield from self._loop.take_outputs()
            for event in self._loop.take_events():
                log(event)
            progress(until)


def _read(path: Path, specs: Mapping[str, PortSpec]) -> Iterator[tuple[Nanos, PortSpec, object]]:
    """Yield the stimulus's rows. They may be grouped by signal, but one signal's times must not go back."""
    latest: dict[str, Decimal] = {}
    for row in read_table(path, _COLUMNS):
        with located(f"line {row.line}"):
            spec = find_input(specs, row.cells["signal"].lower())
            t_ms = row.number("t_ms", 0, MAX_MS)
            if not 0 <= t_ms <= MAX_MS:
                raise InputError(f"t_ms is {t_ms}; allowed: from 0 up to {MAX_MS}")
            if t_ms < latest.get(spec.name, 0):
                raise InputError(
                    f"t_ms is {t_ms}, but an earlier row sets {spec.name} at {latest[spec.name]}"
                )
            latest[spec.name] = t_ms
            value = parse_value(spec, row.cells["value"], partial(row.number, "value", scripted=True))
        yield round(t_ms * MS), spec, value
