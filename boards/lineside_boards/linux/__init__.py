"""A board file on the Linux back end: its drivers, its process, its diagnosis and its service."""

import sys

from lineside_boards.reading import InputError


def require_linux() -> None:
    """Refuse to go on unless this is Linux. Call it before importing the rest of the back end."""
    if not sys.platform.startswith("linux"):
        raise InputError(f"real devices need Linux, and this is {sys.platform}; the simulator runs anywhere")
