"""A recording, read back: from a file, from a board's own folder, or from what a tester fetched."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from lineside_boards.reading.errors import InputError, located
from lineside_boards.recorder import chunks
from lineside_boards.recorder.recorder import CHANGES, INPUTS, stored_text
from lineside_boards.recorder.ring import place
from lineside_boards.recorder.tap import Mode
from lineside_hal.ports import EventText, Nanos
from lineside_hal.spec import Kind

MAX_BYTES = 1100 << 20

_Time = Annotated[int, Field(ge=0, lt=1 << 63)]
_WallMs = Annotated[int, Field(ge=0, lt=1 << 47)]


class Head(BaseModel):
    """How a segment of inputs begins. Times are on the board's clock, whose `began` is the run's zero."""

    serial: str
    type: str
    version: str
    firmware_sha256: str
    config: str
    ports: dict[str, Kind]
    began: _Time
    at: _Time
    wall_ms: _WallMs
    mode: Mode
    follows: bool
    levels: dict[str, Any]
    state: Any


_Value = bool | int | float | str | None
_STEPS: TypeAdapter[list[Any]] = TypeAdapter(
    list[
        tuple[Literal["in"], int, dict[str, _Value | list[Any]]]
        | tuple[Literal["out"], list[tuple[str, _Value]], _Time]
        | tuple[Literal["mode"], int, Mode]
    ]
)
_EVENTS: dict[int, TypeAdapter[list[Any]]] = {
    1: TypeAdapter(list[tuple[Literal["event"], _Time, _WallMs, str, str, str]]),
    2: TypeAdapter(list[tuple[Literal["event"], _Time, _WallMs, str, str, str, str, dict[str, _Value]]]),
}
"""By the chunk's format."""


class Logged(NamedTuple):
    run: int
    at: Nanos
    """From the start of the run."""
    wall_ms: int
    source: str
    name: str
    text: EventText
    is_change: bool


@dataclass
class Segment:
    name: str
    format: int = chunks.FORMAT
    chunks: list[memoryview] = field(default_factory=list)
    """Still packed, since a whole recording would take many times its size."""

    @property
    def run(self) -> int:
        return place(self.name)[1]

    def head(self) -> Head:
        return Head.model_validate(chunks.records(self.chunks[0])[0][1])

    def steps(self) -> Iterator[Any]:
        """Each `in`, `mode` and `out` record, with its own time in place of the time since the last."""
        at = self.head().at
        for number, chunk in enumerate(self.chunks):
            try:
                records = _STEPS.validate_python(chunks.records(chunk)[number == 0 :])
            except ValidationError:
                raise InputError(f"{self.name} holds a record that no board writes") from None
            for kind, first, second in records:
                at += first if kind != "out" else 0
                yield (kind, at, second) if kind != "out" else (kind, first, second)


class Recording:
    def __init__(self, data: bytes) -> None:
        self.events: list[Logged] = []
        self.segments: list[Segment] = []
        self.unreadable_bytes = 0
        self._chunks: list[tuple[str, memoryview, int]] = []
        by_name: dict[str, Segment] = {}
        seen: set[tuple[str, int]] = set()
        for chunk in chunks.unpack(data):
            if isinstance(chunk, chunks.Unreadable):
                if chunk.format > chunks.FORMAT:
                    raise InputError(
                        f"format is {chunk.format}, but this release reads up to format {chunks.FORMAT}"
                    )
                self.unreadable_bytes += chunk.size
            elif (chunk.segment, chunk.number) not in seen:
                seen.add((chunk.segment, chunk.number))
                self._chunks.append((chunk.segment, chunk.packed, chunk.format))
                try:
                    self._take(chunk, by_name)
                except (ValueError, LookupError, TypeError):
                    self.unreadable_bytes += len(chunk.packed)
        self.events.sort(key=lambda event: (event.run, event.at))
        self.segments = [by_name[name] for name in sorted(by_name)]
        if data and not (self.events or self.segments):
            raise InputError("is not a recording from `lineside log --save`, or nothing in it can be read")

    def without(self, segments: Collection[str]) -> bytes:
        return b"".join(
            chunks.framed(packed, version) for name, packed, version in self._chunks if name not in segments
        )

    def _take(self, chunk: chunks.Chunk, by_name: dict[str, Segment]) -> None:
        ring, run, _ = place(chunk.segment)
        if ring != INPUTS:
            records = _EVENTS[chunk.format].validate_python(chunk.records[chunk.number == 0 :])
            self.events += (
                Logged(run, at, wall_ms, source, name, stored_text(source, name, *text), ring == CHANGES)
                for _, at, wall_ms, source, name, *text in records
            )
        elif chunk.number == 0:
            Head.model_validate(chunk.records[0][1])
            by_name[chunk.segment] = Segment(chunk.segment, chunk.format, [chunk.packed])
        elif (segment := by_name.get(chunk.segment)) and chunk.number == len(segment.chunks):
            segment.chunks.append(chunk.packed)
        else:
            # Each chunk tells only what changed, so none after a lost one means anything.
            self.unreadable_bytes += len(chunk.packed)


def read_bytes(path: Path) -> bytes:
    """Of a saved recording, or of every segment in a board's home or its recorder's folder."""
    with located(path):
        files = sorted([*path.glob("*.rec"), *path.glob("recorder/*.rec")]) if path.is_dir() else [path]
        if not files:
            raise InputError("is a folder that holds no recording")
        try:
            if sum(file.stat().st_size for file in files) > MAX_BYTES:
                raise InputError(f"is larger than the limit of {MAX_BYTES >> 20} MiB")
            data = b"".join(file.read_bytes() for file in files if file.is_file())
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from None
        if not data:
            raise InputError("is empty")
        return data
