"""Visits each board of a sheet, and makes sure that it is the board that its row means."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from lineside_boards.client.tester import Tester
from lineside_boards.reading import InputError
from lineside_firmware.maintenance.protocol import Nrc, RefusedError, board_key, key_id
from lineside_tools.fleet.results import Entry, Result
from lineside_tools.fleet.scheduling import work_through
from lineside_tools.fleet.service import status_of
from lineside_tools.terminal import progress

READERS = 32
"""How many links are read at once."""

_HEALTHY = ("running", "maintenance", "blank", "trial", "start-up", "in-service")


@dataclass(frozen=True)
class Visitor:
    """What every visit needs."""

    wait_s: float
    site_key: bytes | None

    def visit_all(self, label: str, entries: Sequence[Entry], work: Callable[[Entry, Tester], None]) -> None:
        """Read each board's status into its entry, and then call `work`, which must change no board."""
        visited: list[Entry] = []

        def visit(entry: Entry) -> None:
            with failures_noted(entry), entry.site.tester(self.wait_s) as tester:
                self.look(entry, tester)
                work(entry, tester)
            visited.append(entry)
            done(len(visited))

        with progress(label, len(entries)) as done:
            work_through(entries, visit, lambda entry: [entry.site.cable], READERS)
        _refuse_twins(entries)

    def look(self, entry: Entry, tester: Tester) -> None:
        """Bring an entry's status up to date."""
        expected, entry.status, entry.keys = entry.about.get("serial") or entry.site.serial, None, ""
        entry.status = status_of(tester)
        entry.keys = self._keys_of(entry.about)
        if expected and entry.about["serial"] != expected:
            raise RefusedError(f"the board there is {entry.about['serial']}, and not {expected}")

    def _keys_of(self, about: Mapping[str, Any]) -> str:
        if self.site_key is None:
            return ""
        if "key_id" not in about:
            return "unknown"
        own = board_key(self.site_key, about["serial"])
        known = {key_id(own).hex(): "own", key_id(self.site_key).hex(): "shared", "": "none"}
        return known.get(about["key_id"], "other")


@contextmanager
def failures_noted(entry: Entry) -> Iterator[None]:
    """Put in the entry what goes wrong with its board, so that the other boards are still dealt with."""
    try:
        yield
    except (RefusedError, InputError) as error:
        if is_silence(error):
            entry.status, entry.keys = None, ""
        entry.end(Result.SILENT if is_silence(error) else Result.REFUSED, error)


def is_silence(error: Exception) -> bool:
    return isinstance(error, RefusedError) and error.code == Nrc.BUSY


def judge_state(entry: Entry, _: Tester) -> None:
    if entry.about["state"] not in _HEALTHY:
        entry.end(Result.FAILED, f"its state is {entry.about['state']}; lineside monitor says more")


def _refuse_twins(entries: Sequence[Entry]) -> None:
    """Two links can lead to one board, and two boards with one serial number have one key."""
    first: dict[tuple[str, str], Entry] = {}
    for entry in (each for each in entries if each.status):
        # A board that has no key was never provisioned, and goes by its computer's name.
        kinds = ("tag", "serial") if entry.about.get("key_id") else ("tag",)
        for kind in kinds:
            if (other := first.setdefault((kind, entry.about[kind]), entry)) is not entry:
                same = "it is the same board as" if kind == "tag" else "it has the same serial number as"
                entry.end(Result.REFUSED, f"{same} {other.site.name}")
                break
