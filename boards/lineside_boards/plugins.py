"""What other installed packages add, through entry points. docs/guide.md shows how."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points

from lineside_boards.reading import InputError


@cache
def installed(group: str) -> dict[str, EntryPoint]:
    return {each.name: each for each in sorted(entry_points(group=group))}


def describe(entry: EntryPoint) -> str:
    return f"{entry.value}, which {entry.dist.name if entry.dist else 'a package'} lists in {entry.group},"


def load(entry: EntryPoint) -> object:
    try:
        return entry.load()
    except Exception as error:
        raise InputError(f"{describe(entry)} cannot be loaded: {type(error).__name__}: {error}") from error
