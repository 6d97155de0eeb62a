"""Board files: reading them, checking them, and assembling the boards that they describe.

`__all__` is the public API. It loads on first use, since a board's launcher needs none of it.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lineside_boards.board import Board
    from lineside_boards.board_file import load_board
    from lineside_boards.reading import InputError, unknown

__all__ = ["Board", "InputError", "load_board", "unknown"]

_HOMES = {"Board": "board", "load_board": "board_file", "InputError": "reading", "unknown": "reading"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
