"""What other installed packages add, through entry points. docs/guide.md shows how."""

import pkgutil
from functools import cache
from typing import TYPE_CHECKING

from lineside_boards.reading import InputError

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint


@cache
def installed(group: str) -> dict[str, "EntryPoint"]:
    from importlib.metadata import entry_points

    return {each.name: each for each in sorted(entry_points(group=group), key=lambda each: each.name)}


def load(place: str) -> object:
    """`place` is such as `package.module:Name`."""
    try:
        return pkgutil.resolve_name(place)
    except Exception as error:
        raise InputError(f"{place} cannot be loaded: {type(error).__name__}: {error}") from error
