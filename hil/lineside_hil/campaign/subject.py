"""The scenario under test, in a form that can travel to another process or another machine."""

import hashlib
import json
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

from lineside_boards import catalogue, plugins
from lineside_boards.reading import InputError
from lineside_boards.reading.text import read_text
from lineside_boards.reading.toml import MAX_BYTES, parse_toml
from lineside_hil import scenario, system
from lineside_hil.by_hand import HandRig

_OURS = ("lineside_hal", "lineside_firmware", "lineside_boards", "lineside_hil")
_MAX_FILE_BYTES = 64 << 20


@dataclass(frozen=True)
class Subject:
    name: str
    keys: Mapping[str, Any]
    """Of the checks, only those whose failure is a hazard."""
    folder: Path
    files: Mapping[Path, bytes]
    """Those that the scenario names, and any that they name. All paths are absolute."""
    code: str

    @classmethod
    def read(cls, name: str | Path, seed: int | None) -> Self:
        path, keys = scenario.read_scenario(name, seed=seed)
        folder = Path(os.path.normpath(path.absolute())).parent
        files: dict[Path, bytes] = {}
        _gather(keys, folder, files)
        return cls(path.stem, keys, folder, files, code_digest()).with_keys(
            check=[check for check in keys.get("check", ()) if check.get("hazard")]
        )

    def with_keys(self, **keys: object) -> Self:
        return replace(self, keys={**self.keys, **keys})

    def fingerprint(self) -> str:
        """Of all that decides how a run ends."""
        keys = {key: value for key, value in self.keys.items() if key not in ("campaign", "description")}
        files = [hashlib.sha256(data).hexdigest() for data in self.files.values()]
        return hashlib.sha256(json.dumps([keys, files, self.code], default=str).encode()).hexdigest()

    @contextmanager
    def rig(self) -> Iterator[HandRig]:
        """It is built from copies, so a file that is edited during a campaign changes none of its runs."""
        if self.code != code_digest():
            raise InputError("a worker has other code than this machine; install the same releases on both")
        with TemporaryDirectory(prefix="lineside-") as root:
            for path, data in self.files.items():
                _under(root, path.parent).joinpath(path.name).write_bytes(data)
            yield scenario.build(HandRig, self.keys, name=self.name, folder=_under(root, self.folder))

    def keys_from(self, folder: Path) -> dict[str, Any]:
        """The keys, for a scenario file in another folder."""

        def moved(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: moved(each) for key, each in value.items()}
            if isinstance(value, list):
                return list(map(moved, value))
            path = _named(value, self.folder)
            return Path(os.path.relpath(path, folder)).as_posix() if path in self.files and path else value

        return {key: moved(value) for key, value in self.keys.items()}


def _under(root: str, folder: Path) -> Path:
    (copy := Path(root, *folder.parts[1:])).mkdir(parents=True, exist_ok=True)
    return copy


def _named(value: object, folder: Path) -> Path | None:
    """The file that a value names. A shipped board's name means that board, whatever lies in the folder."""
    if not isinstance(value, str) or value in catalogue.shipped_boards():
        return None
    path = os.path.normpath(folder / value)
    return Path(path) if os.path.isfile(path) else None  # noqa: PTH113 - this one never raises


def _gather(value: object, folder: Path, files: dict[Path, bytes]) -> None:
    if isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            _gather(each, folder, files)
    elif (path := _named(value, folder)) and path not in files:
        # Whatever reads the file will say what is wrong with it.
        with suppress(InputError, OSError), path.open("rb") as file:
            files[path] = file.read(_MAX_FILE_BYTES)
            _gather(parse_toml(read_text(path, MAX_BYTES), scenario.FORMAT), path.parent, files)


@cache
def code_digest() -> str:
    """Of Lineside, and of each package that adds controllers or systems to it."""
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
