"""The scenario under test, in a form that can travel to another process or another machine."""

import hashlib
import json
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import lineside_boards
from lineside_boards import catalogue, plugins
from lineside_boards.reading import InputError
from lineside_boards.reading.errors import located
from lineside_boards.reading.text import noting
from lineside_hil import scenario, system
from lineside_hil.runners.by_hand import HandRig

_OURS = ("lineside_hal", "lineside_firmware", "lineside_boards", "lineside_hil")


@dataclass(frozen=True)
class Subject:
    name: str
    keys: Mapping[str, Any]
    """Of the checks, only those whose failure is a hazard."""
    folder: Path
    files: Mapping[Path, bytes]
    """The user's board and line files, as they were when the campaign began. All paths are absolute."""
    code: str

    @classmethod
    def read(cls, name: str | Path, seed: int | None) -> Self:
        stem, folder, keys = scenario.read_scenario(name, seed=seed)
        with located(name), noting() as files:
            scenario.build(HandRig, keys, folder=(folder := _absolute(folder)))
        shipped = [Path(lineside_boards.__file__).parent, Path(scenario.__file__).parent]
        own = {
            _absolute(path): data
            for path, data in files.items()
            if not any(map(path.is_relative_to, shipped))
        }
        checks = [check for check in keys.get("check", ()) if check.get("hazard")]
        return cls(stem, keys | {"check": checks}, folder, own, code_digest())

    def with_keys(self, **keys: object) -> Self:
        return replace(self, keys={**self.keys, **keys})

    def fingerprint(self) -> str:
        """Return a hash of all that decides how a run ends."""
        keys = {key: value for key, value in self.keys.items() if key not in ("campaign", "description")}
        files = [hashlib.sha256(data).hexdigest() for data in self.files.values()]
        return hashlib.sha256(json.dumps([keys, files, self.code], default=str).encode()).hexdigest()

    @contextmanager
    def rig(self) -> Iterator[HandRig]:
        """Build the rig. On another machine, or after a file has been edited, it uses copies of the files."""
        if self.code != code_digest():
            raise InputError("a worker has other code than this machine; install the same releases on both")
        build = partial(scenario.build, HandRig, self.keys, name=self.name)
        if all(_still_holds(path, data) for path, data in self.files.items()):
            yield build(folder=self.folder)
            return
        with TemporaryDirectory(prefix="lineside-") as root:
            for path, data in self.files.items():
                _under(root, path.parent).joinpath(path.name).write_bytes(data)
            yield build(folder=_under(root, self.folder))


def _absolute(path: Path) -> Path:
    return Path(os.path.normpath(path.absolute()))


def _still_holds(path: Path, data: bytes) -> bool:
    with suppress(OSError):
        return path.read_bytes() == data
    return False


def _under(root: str, folder: Path) -> Path:
    (copy := Path(root, *folder.parts[1:])).mkdir(parents=True, exist_ok=True)
    return copy


@cache
def code_digest() -> str:
    """Return a hash of Lineside's code, and of each package that adds controllers or systems."""
    entries = [
        each for group in (catalogue.GROUP, system.GROUP) for each in plugins.installed(group).values()
    ]
    digest = hashlib.sha256(repr(sys.version_info[:2]).encode())
    for package in sorted({*_OURS, *(each.module.partition(".")[0] for each in entries)}):
        if (spec := find_spec(package)) is None:
            continue
        folders = map(Path, spec.submodule_search_locations or ())
        paths = [path for folder in folders for path in folder.rglob("*") if path.suffix in (".py", ".toml")]
        for path in sorted(paths, key=Path.as_posix) or [Path(spec.origin or os.devnull)]:
            # A campaign's own scenario is in its fingerprint, and conditions change no run.
            if path.parent.name != "scenarios" and path.name != "conditions.toml":
                digest.update(path.read_bytes())
    return digest.hexdigest()
