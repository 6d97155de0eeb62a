"""What became of each board, and the one table that tells it: as text, as JSON and as CSV."""

import csv
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import Any, TextIO

from lineside_boards.printing import as_text
from lineside_tools.fleet.sites import Site
from lineside_tools.terminal import aligned, say_done

FORMAT = 1

_SHOWN = ("name", "serial", "version", "state", "alarms", "keys", "result", "detail")
_CHANGES_SHOWN = 12


class Result(StrEnum):
    OK = "ok"
    CHANGED = "changed"
    UNCHANGED = "unchanged"
    WOULD_CHANGE = "would-change"
    SKIPPED = "skipped"
    """The command is not for this board."""
    SILENT = "silent"
    REFUSED = "refused"
    """Nothing was changed."""
    ROLLED_BACK = "rolled-back"
    FAILED = "failed"
    NOT_STARTED = "not-started"

    @property
    def is_good(self) -> bool:
        return self in (Result.OK, Result.CHANGED, Result.UNCHANGED, Result.WOULD_CHANGE, Result.SKIPPED)


@dataclass
class Entry:
    """One row of the table."""

    site: Site
    status: Mapping[str, Any] | None = None
    """What the board last said of itself, unless it has fallen silent since."""
    keys: str = ""
    result: Result = Result.OK
    detail: str = ""
    changes: Sequence[str] = field(default_factory=list)

    @property
    def about(self) -> Mapping[str, Any]:
        return self.status["about"] if self.status else {}

    def end(self, result: Result, detail: object = "") -> None:
        self.result, self.detail = result, "; ".join(str(detail).split("\n"))

    def as_json(self) -> dict[str, Any]:
        about, troubles = self.about, self.status["troubles"] if self.status else ()
        return {
            "name": self.site.name,
            "link": str(self.site.link),
            "address": about.get("address", self.site.address),
            **{key: about.get(key) for key in ("type", "serial", "version", "state")},
            "alarms": [each["name"] for each in troubles if each["active"]] if about else None,
            "keys": self.keys or None,
            "ok": self.result.is_good,
            "result": self.result.value,
            "detail": self.detail,
            "changes": list(self.changes),
            **{key: about.get(key) for key in ("bundle_sha256", "config_sha256")},
        }


def all_good(entries: Sequence[Entry]) -> bool:
    return all(entry.result.is_good for entry in entries)


def print_table(entries: Sequence[Entry]) -> None:
    rows = [entry.as_json() for entry in entries]
    for row in rows:
        row["alarms"] = None if row["alarms"] is None else str(len(row["alarms"]))
        for change in row["changes"][:_CHANGES_SHOWN]:
            say_done(f"{row['name']}: {change}")
        if (more := len(row["changes"]) - _CHANGES_SHOWN) > 0:
            say_done(f"{row['name']}: and {more} more, which --json lists")
    if any(row["changes"] for row in rows):
        say_done("")
    shown = [key for key in _SHOWN if key not in ("keys", "detail") or any(row[key] for row in rows)]
    cells = ([row[key] or "-" * (key != "detail") for key in shown] for row in rows)
    for line in aligned([shown, *cells]):
        say_done(line)


def write_json(command: str, entries: Sequence[Entry], file: TextIO) -> None:
    record = {
        "format": FORMAT,
        "command": command,
        "date": datetime.now().astimezone().isoformat(timespec="seconds"),
        "passed": all_good(entries),
        "boards": [entry.as_json() for entry in entries],
    }
    file.write(json.dumps(record, indent=2) + "\n")


def write_csv(entries: Sequence[Entry], file: TextIO) -> None:
    rows = [entry.as_json() for entry in entries]
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows([_cell(value) for value in row.values()] for row in rows)


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return str(int(value))
    return as_text("; ".join(value) if isinstance(value, list) else "" if value is None else str(value))
