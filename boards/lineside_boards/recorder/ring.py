"""A bounded series of segment files. Each is only ever appended to, and in the end removed whole."""

import json
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from lineside_boards.boot.disk import Disk, Room
from lineside_boards.recorder import chunks

SEGMENT_BYTES = 128 << 10
"""About 12 s to fetch at 115200 baud."""
MEMORY_BYTES = 4 << 20
"""The most that waits in memory, while there is no disk or it fails."""
_BLOCK_BYTES = 4096
_NAME = re.compile(r"([a-z]+)-([0-9]{8})-([0-9]{15})\.rec")


def place(name: str) -> tuple[str, int, int]:
    """A segment's ring, its run, and the microsecond of that run at which it begins."""
    if not (found := _NAME.fullmatch(name)):
        raise ValueError(f"{name!r} is not a segment's name")
    return found[1], int(found[2]), int(found[3])


@dataclass
class _Segment:
    written: int = 0
    waiting: bytearray = field(default_factory=bytearray)

    @property
    def size(self) -> int:
        return self.written + len(self.waiting)


class Ring:
    """The segments of one kind of record.

    `spared` picks, from the names in order, the segments that are to outlast newer ones. With a `margin`, the
    ring treats the disk as full once only that much is free.
    """

    def __init__(
        self,
        kind: str,
        folder: Path | None,
        disk: Disk,
        capacity: int,
        spared: Callable[[list[str]], set[str]] = lambda names: set(),
        margin: Room | None = None,
    ) -> None:
        self._margin = margin
        self._kind, self._folder, self._disk, self._spared = kind, folder, disk, spared
        self._capacity = capacity if folder else min(capacity, MEMORY_BYTES)
        self._segment_bytes = min(SEGMENT_BYTES, self._capacity // 6)
        self._segments: dict[str, _Segment] = {}
        self._current = ""
        self._number = self._text_bytes = self._full_at = 0
        self._records: list[str] = []
        for path in sorted(folder.glob(f"{kind}-*.rec")) if folder else ():
            with suppress(OSError, ValueError):
                place(path.name)
                self._segments[path.name] = _Segment(path.stat().st_size)

    def sizes(self) -> dict[str, int]:
        return {name: segment.size for name, segment in self._segments.items()}

    @property
    def wants_segment(self) -> bool:
        return self._current not in self._segments or self._segments[self._current].size >= self._full_at

    def begin(self, run: int, at_us: int, head: object) -> None:
        self._seal()
        name = f"{self._kind}-{run:08}-{at_us:015}.rec"
        if name <= self._current:
            name = f"{self._kind}-{run:08}-{place(self._current)[2] + 1:015}.rec"
        self._current, self._number = name, 0
        self._segments[name] = _Segment()
        self.add(head)
        self._seal()
        # A large head must not leave so little room that the loop does nothing but take checkpoints.
        head_bytes = self.sizes().get(name, 0)
        self._full_at = max(self._segment_bytes, min(8 * head_bytes, self._capacity // 4))

    def add(self, record: object) -> None:
        self._records.append(text := json.dumps(record, separators=(",", ":")))
        self._text_bytes += len(text)
        if self._text_bytes >= self._segment_bytes:
            self._seal()

    def read(self, name: str) -> bytes:
        """With what is not yet on disk. Reading writes nothing, so that anyone may be allowed to."""
        segment = self._segments[name]
        data = (self._folder / name).read_bytes() if self._folder and segment.written else b""
        newest = (
            chunks.pack(name, self._number, self._records) if name == self._current and self._records else b""
        )
        return data[: segment.written] + segment.waiting + newest

    def flush(self) -> None:
        """After an OSError, what was not written is still waiting."""
        self._seal()
        for name, segment in self._segments.items():
            if self._folder and segment.waiting:
                self._folder.mkdir(exist_ok=True)
                if self._margin is not None:
                    self._disk.require_room(self._folder, len(segment.waiting), self._margin)
                self._disk.write(self._folder / name, bytes(segment.waiting), at=segment.written)
                self._disk.sync(self._folder / name)
                if not segment.written:
                    self._disk.sync(self._folder)
                segment.written, segment.waiting = segment.size, bytearray()

    def add_now(self, record: object) -> None:
        """Add a record and write it. After an OSError, it is neither on the disk nor waiting."""
        self._seal()
        segment, number = self._segments[self._current], self._number
        waiting_bytes = len(segment.waiting)
        self.add(record)
        try:
            self.flush()
        except OSError:
            if self._undo_write(segment):
                del segment.waiting[waiting_bytes:]
                self._number = number
                raise

    def _undo_write(self, segment: _Segment) -> bool:
        """Cut the current file back after a failed flush. Return False if all of it stays readable."""
        assert self._folder is not None
        path, size = self._folder / self._current, 0
        try:
            if (size := path.stat().st_size) > segment.written:
                self._disk.write(path, b"", at=segment.written)
        except OSError:
            return size < segment.size
        return True

    def _seal(self) -> None:
        if self._records and self._current in self._segments:
            self._segments[self._current].waiting += chunks.pack(self._current, self._number, self._records)
            self._number += 1
            self._make_room()
        self._records, self._text_bytes = [], 0

    def _make_room(self) -> None:
        """Before the write, so that the bound holds at every moment."""
        while sum(len(segment.waiting) for segment in self._segments.values()) > MEMORY_BYTES:
            self._remove(next(name for name, segment in self._segments.items() if segment.waiting))
        while self._room(list(self._segments)) > self._capacity:
            names = list(self._segments)
            spared = sorted(self._spared(names))
            while self._room(spared) > self._capacity // 2:
                del spared[0]
            self._remove(next((name for name in names[:-1] if name not in spared), names[0]))

    def _room(self, names: list[str]) -> int:
        """On a disk, the smallest file takes a block."""
        least = min(_BLOCK_BYTES, self._segment_bytes)
        return sum(max(least, self._segments[name].size) for name in names)

    def _remove(self, name: str) -> None:
        del self._segments[name]
        if self._folder:
            self._disk.discard(self._folder / name)
