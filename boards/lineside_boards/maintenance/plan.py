"""What the loop's process and the service's both start from."""

import socket
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from lineside_boards.board import Board
from lineside_boards.board_file import parse_board
from lineside_boards.boot.home import Home, Unit
from lineside_boards.boot.lifeline import Handover
from lineside_boards.boot.slots import INSTALLED, Role, Rollback, Setup, Slots
from lineside_boards.options.maintenance import MaintenanceOptions
from lineside_boards.options.telemetry import TelemetryOptions
from lineside_boards.reading import InputError, validate
from lineside_boards.reading.toml import parse_toml
from lineside_hal.ports import MS, SECOND

UNVERSIONED = "0.0.0"
"""The version of firmware that came from no bundle, so that any bundle is newer."""
STEPPED = "rig"
"""The back end of a board whose every cycle is called for by the process rig."""


def installed(text: str) -> Setup:
    return Setup(INSTALLED, UNVERSIONED, "", text, text)


@dataclass(frozen=True)
class Plan:
    unit: Unit
    setup: Setup | None
    """None on a blank board."""
    backend: str
    role: Role = Role.CURRENT
    folder: Path | None = None
    """The board's home. Without one it has no key, and its recorder is in memory."""
    listen: list[str] = field(default_factory=list)
    """Links for this run only."""
    handover: Handover = field(default_factory=Handover)
    rollback: Rollback | None = None
    """Of a trial that failed before this start, if the disk could not record that."""
    is_retired: bool = False
    """Whether this start was kept out of service, since only a retired key signed its bundle."""

    @classmethod
    def homeless(cls, board: Board, text: str, backend: str, address: int, listen: list[str]) -> Self:
        unit = Unit(board.type_name, socket.gethostname()[:32], address)
        return cls(unit, installed(text), backend, listen=listen)

    @classmethod
    def launched(cls, home: Home, role: Role, backend: str, listen: list[str]) -> Self:
        unit, state = home.unit(), Slots(home).state()
        if unit is None:
            raise InputError(f"{home.folder}: holds no board's identity; run lineside bundle provision")
        setup = state.trial.setup if state.trial and role is Role.TRIAL else state.current
        handover, rollback = Handover.from_environment(), None
        if state.trial and role is not Role.TRIAL:
            reason = handover.rollback_reason or "the board's storage was full, or failed"
            rollback = Rollback(before=state, reason=reason)
        return cls(unit, setup, backend, role, home.folder, listen, handover=handover, rollback=rollback)

    @property
    def is_stepped(self) -> bool:
        """Whether a rig sets the loop's clock, which may then stand still for any time."""
        return self.backend == STEPPED

    @property
    def links(self) -> list[str]:
        """Those that do not come from the board file."""
        return self.listen + self.unit.listen

    def board(self) -> Board:
        """In a rescue it has no controllers and no ports, so nothing in the file can stop it."""
        if self.setup is not None and self.role is not Role.RESCUE:
            board = parse_board(self.setup.config, self.unit.type)
            if self.backend != "sim" and (taken := board.link_problems(self.links)):
                raise InputError(f"the maintenance link {taken[0]}")
            return board
        board = Board(self.unit.type, "", 100 * MS, SECOND, 15 * SECOND, {}, ())
        for text in (self.setup.config if self.setup else "", self.unit.board_file):
            with suppress(InputError):
                tables = parse_toml(text, 1)
                board = replace(
                    board, maintenance=validate(MaintenanceOptions, tables.get("maintenance", {}))
                )
                with suppress(InputError):
                    board = replace(board, telemetry=validate(TelemetryOptions, tables.get("telemetry", {})))
                break
        return board
