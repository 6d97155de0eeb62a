"""The kinds of file that the railway systems add to `lineside check`."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from lineside_tools import plugins


@dataclass(frozen=True)
class ValidFile:
    """What `lineside check` says of a file that has no error."""

    summary: str
    """It follows the file's name, such as "a valid band file"."""
    facts: Mapping[str, object]
    """What `--json` prints."""
    details: Sequence[str] = ()
    """Lines to print below the summary."""


@dataclass(frozen=True, kw_only=True)
class FileKind:
    """A kind of file that belongs to one railway system, such as its line files."""

    name: str
    check: Callable[[str], ValidFile]
    """It takes a path or a shipped name, as the user typed it, and raises InputError for a bad file."""
    marks: Collection[str]
    """The top-level keys of which any one suggests this kind."""
    keys: Collection[str] = ()
    """Its other top-level keys. A file with the marks of several kinds is of the one that knows most."""
    suffixes: Collection[str] = ()
    """The suffixes, such as ".csv", of its files that are not TOML."""
    shipped: Mapping[str, Path] = field(default_factory=dict)
    """The files that come with the system, by name."""


def file_kinds() -> list[FileKind]:
    return [kind for _, kind in plugins.contributions("checker", "FILE_KINDS", _by_name)]


def kind_by_keys(kinds: Sequence[FileKind], keys: Collection[str]) -> FileKind | None:
    """Return the kind of a TOML file that has those top-level keys. The first of equals wins."""
    marked = [kind for kind in kinds if set(keys) & set(kind.marks)]
    return max(marked, key=lambda kind: len(set(keys) & {*kind.marks, *kind.keys}), default=None)


def _by_name(listed: object, plugin: plugins.Plugin) -> dict[str, FileKind]:
    kinds: list[FileKind] = plugins.list_of(listed, lambda each: isinstance(each, FileKind), "FileKind")
    for kind in kinds:
        for name in ("marks", "keys", "suffixes", "shipped"):
            plugins.require_names(getattr(kind, name), f"{name} of {kind.name}")
    return {kind.name: kind for kind in kinds}
