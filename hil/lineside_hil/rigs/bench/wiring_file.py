"""Wiring files, format 1. docs/reference/rigs.md describes it."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from lineside_boards.board import Board
from lineside_boards.board_file import load_board, read_devices, read_wires
from lineside_boards.catalogue import shipped_boards
from lineside_boards.devices import Device
from lineside_boards.options.linux import LinuxOptions
from lineside_boards.reading import InputError, read_toml, validate
from lineside_boards.reading.errors import located
from lineside_boards.wiring import Wire
from lineside_firmware.runtime import Params
from lineside_hal.ports import MS, Nanos, from_ms

FORMAT = 1
POWER = "power"
"""The pin that switches a board's supply. It is listed with the ports."""


@dataclass(frozen=True)
class BoardWiring:
    """How the rig reaches one board."""

    wires: Mapping[str, Wire]
    """The rig's pin for each of the board's ports."""
    command: Sequence[str] = ()
    """It runs the board, and prints what `lineside run` prints."""
    is_local: bool = False
    """The command's process is the board's, so a signal reaches the board."""
    sensors: Mapping[str, Callable[[float], None]] = field(default_factory=dict)
    """Analogue inputs that the rig sets without a pin."""
    meters: Mapping[str, Callable[[], float]] = field(default_factory=dict)
    """PWM outputs that it reads without one."""
    board: Board | None = None
    """The file that the command runs, if the wiring names it."""
    is_virtual: bool = False
    """The rig made the wires and the board's file itself, so they are known to be right."""


@dataclass(frozen=True)
class Wiring:
    """A rig's devices, and how they reach each real board."""

    name: str
    devices: dict[str, Device] = field(default_factory=dict)
    boards: dict[str, BoardWiring] = field(default_factory=dict)
    linux: LinuxOptions = field(default_factory=LinuxOptions)
    slack_ns: Nanos = 15 * MS


class _Board(Params):
    run: str | None = None
    """A board to start on the rig's computer, by its shipped name or its file."""
    command: list[str] = Field(default_factory=list)
    """In place of `run`, any command that prints what `lineside run` prints. It is run without a shell."""
    ports: dict[str, Any] = Field(min_length=1)
    """The rig's pin for each of the board's ports, with the options that a board file gives a port. The entry
    `power` is a pin that is true while the board should be on.
    """

    @model_validator(mode="after")
    def _starts_one_way(self) -> Self:
        if self.run is not None and self.command:
            raise ValueError("give run or command, not both")
        return self


class _WiringFile(Params):
    description: str = ""
    """Free text."""
    slack_ms: float = Field(default=30, ge=10, le=150)
    """How far the rig may fall behind the clock. Sound is queued this much ahead."""
    linux: LinuxOptions = Field(default_factory=LinuxOptions)
    """The Linux settings of the rig's computer, as in a board file. The rig has no watchdog."""
    devices: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """The devices of the rig's computer, as in a board file."""
    boards: dict[str, _Board] = Field(min_length=1)
    """A table for each real board, under the name that the board has in the scenario."""

    @model_validator(mode="after")
    def _asks_for_no_watchdog(self) -> Self:
        if "watchdog" in self.linux.model_fields_set:
            raise ValueError("linux.watchdog has no effect on a rig")
        return self


def load_wiring(path: Path) -> Wiring:
    with located(path):
        file = validate(_WiringFile, read_toml(path, FORMAT))
        boards = {}
        for name, board in file.boards.items():
            with located(f"boards.{name}"):
                boards[name] = _board_wiring(board, path.parent)
        devices = read_devices(file.devices)
        for name, device in devices.items():
            if problems := [f"devices.{name}: {problem}" for problem in device.bench_problems()]:
                raise InputError("\n".join(problems))
        return Wiring(str(path), devices, boards, linux=file.linux, slack_ns=from_ms(file.slack_ms))


def run_command(board: str | Path) -> list[str]:
    return [sys.executable, "-m", "lineside_tools", "run", str(board)]


def _board_wiring(board: _Board, folder: Path) -> BoardWiring:
    if board.run is None:
        return BoardWiring(read_wires(board.ports), board.command)
    file = load_board(board.run, folder)
    command = run_command(board.run if board.run in shipped_boards() else (folder / board.run).absolute())
    return BoardWiring(read_wires(board.ports), command, is_local=True, board=file)
