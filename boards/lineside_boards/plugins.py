"""What other installed packages add, through entry points. docs/tutorials/own-system.md shows how."""

import pkgutil
from collections.abc import Collection
from functools import cache
from typing import TYPE_CHECKING

from lineside_boards.reading import InputError

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint


@cache
def installed(group: str) -> dict[str, "EntryPoint"]:
    from importlib.metadata import entry_points

    return {each.name: each for each in sorted(entry_points(group=group), key=lambda each: each.name)}


def requirements(group: str, names: Collection[str]) -> list[str]:
    """Return a requirement for each package that gives one of those entry points."""
    sources = (each.dist for name, each in installed(group).items() if name in names)
    return sorted({f"{each.name}=={each.version}" for each in sources if each})


def load(place: str) -> object:
    """`place` is such as `package.module:Name`."""
    try:
        return pkgutil.resolve_name(place)
    except Exception as error:
        raise InputError(f"{place} cannot be loaded: {type(error).__name__}: {error}") from error
