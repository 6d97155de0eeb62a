"""Board files, format 1. docs/reference/board-files.md describes it."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from lineside_boards import catalogue, device_types, read_backs, wiring
from lineside_boards.board import Board, declared_ports
from lineside_boards.declared import Configured, check_name, params_model
from lineside_boards.devices import Device
from lineside_boards.events.known import clashes
from lineside_boards.options.linux import LinuxOptions
from lineside_boards.options.maintenance import MaintenanceOptions
from lineside_boards.options.telemetry import TelemetryOptions
from lineside_boards.reading import InputError, unknown, validate
from lineside_boards.reading.errors import located, quoted
from lineside_boards.reading.toml import parse_toml, read_toml_text
from lineside_boards.reading.validation import split_type
from lineside_firmware.runtime import Params
from lineside_hal.ports import MS, SECOND, from_ms, from_s
from lineside_hal.spec import LEVEL_OUTPUTS, Kind

FORMAT = 1


class _BoardFile(Params):
    board_type: str | None = None
    """The type of the board. A provisioned board takes only bundles of its own type. Without this key, the
    type is the file's name.
    """
    description: str = ""
    """Free text."""
    period_ms: float = Field(default=100, ge=1, le=1000)
    """The longest time between two cycles. An input's change or a deadline starts a cycle sooner."""
    overrun_ms: float = Field(default=80, ge=1, le=1000)
    """A cycle that starts later or lasts longer than this sends the outputs to their safe values."""
    watchdog_s: float = Field(default=3, ge=1, le=15)
    """The board resets after this long without a healthy cycle. It must be longer than `period_ms` and
    `overrun_ms` together.
    """
    controllers: dict[str, dict[str, Any]] = Field(min_length=1)
    """The controllers by name, each with its `type` and its parameters."""
    devices: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """The chips, cards and buses by name, each with its `type` and its settings."""
    ports: dict[str, Any] = Field(default_factory=dict)
    """The pin behind each port, and the options of its circuit."""
    linux: LinuxOptions = Field(default_factory=LinuxOptions)
    """The loop's priority, the watchdog and the GPIO driver."""
    maintenance: MaintenanceOptions = Field(default_factory=MaintenanceOptions)
    """The maintenance links, the recorder, and the trial of a change."""
    telemetry: TelemetryOptions = Field(default_factory=TelemetryOptions)
    """The board's MQTT broker, and its port for Prometheus."""

    @field_validator("board_type")
    @classmethod
    def _is_a_name(cls, name: str) -> str:
        return check_name(name)

    @model_validator(mode="after")
    def _watchdog_outlasts_a_cycle(self) -> Self:
        if 1000 * self.watchdog_s <= self.period_ms + self.overrun_ms:
            raise ValueError(f"watchdog_s is {self.watchdog_s:g}; allowed: more than period_ms + overrun_ms")
        return self


class _Names(Params):
    names: dict[str, str]


def load_board(name: str | Path, folder: Path = Path()) -> Board:
    """Load a shipped board by name, or a file."""
    return read_board(name, folder)[0]


def read_board(name: str | Path, folder: Path = Path()) -> tuple[Board, str]:
    """Return the board, and its file's text."""
    path = catalogue.locate("board", name, catalogue.shipped_boards(), folder)
    with located(name):
        text = read_toml_text(path)
        return parse_board(text, path.stem), text


def parse_board(text: str, name: str) -> Board:
    file = validate(_BoardFile, parse_toml(text, FORMAT))
    board = Board(
        name=name,
        description=file.description,
        period_ns=from_ms(file.period_ms),
        overrun_ns=from_ms(file.overrun_ms),
        watchdog_ns=from_s(file.watchdog_s),
        controllers={key: _controller(key, table) for key, table in file.controllers.items()},
        fitted=set(file.ports),
        wires=read_wires(file.ports),
        devices=read_devices(file.devices),
        linux=file.linux,
        maintenance=file.maintenance,
        declared_type=file.board_type,
        telemetry=file.telemetry,
    )
    problems = list(_port_problems(board)) or list(wiring.problems(board.specs(), board.wires, board.devices))
    if not problems:
        uses = wiring.uses(board.specs(), board.wires, board.devices)
        problems += (each for name, use in uses.items() for each in use.device.use_problems(name, uses))
    problems += (f"maintenance.listen: {each}" for each in board.link_problems([]))
    if not all(catalogue.is_shipped(table["type"]) for table in file.controllers.values()):
        problems += (f"controllers: {each}" for each in clashes(board.controller_types()))
    if problems:
        raise InputError("\n".join(problems))
    return board


def dump_board(board: Board) -> str:
    """Return the text of a file that loads as that board."""
    import tomli_w

    def given(model: Params) -> dict[str, Any]:
        return model.model_dump(exclude_unset=True, exclude_none=True)

    return tomli_w.dumps(
        {
            "format": FORMAT,
            **({"board_type": board.declared_type} if board.declared_type else {}),
            "description": board.description,
            "period_ms": board.period_ns / MS,
            "overrun_ms": board.overrun_ns / MS,
            "watchdog_s": board.watchdog_ns / SECOND,
            "linux": given(board.linux),
            "maintenance": given(board.maintenance),
            **({"telemetry": telemetry} if (telemetry := given(board.telemetry)) else {}),
            "controllers": {
                key: {"type": catalogue.type_of(each.controller), **given(each.params)}
                | ({"names": dict(each.names)} if each.names else {})
                for key, each in board.controllers.items()
            },
            "devices": {
                key: {"type": device_types.type_of(each), **given(each)}
                for key, each in board.devices.items()
            },
            "ports": {key: given(wire) for key, wire in board.wires.items()},
        }
    )


def read_wires(ports: Mapping[str, object]) -> dict[str, wiring.Wire]:
    return {key: _wire(key, value) for key, value in ports.items()}


def read_devices(tables: Mapping[str, Mapping[str, Any]]) -> dict[str, Device]:
    return {key: device_types.read_device(table, f"devices.{key}") for key, table in tables.items()}


def _controller(name: str, table: Mapping[str, Any]) -> Configured:
    key = f"controllers.{name}"
    kind, settings = split_type(catalogue.controllers_with(table.get("type")), table, key)
    controller = catalogue.controller(kind)
    names = validate(_Names, {"names": settings.pop("names", {})}, key).names
    configured = Configured(controller, validate(params_model(controller), settings, key), names)
    with located(f"{key}.names"):
        for old, new in names.items():
            if old not in (own := [spec.name for spec in configured.own_specs()]):
                raise unknown("port", old, own)
            if not re.fullmatch("[a-z][a-z0-9_-]{0,63}", new):
                allowed = "lower-case letters, digits, underscores and hyphens, a letter first"
                raise InputError(f"found the name {quoted(new)}; allowed: {allowed}")
    return configured


def _wire(name: str, value: object) -> wiring.Wire:
    if not isinstance(value, str | list | dict):
        raise InputError(
            f"ports.{name}: found {quoted(value)}; allowed: a pin's name in quotes, a list, or a table"
        )
    table = value if isinstance(value, dict) else {"pin" if isinstance(value, str) else "pins": value}
    if "read_back" in table:
        raise InputError(f"ports.{name}: a read-back is a port of its own, {name}{read_backs.SUFFIX}")
    return validate(wiring.Wire, table, f"ports.{name}")


def _port_problems(board: Board) -> Iterator[str]:
    declared = declared_ports(board.controllers.values())
    wirable = [name for name, spec in declared.items() if wiring.needs_pin(spec)]
    of_outputs = read_backs.possible(declared)
    declared |= of_outputs
    if misspelt := [name for name in board.wires if name not in wirable and name not in of_outputs]:
        for name in misspelt:
            if name in declared:
                yield f"ports.{name}: this {declared[name].kind.value} has no pin; delete its line"
            else:
                yield f"ports: {unknown('port', name, of_outputs if 'back' in name else wirable)}"
        return
    outputs = [name for name in wirable if declared[name].kind in LEVEL_OUTPUTS]
    for name, wire in board.wires.items():
        for output in (output for output in wire.enables if output not in outputs):
            yield f"ports.{name}.enables: {unknown('output', output, outputs)}"
    needed = {port: f"ports.{name}" for name in board.wires for port in declared[name].needs}
    needed |= {
        port: f"controllers.{name}" for name, each in board.controllers.items() for port in each.needs()
    }
    for name, spec in declared.items():
        if name in wirable and name not in board.wires and not (spec.optional or spec.internal):
            yield f"ports.{name}: is missing; give the pin for this {spec.kind.value}"
        elif name in needed and name not in board.wires:
            yield f"ports.{name}: is missing, and {needed[name]} needs it"

    # Reading an output before it is set would act one cycle late, which may be a whole period.
    provided: set[str] = set()
    for key, each in board.controllers.items():
        for spec in each.specs():
            is_link = spec.kind is Kind.STATE_IN or (
                spec.kind.is_input and not declared[spec.name].kind.is_input
            )
            if is_link and spec.name not in provided:
                yield f"controllers.{key}: reads {spec.name}, which no controller before it provides"
        provided.update(spec.name for spec in each.specs() if not spec.kind.is_input)
