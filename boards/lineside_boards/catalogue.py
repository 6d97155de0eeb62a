"""Finds controllers and shipped boards by name."""

import importlib
import os
import pkgutil
import re
from collections.abc import Collection, Iterator, Mapping
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import lineside_firmware
from lineside_boards import plugins
from lineside_boards.reading import InputError, unknown
from lineside_firmware.maintenance.troubles import RUNTIME, Trouble, Troubles
from lineside_firmware.runtime import Controller
from lineside_hal.errors import DEVICE_EVENTS

GROUP = "lineside.controllers"

_HARMLESS = ("recovered", "clock-jump")
_MOMENTARY = ("edges-lost", "not-real-time", "log-lost")


@cache
def _packages() -> list[ModuleType]:
    """Each system's package lists its own, so adding a system edits nothing here."""
    found = pkgutil.iter_modules(lineside_firmware.__path__, "lineside_firmware.")
    return [importlib.import_module(package.name) for package in found]


def _listed(table: str) -> Iterator[tuple[str, str, Any]]:
    for package in _packages():
        for name, entry in getattr(package, table, {}).items():
            yield package.__name__, name, entry


@cache
def _shipped_controllers() -> dict[str, str]:
    return {name: f"{package}.{place}" for package, name, place in _listed("CONTROLLERS")}


@cache
def controllers() -> dict[str, str]:
    """Where each is. Another package may add to ours, but cannot replace one."""
    return {name: each.value for name, each in plugins.installed(GROUP).items()} | _shipped_controllers()


def controllers_with(name: object) -> dict[str, str]:
    """Enough of `controllers` to find that one. A board with only ours need not search other packages."""
    return _shipped_controllers() if name in list(_shipped_controllers()) else controllers()


def unneeded_packages(used: Collection[type[Controller]]) -> set[str]:
    """Those that only other controllers import."""
    return {
        package
        for _, package, users in _listed("PACKAGES")
        if all(controller(each) not in used for each in users)
    }


def troubles() -> Troubles:
    """With none stored yet."""
    devices = {
        name: Trouble(0x030001 + number, "recovered" * (name not in _MOMENTARY), r"^[\w.-]*")
        for number, name in enumerate(DEVICE_EVENTS)
        if name not in _HARMLESS
    }
    return Troubles(RUNTIME | devices, {name: trouble for _, name, trouble in _listed("TROUBLES")})


def calls_for_help() -> set[str]:
    """The events that are no trouble of a board's, but which an operator must see and acknowledge."""
    return {name for package in _packages() for name in getattr(package, "CALLS_FOR_HELP", ())}


def controller(name: str) -> type[Controller]:
    if name not in (places := controllers_with(name)):
        raise unknown("controller", name, places)
    found = plugins.load(places[name])
    if not (isinstance(found, type) and issubclass(found, Controller)):
        raise InputError(f"the controller {name} is listed as {places[name]}, which is not a Controller")
    return found


def packages_of(used: Collection[type[Controller]]) -> list[str]:
    """A requirement for each other package that those controllers come from."""
    names = {type_of(each) for each in used} - _shipped_controllers().keys()
    sources = (each.dist for name, each in plugins.installed(GROUP).items() if name in names)
    return sorted({f"{each.name}=={each.version}" for each in sources if each})


def type_of(kind: type[Controller]) -> str:
    """Its name in a board file, found without importing the others. One that is not listed has its own."""
    place = f"{kind.__module__}:{kind.__name__}"
    for name, other in _shipped_controllers().items():
        if other == place:
            return name
    others = (name for name in controllers() if name not in _shipped_controllers())
    top = kind.__module__.partition(".")[0]
    # An entry point may name it by way of its package, and only that package is imported to find out.
    nearby = (name for name in others if re.split("[.:]", controllers()[name])[0] == top)
    return next((name for name in nearby if controller(name) is kind), kind.__name__)


def files_in(folder: Path) -> dict[str, Path]:
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


def shipped_boards() -> dict[str, Path]:
    return files_in(Path(__file__).parent / "shipped")


def locate(what: str, name: str | Path, shipped: Mapping[str, Path], folder: Path = Path()) -> Path:
    """A shipped name means the shipped file, and anything else is a path from `folder`."""
    if name in shipped:
        return shipped[str(name)]
    path = folder / name
    if path.suffix or len(Path(name).parts) > 1 or os.path.exists(path):  # noqa: PTH110 - this one never raises
        return path
    raise unknown(f"{what} or file", str(name), shipped)
