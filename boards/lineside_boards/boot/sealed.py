"""A small JSON record that survives a power cut in the middle of a write, and the loss of one copy."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from lineside_boards.boot.disk import Disk, Room, UnsyncedError

FORMAT = 1
_GROWTH_BYTES = 4096
"""How much longer the record that takes the spare's room may be."""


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
        self._spare = path.with_name(f"{path.name}.spare")
        self._disk = disk

    def read(self) -> Reading:
        first, good = copies = [_sound(path) for path in self._paths]
        damaged = [
            path.name
            for path, copy in zip(self._paths, copies, strict=True)
            if copy is None and (path.exists() or good is not None)
        ]
        return Reading(first or good, damaged, first == good)

    def write(self, record: dict[str, Any], *, use_spare: bool = False, margin: Room | None = None) -> bool:
        """Replace the record, and return whether it is sure to outlast a power cut.

        It takes effect with the first copy, and an OSError means that it has not. The second copy follows, so
        that neither is ever old for long. With a `margin`, it fails rather than leave less than that free.
        """
        first, good = self._paths
        data = _sealed(record)
        if margin is not None:
            self._disk.require_room(first.parent, 2 * len(data), margin)
        is_synced = False
        with suppress(UnsyncedError):
            self._disk.replace(first, data, self._spare if use_spare else None)
            is_synced = True
        with suppress(OSError):
            self._disk.replace(good, data)
            is_synced = True
        return is_synced

    def reserve(self, record: dict[str, Any]) -> None:
        """Set room aside, so that one write with `use_spare` of about that record needs no free space."""
        try:
            self._disk.write(self._spare, b" " * (len(_sealed(record)) + _GROWTH_BYTES))
        except OSError:
            self._disk.discard(self._spare)
            raise


def _sealed(record: dict[str, Any]) -> bytes:
    text = json.dumps({**record, "format": FORMAT}, indent=1).encode()
    return hashlib.sha256(text).hexdigest().encode() + b"\n" + text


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
