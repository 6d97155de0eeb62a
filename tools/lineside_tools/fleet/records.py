"""A file for each board of a sheet: its backup, or its commissioning record."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from lineside_boards import files
from lineside_boards.client.tester import Tester
from lineside_boards.reading import InputError
from lineside_tools.bench import backups, commissioning
from lineside_tools.bench.changing import settled
from lineside_tools.fleet.results import Entry, Result
from lineside_tools.fleet.sites import Site

_RESERVED = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)
"""Names that Windows gives to no file."""


class Folder:
    """Where the files go. Each has its site's name."""

    def __init__(self, path: Path, sheet: Sequence[Site]) -> None:
        owners: dict[str, Site] = {}
        for site in sheet:
            if (other := owners.setdefault(_stem(site.name).casefold(), site)) is not site:
                raise InputError(f"{other.name} and {site.name} would have the same file; rename one of them")
        files.make_folder(path)
        files.check_writable(path / f"{_stem(sheet[0].name)}.json")
        self._path = path

    def back_up(self, entry: Entry, tester: Tester) -> None:
        if not settled(tester)["version"]:
            entry.end(Result.SKIPPED, "it is blank, so it has no settings")
            return
        backup = backups.take(tester)
        files.write(path := self._place(entry), (json.dumps(backup, indent=2) + "\n").encode())
        entry.end(Result.OK, path)

    def self_test(self, entry: Entry, tester: Tester, by: str) -> None:
        record = commissioning.take(tester, by)
        entry.status = record
        with files.writing(path := self._place(entry)) as file:
            commissioning.write_json(record, file)
        with files.writing(path.with_suffix(".html")) as file:
            commissioning.write_html(record, file)
        failed = [
            f"{check['name']}: {check['detail']}" for check in record["checks"] if check["status"] == "failed"
        ]
        entry.end(
            Result.OK if record["passed"] else Result.FAILED, "; ".join(failed) or path.with_suffix(".html")
        )

    def _place(self, entry: Entry) -> Path:
        """Return a board's path. Another unit's file is set aside, as it may be all that is left of it."""
        path, serial = self._path / f"{_stem(entry.site.name)}.json", entry.about["serial"]
        if path.exists():
            earlier = "unreadable"
            with suppress(OSError, ValueError, LookupError, TypeError):
                earlier = json.loads(path.read_bytes())["about"]["serial"]
            for old in (path, path.with_suffix(".html")) if earlier != serial else ():
                with files.naming(old), suppress(FileNotFoundError):
                    old.replace(old.with_suffix(f".{_stem(str(earlier))}{old.suffix}"))
        return path


def _stem(name: str) -> str:
    stem = re.sub(r"[^\w-]+", "-", name).strip("-")[:60] or "site"
    return f"{stem}-" if _RESERVED.fullmatch(stem) else stem
