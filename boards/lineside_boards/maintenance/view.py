"""The board as it is now, as far as its records have told."""

import math
import time
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from typing import Any

from lineside_boards.board import Board
from lineside_boards.maintenance.input_checks import is_live
from lineside_boards.maintenance.orders import Batch, Examination, ForceEnd
from lineside_boards.recorder.tap import FORCED, LOST, Checkpoint, Driven, Latched, Mode, Switched
from lineside_boards.recorder.values import plain
from lineside_firmware.runtime.loop import SOURCE
from lineside_hal.ports import MS, SECOND, Nanos
from lineside_hal.spec import ITEM_INPUTS, LEVEL_OUTPUTS, Kind

RECENT = 1000
"""The cycles that the timing's percentiles cover."""


class View:
    def __init__(self, board: Board, began: Nanos, is_stepped: bool = False) -> None:
        self._board = board
        self.specs = board.specs()
        self.stall_ns = math.inf if is_stepped else board.period_ns + board.overrun_ns + 500 * MS
        """A loop that is silent for this long has stalled."""
        self._unrecorded = set(board.unrecorded())
        self.mode: Mode | None = None
        self.cause = "start-up"
        """The runtime's latest event."""
        self._cause_at = self._cycled_at = self._began = self._at = began
        self.levels: dict[str, Any] = {}
        self.unproved: Sequence[str] = ()
        """The outputs that are read back, and that are not seen to be safe."""
        self.force_end, self.examination = ForceEnd(), Examination()
        self.has_had_input = False
        """Whether any input has left 0, or anything has come in, since the service started."""
        self.last_forced: tuple[Nanos, dict[str, float]] = (0, {})
        """When it last heard that outputs are forced, on the monotonic clock, and their values."""
        self._mode_at = began
        self._counts: Counter[str] = Counter()
        self._edges: dict[str, Nanos] = {}
        self._heard_at: Nanos | None = None
        self._skew_ns: Nanos | None = None
        self.cycles = self._overruns = self._worst_late_ns = self._worst_took_ns = 0
        self._late_ns: deque[Nanos] = deque(maxlen=RECENT)
        self._took_ns: deque[Nanos] = deque(maxlen=RECENT)

    def take(self, batch: Batch) -> None:
        self._skew_ns, self.unproved = batch.skew_ns, batch.unproved
        self.has_had_input |= batch.has_had_bulk
        for record in batch.records:
            match record:
                case Checkpoint(at, mode, levels, _, follows):
                    self._at, self.mode, self.levels = at, mode, dict(levels)
                    self._look_for_input(levels)
                    if not follows:
                        self._mode_at = at
                        # There may have been an edge just before.
                        self._edges = {n: at for n, spec in self.specs.items() if spec.kind is Kind.HEARTBEAT}
                case Switched(at, mode):
                    self._at, self._mode_at, self.mode = at, at, mode
                case Latched(at, inputs):
                    self._at = at
                    self.cycles += 1
                    self._look_for_input(inputs)
                    if inputs.get(FORCED):
                        self.last_forced = (time.monotonic_ns(), dict(inputs[FORCED]))
                    for name, value in inputs.items():
                        if name in self.specs and self.specs[name].kind in ITEM_INPUTS:
                            self._counts[name] += len(value)
                        else:
                            self.levels[name] = value
                case Driven():
                    self._driven(record)
        for event in batch.events:
            if event.source == SOURCE:
                self.cause, self._cause_at = event.name, event.at
                self._overruns += event.name == "overrun"
        if batch.sent_at is not None:
            # Only with the records that led up to them.
            self.force_end, self.examination = batch.force_end, batch.examination
        if batch.records and batch.sent_at is not None:
            self._heard_at = batch.sent_at

    @property
    def now(self) -> Nanos:
        """On the loop's clock."""
        return self._began if self._skew_ns is None else time.monotonic_ns() - self._skew_ns

    @property
    def steady_ns(self) -> Nanos:
        """From the runtime's latest event to the last cycle that is known to have ended."""
        return self._cycled_at - self._cause_at

    @property
    def in_mode_ns(self) -> Nanos:
        """From the start, or from the last change of mode, to the latest cycle."""
        return self._at - self._mode_at

    @property
    def forced(self) -> dict[str, float]:
        """The outputs that the loop drives for a tester, with their values."""
        return dict(self.levels.get(FORCED, ()))

    @property
    def is_fresh(self) -> bool:
        return self._heard_at is not None and time.monotonic_ns() - self._heard_at < self.stall_ns

    @property
    def state(self) -> str:
        if self.cause in ("exception", "shutdown") or self._heard_at is None:
            return self.cause
        if not self.is_fresh:
            return "stalled"
        return self.cause if self.mode is Mode.IN_SERVICE else str(self.mode)

    def unsafe(self) -> list[str]:
        """The outputs that are not set to their safe values, and the permissions that may not have lapsed."""
        return [
            name
            for name, spec in self.specs.items()
            if (spec.kind in LEVEL_OUTPUTS and self.levels.get(name) != plain(spec.safe)) or self._beats(name)
        ]

    def inputs(self) -> list[str]:
        """The ports through which something comes in from outside the controllers."""
        return [
            name
            for name, spec in self.specs.items()
            if not spec.kind.is_output and spec.kind is not Kind.STATE_IN
        ]

    def invalid_inputs(self) -> list[str]:
        return [name for name in self.inputs() if self.value(name) is None]

    def value(self, name: str) -> Any:
        """None if it is invalid or stale. A port that holds no value gives how many things have passed."""
        kind = self.specs[name].kind
        if not self.is_fresh or name in self.levels.get(LOST, ()):
            return None
        if kind is Kind.HEARTBEAT:
            return self._beats(name)
        if name in self._unrecorded:
            return True
        return self._counts[name] if not kind.payload.holds_level else self.levels.get(name)

    def timing(self) -> dict[str, Any]:
        def spread(recent: deque[Nanos], worst_ns: Nanos) -> dict[str, int]:
            ordered = sorted(recent) or [0]
            median, p99 = (ordered[int(share * len(ordered))] for share in (0.5, 0.99))
            return {"median": median // 1000, "p99": p99 // 1000, "worst": worst_ns // 1000}

        return {
            "uptime_s": round((self.now - self._began) / SECOND, 1),
            "period_ms": self._board.period_ns / MS,
            "overrun_ms": self._board.overrun_ns / MS,
            "cycles": self.cycles,
            "overruns": self._overruns,
            "late_us": spread(self._late_ns, self._worst_late_ns),
            "took_us": spread(self._took_ns, self._worst_took_ns),
        }

    def _look_for_input(self, inputs: Mapping[str, Any]) -> None:
        wires = self._board.wires
        self.has_had_input = self.has_had_input or any(
            is_live(self.specs[name], wires[name], value) for name, value in inputs.items() if name in wires
        )

    def _beats(self, name: str) -> bool:
        return name in self._edges and self._at - self._edges[name] < self.specs[name].lapse_ns

    def _driven(self, record: Driven) -> None:
        for name, value in record.outputs:
            self.levels[name] = value
            self._counts[name] += 1
            if name in self._edges:
                self._edges[name] = self._at
        self._cycled_at = self._at
        self._took_ns.append(record.took_ns)
        self._worst_took_ns = max(self._worst_took_ns, record.took_ns)
        if record.late_ns is not None:
            self._late_ns.append(record.late_ns)
            self._worst_late_ns = max(self._worst_late_ns, record.late_ns)
