"""The one reader for text that people write, and the errors that it gives.

The table reader loads on first use, since a board reads no tables.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from lineside_boards.reading.errors import InputError, unknown
from lineside_boards.reading.toml import read_toml
from lineside_boards.reading.validation import validate

if TYPE_CHECKING:
    from lineside_boards.reading.table import Column, Row, read_table

__all__ = ["Column", "InputError", "Row", "read_table", "read_toml", "unknown", "validate"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.table"), name)
