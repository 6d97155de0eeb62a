"""A line, as its file gives it and as the controllers use it."""

from lineside_firmware.cbtc.line.graph import EAST, WEST, Graph, Lie, Span
from lineside_firmware.cbtc.line.model import Line

__all__ = ["EAST", "WEST", "Graph", "Lie", "Line", "Span"]
