"""A small JSON record that survives a power cut in the middle of a write, and the loss of one copy."""

import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

from lineside_boards.boot.disk import Disk

FORMAT = 1


class Reading(NamedTuple):
    record: dict[str, Any] | None
    """None if no copy is sound."""
    damaged: list[str]
    """The copies that fail their checksum, or are missing though the other says that they were written."""
    in_step: bool
    """Whether both copies hold the record."""


class Sealed:
    """A file is a line with the SHA-256 of the rest, then the record. The last good copy is `.good`."""

    def __init__(self, path: Path, disk: Disk) -> None:
        self._paths = (path, path.with_name(f"{path.name}.good"))
        self._disk = disk

    def read(self) -> Reading:
        first, good = copies = [_sound(path) for path in self._paths]
        damaged = [
            path.name
            for path, copy in zip(self._paths, copies, strict=True)
            if copy is None and (path.exists() or good is not None)
        ]
        return Reading(first or good, damaged, first == good)

    def write(self, record: dict[str, Any]) -> None:
        """It takes effect with the first copy. The second follows, so that neither is ever old for long."""
        text = json.dumps({**record, "format": FORMAT}, indent=1).encode()
        for path in self._paths:
            self._disk.replace(path, hashlib.sha256(text).hexdigest().encode() + b"\n" + text)


def _sound(path: Path) -> dict[str, Any] | None:
    try:
        checksum, _, text = path.read_bytes().partition(b"\n")
    except PermissionError:
        raise
    except OSError:
        return None
    if hashlib.sha256(text).hexdigest().encode() != checksum:
        return None
    record: dict[str, Any] = json.loads(text)
    if (found := record.pop("format")) != FORMAT:
        raise OSError(f"{path}: format is {found}, but this release reads format {FORMAT}")
    return record
