"""Units that more than one system needs."""

from lineside_hal.ports import SECOND

HOUR = 3600 * SECOND
KMH = 1 / 3.6
"""In metres a second."""
