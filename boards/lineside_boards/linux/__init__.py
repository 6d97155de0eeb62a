"""A board file on the Linux back end: its drivers, its process, its diagnosis and its service."""

import sys

from lineside_boards.reading import InputError


def require_linux() -> None:
    """Call it before importing the back end, which other systems cannot even load."""
    if not sys.platform.startswith("linux"):
        raise InputError(f"real devices need Linux, and this is {sys.platform}; the simulator runs anywhere")
