"""`runs.jsonl`, format 1: each finished run, so that a campaign can go on from where it was stopped."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from lineside_boards import files
from lineside_boards.reading import InputError

FORMAT = 1
NAME, SUPERSEDED = "runs.jsonl", "runs.old.jsonl"


class Ledger:
    """The file of a campaign's finished runs.

    The first line says what was run. Each other is a key and its entry, and a damaged one is run again.
    """

    def __init__(self, folder: Path, fingerprint: str) -> None:
        self.entries: dict[str, Any] = {}
        self.was_stale = False
        path, head = folder / NAME, {"format": FORMAT, "fingerprint": fingerprint}
        self._file = path.open("a+b")
        try:
            self._file.seek(0)
            self._lock()
            lines = self._file.read().splitlines()
            found = _parsed(lines[0]) if lines else head
            if isinstance(found, dict) and isinstance(found.get("format"), int) and found["format"] > FORMAT:
                raise InputError(f"{path}: is of format {found['format']}, which needs a newer Lineside")
            if found != head:
                files.write(folder / SUPERSEDED, b"\n".join([*lines, b""]))
        except BaseException:
            self._file.close()
            raise
        if found != head:
            self._file.truncate(0)
            self.was_stale, lines = True, []
        for entry in map(_parsed, lines[1:]):
            if isinstance(entry, list) and len(entry) == 2 and isinstance(entry[0], str):
                self.entries[entry[0]] = entry[1]
        if not lines:
            self._file.write(json.dumps(head).encode())
            self._file.flush()

    def add(self, key: str, entry: object) -> None:
        """Store one finished run.

        The line break goes first, so that a line that was cut short cannot spoil the next.
        """
        self.entries[key] = entry
        self._file.write(b"\n" + json.dumps([key, entry]).encode())
        self._file.flush()

    def close(self) -> None:
        self._file.close()

    def _lock(self) -> None:
        if hasattr(os, "lockf"):
            try:
                os.lockf(self._file.fileno(), os.F_TLOCK, 0)
            except (BlockingIOError, PermissionError):
                raise InputError(
                    f"{self._file.name}: another campaign is using it; give another --out"
                ) from None


def _parsed(line: bytes) -> object:
    with suppress(ValueError, RecursionError):
        return json.loads(line)
    return None
