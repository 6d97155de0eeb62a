"""Finds what each railway system adds to the tools.

A system's tools are one Python package. A shipped one is a folder of `lineside_tools.systems`, and any other
is named by an entry point in the group `lineside.tools`. Each of its files is optional:

    commands.py    COMMANDS: the functions that become commands of `lineside`
    planner.py     TOPICS: the functions that become topics of `lineside plan`
    decoder.py     SIGNALS: each `SignalKind` of `lineside decode --signal`
    checker.py     FILE_KINDS: each `FileKind` that `lineside check` knows
    view.py        VIEW: its `View` in the console, which `view.html` draws
    phrases.toml   The Spanish of its view

A file that is broken is left out with a warning, and so is a name that is already taken. Shipped systems
come first, so another package cannot replace anything of theirs.
"""

import importlib
import importlib.util
import pkgutil
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from lineside_boards.warning import warn

GROUP = "lineside.tools"
SHIPPED = "lineside_tools.systems"

T = TypeVar("T")


class UnusableError(Exception):
    """A system's file does not hold what the tools need of it. The message says what is wrong."""


class Plugin(NamedTuple):
    """The package that holds one system's tools."""

    name: str
    package: str

    def __str__(self) -> str:
        return f"the plugin {self.name} ({self.package})"

    @property
    def is_shipped(self) -> bool:
        return self.package.startswith(f"{SHIPPED}.")

    def file(self, name: str) -> Path | None:
        """Return the path of one of its data files, or None if it has no such file."""
        paths = (Path(folder, name) for folder in importlib.import_module(self.package).__path__)
        return next((path for path in paths if path.is_file()), None)

    @contextmanager
    def guarding(self, file: str) -> Iterator[None]:
        """Turn a failure in the block into a warning that names this plugin and that file."""
        try:
            yield
        except (Exception, SystemExit) as error:
            cause = str(error) if isinstance(error, UnusableError) else f"{type(error).__name__}: {error}"
            warn(self, f"its {file} is left out: {cause}")


def all_plugins() -> Iterator[Plugin]:
    """Yield the shipped systems and then the others, which are searched for only if the caller reads on."""
    taken: dict[str, Plugin] = {}
    for module in pkgutil.iter_modules(importlib.import_module(SHIPPED).__path__):
        if module.ispkg:
            plugin = Plugin(module.name.replace("_", "-"), f"{SHIPPED}.{module.name}")
            taken[plugin.name] = plugin
            yield plugin

    from importlib.metadata import entry_points

    for plugin in sorted(Plugin(each.name, each.value) for each in entry_points(group=GROUP)):
        if plugin.name in taken:
            warn(plugin, f"it is left out, since {taken[plugin.name]} has that name")
        elif _can_be_imported(plugin):
            taken[plugin.name] = plugin
            yield plugin


def _can_be_imported(plugin: Plugin) -> bool:
    with plugin.guarding("package"):
        if ":" in plugin.package or not hasattr(importlib.import_module(plugin.package), "__path__"):
            raise UnusableError("the entry point must name a package, such as my_system.tools")
        return True
    return False


def contributions(
    module: str,
    attribute: str,
    read: Callable[[Any, Plugin], Mapping[str, T]],
    reserved: Iterable[str] = (),
) -> Iterator[tuple[str, T]]:
    """Yield the name and the value of everything that the systems list in one of their modules.

    `read` checks one system's `attribute`, and returns its contents by name. Lineside itself has already
    taken the `reserved` names.
    """
    owners = dict.fromkeys(reserved, "Lineside")
    for plugin in all_plugins():
        found: Mapping[str, T] = {}
        with plugin.guarding(f"{module}.py"):
            if importlib.util.find_spec(place := f"{plugin.package}.{module}") is not None:
                if not hasattr(loaded := importlib.import_module(place), attribute):
                    raise UnusableError(f"it does not define {attribute}")
                found = read(getattr(loaded, attribute), plugin)
        for name, value in found.items():
            if name in owners:
                warn(plugin, f"{name} in its {module}.py is left out, since {owners[name]} has that name")
            else:
                owners[name] = str(plugin)
                yield name, value


def list_of(listed: Any, is_valid: Callable[[Any], bool], wanted: str) -> list[Any]:
    """Return what a module lists, after checking that each item is valid. `wanted` describes them."""
    if not isinstance(listed, list | tuple) or not all(map(is_valid, listed)):
        raise UnusableError(f"it must give a list of {wanted}")
    return list(listed)


def require_names(names: object, what: str) -> None:
    """Refuse all but a collection of strings. One bare string would be taken as its letters."""
    if isinstance(names, str) or not isinstance(names, Collection) or {*map(type, names)} - {str}:
        raise UnusableError(f"the {what} must be a collection of strings, but is {names!r}")
