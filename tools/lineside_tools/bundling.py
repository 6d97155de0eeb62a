"""Gathers the firmware, a board file and what they need into a bundle, and reads one from a file."""

import tomllib
from collections.abc import Callable, Iterator
from importlib import import_module, metadata
from pathlib import Path

from packaging.requirements import Requirement

from lineside_boards import catalogue
from lineside_boards.board import Board
from lineside_boards.boot import bundle
from lineside_boards.devices import Alsa, Coils
from lineside_boards.reading.errors import InputError, quoted
from lineside_boards.telemetry.options import PACKAGES
from lineside_firmware.maintenance.protocol import RefusedError

# Of the last two, a board needs only the modules that run it, and none of their packages.
_WHOLE = {"hal": True, "firmware": True, "boards": True, "hil": False, "tools": False}
_NOT_ON_A_BOARD = {"jinja2", "openpyxl", "pyvcd", "rich", "soundfile", "typer", "udsoncan"}


def build(
    board: Board, text: str, version: str, sign: Callable[[bytes], bytes], source: Path | None = None
) -> bytes:
    """`source` is a clone of Lineside. Without one, the firmware is the code that is running now."""
    if not bundle.VERSION.fullmatch(version):
        raise InputError(f"--version is {quoted(version)}; allowed: up to three numbers, such as 1.4.0")
    files = dict(_code(source)) | {bundle.BOARD_FILE: text.encode()}
    python, needs = _needs(source)
    extras = ["alsa"] * any(isinstance(each, Alsa | Coils) for each in board.devices.values())
    extras += ["pi"] * (board.linux.gpio == "rpi-gpio")
    used = [each.controller for each in board.controllers.values()]
    unneeded = _NOT_ON_A_BOARD | catalogue.unneeded_packages(used) | PACKAGES - board.telemetry.packages()
    requires = [each for each in needs[""] if Requirement(each).name.lower() not in unneeded]
    about = {
        "type": board.type_name,
        "version": version,
        "python": python,
        "requires": requires + catalogue.packages_of(used),
        "requires_for_devices": [each for extra in extras for each in needs.get(extra, ())],
    }
    data = bundle.assemble(about, files, sign)
    bundle.read_files(data)
    return data


def read(path: Path) -> bytes:
    """Refuse now what any board would refuse after the whole transfer."""
    try:
        with path.open("rb") as file:
            data = file.read(bundle.MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if not data.startswith(bundle.MAGIC):
        raise InputError(f"{path}: is not a bundle; `lineside bundle build` makes one")
    try:
        if len(data) > bundle.MAX_BYTES:
            raise RefusedError(f"the bundle is too large; allowed: {bundle.MAX_BYTES >> 20} MiB")
        bundle.read_files(data)
    except RefusedError as error:
        raise RefusedError(f"{path}: {error}") from None
    return data


def _code(source: Path | None) -> Iterator[tuple[str, bytes]]:
    for layer, whole in _WHOLE.items():
        package = f"lineside_{layer}"
        folder = source / layer / package if source else Path(import_module(package).__path__[0])
        if not (folder / "__init__.py").is_file():
            raise InputError(f"{source}: is not a clone of Lineside, as it has no {layer}/{package}")
        for path in folder.rglob("*.py") if whole else folder.glob("*.py"):
            if not path.name.startswith("."):
                yield f"{package}/{path.relative_to(folder).as_posix()}", path.read_bytes()


def _needs(source: Path | None) -> tuple[str, dict[str, list[str]]]:
    """The Python, and the requirements by extra."""
    if source is not None:
        try:
            project = tomllib.loads((source / "pyproject.toml").read_text("utf-8"))["project"]
            return project["requires-python"], {"": project["dependencies"]} | project[
                "optional-dependencies"
            ]
        except (OSError, ValueError, KeyError) as error:
            raise InputError(f"{source}: its pyproject.toml cannot be read: {error}") from None
    needs: dict[str, list[str]] = {}
    for each in metadata.requires("lineside") or ():
        need, _, extra = each.partition("; extra == ")
        needs.setdefault(extra.strip("'\""), []).append(need)
    return metadata.metadata("lineside")["Requires-Python"], needs
