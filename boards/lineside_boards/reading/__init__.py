"""The one reader for text that people write, and the errors that it gives."""

from lineside_boards.reading.errors import InputError, unknown
from lineside_boards.reading.table import Row, read_table
from lineside_boards.reading.toml import read_toml
from lineside_boards.reading.validation import validate

__all__ = ["InputError", "Row", "read_table", "read_toml", "unknown", "validate"]
