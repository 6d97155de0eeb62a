"""Keeps what the tap noted, in three rings, so that a busy one cannot push out a quiet one."""

import hashlib
import math
import time
from bisect import bisect_left
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import lineside_firmware
from lineside_boards.board import Board
from lineside_boards.boot.disk import Disk
from lineside_boards.boot.home import BULK_MARGIN, EVENTS_MARGIN
from lineside_boards.events.format_1 import with_facts
from lineside_boards.recorder import chunks
from lineside_boards.recorder.ring import Ring, place
from lineside_boards.recorder.tap import Checkpoint, Driven, Latched, Record, Switched
from lineside_firmware.runtime import Event
from lineside_hal.ports import MS, SECOND, Argument, EventText, Nanos

INPUTS, EVENTS, CHANGES = "inputs", "events", "changes"
TEXT_RING_BYTES = 1 << 20
MAX_TEXT = 2000
MAX_ARGUMENT = 200
LEAD_US = 30_000_000
"""How much before a trouble is worth keeping with it."""
PROMPT_NS = 200 * MS
"""A trouble is on disk this soon, before a watchdog can reset the board."""
RETRY_NS = 5 * SECOND
"""How soon a write that failed is tried again."""
PROMPT_BURST = 10
"""After this many early writes, a trouble that chatters gets one more in each `flush_ns`."""


def firmware_sha256() -> str:
    """Of the controllers' source, to tell whether a replay runs the code that was recorded."""
    digest, root = hashlib.sha256(), Path(lineside_firmware.__file__).parent
    for path in sorted(root.rglob("*.py")):
        digest.update(path.relative_to(root).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()


def heading(board: Board, text: str, began: Nanos) -> dict[str, Any]:
    """What a replay needs to know of a run. `text` is the board's file."""
    return {
        "firmware_sha256": firmware_sha256(),
        "config": text,
        "ports": {name: spec.kind.value for name, spec in board.specs().items()},
        "overrun_ns": board.overrun_ns,
        "began": began,
    }


def stored_text(source: str, name: str, text: str, *facts: Any) -> EventText:
    """Return a recorded event's sentence with its subject and arguments, which format 1 did not store."""
    return EventText(text, *facts) if facts else with_facts(name, text, source)


def _event_in(at: Nanos, wall_ms: int, source: str, name: str, text: str, *facts: Any) -> Event:
    return Event(at, source, name, stored_text(source, name, text, *facts))


def _cut(argument: Argument) -> Argument:
    if isinstance(argument, float) and not math.isfinite(argument):
        return None
    return argument[:MAX_ARGUMENT] if isinstance(argument, str) else argument


class Recorder:
    """`about` heads each segment. Times are the board's own, and `about["began"]` is the run's zero."""

    def __init__(
        self,
        folder: Path | None,
        about: Mapping[str, Any],
        is_trouble: Callable[[str], bool],
        *,
        capacity: int,
        flush_ns: Nanos,
        clock: Callable[[], Nanos],
        disk: Disk | None = None,
    ) -> None:
        self._about, self._is_trouble, self._flush_ns, self._clock = about, is_trouble, flush_ns, clock
        self._incidents: list[tuple[int, int]] = []
        disk = disk or Disk()
        if folder is not None:
            with suppress(OSError):  # The first write will say why.
                folder.mkdir(exist_ok=True)
        self._rings = {
            INPUTS: Ring(INPUTS, folder, disk, capacity, self._with_incidents, margin=BULK_MARGIN),
            EVENTS: Ring(EVENTS, folder, disk, TEXT_RING_BYTES, margin=EVENTS_MARGIN),
            CHANGES: Ring(CHANGES, folder, disk, TEXT_RING_BYTES),
        }
        self.run = 1 + max((place(name)[1] for name in self.sizes()), default=0)
        self._at: Nanos | None = None
        self._due = clock() + PROMPT_NS
        self._credit_at = clock() - PROMPT_BURST * flush_ns

    def sizes(self) -> dict[str, int]:
        return {name: size for ring in self._rings.values() for name, size in ring.sizes().items()}

    def read(self, name: str) -> bytes | None:
        return next((ring.read(name) for ring in self._rings.values() if name in ring.sizes()), None)

    def history(self) -> list[tuple[int, Event]]:
        """Each event and change on record, with its run, in order. Call it at the start."""
        found: list[tuple[int, Event]] = []
        for ring in (self._rings[EVENTS], self._rings[CHANGES]):
            for name in ring.sizes():
                run = place(name)[1]
                with suppress(OSError):
                    for chunk in chunks.unpack(ring.read(name)):
                        records = chunk.records if isinstance(chunk, chunks.Chunk) else ()
                        found += ((run, _event_in(*each[1:])) for each in records if each[0] == "event")
        found.sort(key=lambda each: (each[0], each[1].at))
        self._incidents = [(run, event.at // 1000) for run, event in found if self._is_trouble(event.name)]
        return found

    @property
    def wants_checkpoint(self) -> bool:
        return self._rings[INPUTS].wants_segment

    def take(self, record: Record) -> None:
        """Its values must be `values.storable`."""
        ring = self._rings[INPUTS]
        if isinstance(record, Checkpoint):
            # After a gap there may be no earlier segment of this run to follow.
            head = {**self._about, **record._asdict(), "follows": record.follows and self._at is not None}
            head["wall_ms"] = self._wall_ms(record.at)
            ring.begin(self.run, self._since(record.at) // 1000, ["head", head])
            self._at = record.at
        elif self._at is not None:
            match record:
                case Latched(at, inputs):
                    ring.add(["in", at - self._at, inputs])
                    self._at = at
                case Switched(at, mode):
                    ring.add(["mode", at - self._at, mode])
                    self._at = at
                case Driven(outputs, _, took_ns):
                    # The time that a cycle took is noise, unless it changed what the board did.
                    ring.add(["out", outputs, took_ns if took_ns > self._about["overrun_ns"] else 0])

    def note(self, event: Event, kind: str = EVENTS, *, at_once: bool = False) -> None:
        """Record an event. If it is to be written `at_once` and cannot be, it is not recorded at all."""
        ring, at = self._rings[kind], self._since(event.at)
        if ring.wants_segment:
            head = {key: self._about[key] for key in ("serial", "type", "version")}
            ring.begin(self.run, at // 1000, ["head", head])
        add = ring.add_now if at_once else ring.add
        arguments = {key: _cut(each) for key, each in event.arguments.items()}
        facts = [event.text[:MAX_TEXT], event.subject[:MAX_ARGUMENT], arguments]
        add(["event", at, self._wall_ms(event.at), event.source, event.name, *facts])
        if self._is_trouble(event.name):
            # One a second is enough to find the segments by.
            if self._incidents[-1:] < [(self.run, (at - SECOND) // 1000)]:
                self._incidents = [*self._incidents[-9999:], (self.run, at // 1000)]
            self._hurry()

    @property
    def is_due(self) -> bool:
        return self._clock() >= self._due

    def flush(self) -> None:
        now = self._clock()
        self._due = now + min(self._flush_ns, RETRY_NS)
        for kind in (CHANGES, EVENTS, INPUTS):
            self._rings[kind].flush()
        self._due = now + self._flush_ns

    def _hurry(self) -> None:
        now = self._clock()
        if self._due > now + PROMPT_NS and self._credit_at + self._flush_ns <= now:
            self._credit_at = max(self._credit_at, now - PROMPT_BURST * self._flush_ns) + self._flush_ns
            self._due = now + PROMPT_NS

    def _wall_ms(self, at: Nanos) -> int:
        return max(0, time.time_ns() - self._clock() + at) // MS

    def _since(self, at: Nanos) -> Nanos:
        return max(0, at - int(self._about["began"]))

    def _with_incidents(self, names: list[str]) -> set[str]:
        """The segments that hold a trouble, or what led up to one."""
        starts = [place(name)[1:] for name in names]
        spared = set()
        for name, start, after in zip(names, starts, starts[1:], strict=False):
            end = (start[0], after[1] + LEAD_US) if after[0] == start[0] else (start[0] + 1, -1)
            first = bisect_left(self._incidents, (start[0], start[1] - SECOND // 1000))
            if first < len(self._incidents) and self._incidents[first] < end:
                spared.add(name)
        return spared
