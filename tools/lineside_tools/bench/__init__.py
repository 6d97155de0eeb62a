"""The technician's end of the maintenance service. `connect` is public, for scripts that use udsoncan."""

from lineside_tools.bench.connection import connect

__all__ = ["connect"]
