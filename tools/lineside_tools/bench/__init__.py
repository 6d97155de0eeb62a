"""The technician's end of the maintenance service. `connect` is public, for scripts that use udsoncan."""

from lineside_boards.options.link import Link
from lineside_tools.bench.connection import Connection, connect

__all__ = ["Connection", "Link", "connect"]
