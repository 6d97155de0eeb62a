"""Gathers the firmware, a board file and what they need into a bundle, and reads one from a file."""

import tomllib
from collections.abc import Callable, Sequence
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from lineside_boards import catalogue, device_types
from lineside_boards.board import Board
from lineside_boards.boot import bundle
from lineside_boards.options.telemetry import PACKAGES
from lineside_boards.reading.errors import InputError, quoted
from lineside_firmware.maintenance.protocol import RefusedError
from lineside_tools.bundles import packages
from lineside_tools.bundles.contents import code_files

_NOT_ON_A_BOARD = {"jinja2", "openpyxl", "pyvcd", "rich", "soundfile", "typer", "udsoncan"}


def build(
    board: Board,
    text: str,
    version: str,
    sign: Callable[[bytes], bytes],
    source: Path | None = None,
    *,
    more_packages: Sequence[str] = (),
    wheels: Sequence[Path] = (),
) -> bytes:
    """Return a signed bundle. Its code is from the clone `source`, or else from this installation.

    It carries each package that the board's controllers and devices come from, and those that are named.
    """
    if not bundle.VERSION.fullmatch(version):
        raise InputError(f"--version is {quoted(version)}; allowed: up to three numbers, such as 1.4.0")
    files = code_files(source) | {bundle.BOARD_FILE: text.encode()}
    python, needs = _needs(source)
    used = [each.controller for each in board.controllers.values()]
    from_others = [*catalogue.packages_of(used), *device_types.packages_of(board.devices.values())]
    carried = packages.gather([*(Requirement(each).name for each in from_others), *more_packages], wheels)
    unneeded = _NOT_ON_A_BOARD | catalogue.unneeded_packages(used) | PACKAGES - board.telemetry.packages()
    requires = [each for each in needs[""] if Requirement(each).name.lower() not in unneeded]
    requires += (str(need) for package in carried for need in package.requires)
    for_devices = [each for extra in board.extras() for each in needs.get(extra, ())]
    about: dict[str, object] = {
        "type": board.type_name,
        "version": version,
        "python": ",".join(dict.fromkeys([python, *(each.python for each in carried if each.python)])),
        "requires": _not_carried(requires, carried),
        "requires_for_devices": _not_carried(for_devices, carried),
    }
    if carried:
        about["packages"] = [f"{each.name}=={each.version}" for each in carried]
        about["compiled"] = {each.name: each.compiled_for for each in carried if each.compiled_for}
    data = bundle.assemble(about, _joined(files, carried), sign)
    if data[: bundle.MAX_HEAD_BYTES].count(b"\n") < 3:
        raise InputError("the bundle's packages and requirements are too many for its manifest to list")
    try:
        bundle.read_files(data)
    except RefusedError as error:
        raise InputError(f"{error}. Install its largest library on the boards instead") from None
    return data


def _not_carried(requires: list[str], carried: Sequence[packages.Package]) -> list[str]:
    """Return what a board must have installed. A package that is carried must be a version that will do."""
    versions, left = {each.name: each.version for each in carried}, []
    for text in dict.fromkeys(requires):
        need = Requirement(text)
        if (version := versions.get(canonicalize_name(need.name))) is None:
            left.append(text)
        elif need.marker is None and not need.specifier.contains(version, prereleases=True):
            raise InputError(f"the bundle needs {need}, but would carry version {version}")
    return left


def _joined(files: dict[str, bytes], carried: Sequence[packages.Package]) -> dict[str, bytes]:
    for package in carried:
        for place, contents in package.files.items():
            if files.setdefault(place, contents) != contents:
                raise InputError(f"{package.name} and another package each have a different {place}")
    return files


def read(path: Path) -> bytes:
    """Return a bundle's bytes. What a board would refuse after the whole transfer is refused here."""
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


def _needs(source: Path | None) -> tuple[str, dict[str, list[str]]]:
    """Return the versions of Python that the code needs, and its requirements by extra."""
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
