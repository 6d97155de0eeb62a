"""Finds controllers and shipped boards by name."""

import importlib
import os
import pkgutil
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import lineside_firmware
from lineside_boards.reading import unknown
from lineside_firmware.runtime import Controller


@cache
def controllers() -> dict[str, str]:
    """Each system's package lists its own, so adding a system edits nothing here."""
    found = {}
    for package in pkgutil.iter_modules(lineside_firmware.__path__, "lineside_firmware."):
        for name, place in getattr(importlib.import_module(package.name), "CONTROLLERS", {}).items():
            found[name] = f"{package.name}.{place}"
    return found


def controller(name: str) -> type[Controller]:
    if name not in controllers():
        raise unknown("controller", name, controllers())
    found: type[Controller] = pkgutil.resolve_name(controllers()[name])
    return found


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
