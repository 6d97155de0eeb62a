"""Board files: reading them, checking them, and assembling the boards that they describe.

`__all__` is the public API. It loads on first use, since a board's launcher needs none of it.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lineside_boards.board import Board, Ports
    from lineside_boards.board_file import load_board
    from lineside_boards.declared import Configured
    from lineside_boards.options.linux import LinuxOptions
    from lineside_boards.options.maintenance import MaintenanceOptions
    from lineside_boards.options.telemetry import TelemetryOptions
    from lineside_boards.reading import InputError, unknown
    from lineside_boards.wiring import Wire
    from lineside_hal.spec import PortSpec

__all__ = [
    "Board",
    "Configured",
    "InputError",
    "LinuxOptions",
    "MaintenanceOptions",
    "PortSpec",
    "Ports",
    "TelemetryOptions",
    "Wire",
    "load_board",
    "unknown",
]

_HOMES = {
    "Board": "board",
    "Configured": "declared",
    "InputError": "reading",
    "LinuxOptions": "options.linux",
    "MaintenanceOptions": "options.maintenance",
    "PortSpec": "declared",
    "Ports": "board",
    "TelemetryOptions": "options.telemetry",
    "Wire": "wiring",
    "load_board": "board_file",
    "unknown": "reading",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
