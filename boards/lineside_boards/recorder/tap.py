"""The recorder's part inside the control loop. It only notes things down, and never blocks."""

from collections.abc import Callable, Mapping, Sequence
from enum import StrEnum
from typing import Any, NamedTuple

from lineside_boards.board import Board
from lineside_boards.recorder.checkpoint import Checkpoints
from lineside_firmware.runtime import Event, Runtime
from lineside_firmware.runtime.stored_forms import StateError
from lineside_hal.forcing import ForcedOutputs
from lineside_hal.image import Image, Inbox, Level, Link, Outbox, Output, Toggler
from lineside_hal.ports import Nanos, Watchdog

VITAL, LOST = "!vital", "!lost"
"""Recorded like inputs: the vital ports that have failed, and the message ports that are not valid."""
FORCED = "!forced"
"""Recorded like an input too: a list of each output that a tester forces, with its value."""


class Mode(StrEnum):
    IN_SERVICE = "in-service"
    MAINTENANCE = "maintenance"
    TRIAL = "trial"
    STOPPED = "stopped"


class Latched(NamedTuple):
    at: Nanos
    inputs: dict[str, Any]
    """The levels that changed, and the pulses and messages that came."""


class Driven(NamedTuple):
    """The end of a cycle, or of a change of mode."""

    outputs: list[tuple[str, Any]]
    late_ns: Nanos | None = None
    """None for a cycle that an input started."""
    took_ns: Nanos = 0


class Switched(NamedTuple):
    at: Nanos
    mode: Mode


class Checkpoint(NamedTuple):
    at: Nanos
    mode: Mode
    levels: dict[str, Any]
    """Every input and output that holds a value."""
    state: Any
    """None if it could not be captured."""
    follows: bool
    """Whether it continues from the records before it."""


Record = Latched | Driven | Switched | Checkpoint


class Tap:
    """A board's runtime, with everything that passes between it and the process image given to `emit`."""

    def __init__(
        self,
        board: Board,
        image: Image,
        clock: Callable[[], Nanos],
        watchdog: Watchdog,
        log: Callable[[Event], None],
        emit: Callable[[Record], None],
    ) -> None:
        self.ports = image.ports
        self._board, self._image, self._clock = board, image, clock
        self._watchdog, self._log, self._emit = watchdog, log, emit
        ports = self.ports.values()
        self._levels = [port for port in ports if isinstance(port, Level)]
        self._inboxes = [port for port in ports if isinstance(port, Inbox)]
        self._unrecorded = unrecorded = board.unrecorded()
        self._recorded = [port for port in self._inboxes if port.spec.name not in unrecorded]
        self._names = [*(port.spec.name for port in self._levels), VITAL, LOST]
        self._last: list[Any] = [*(None for _ in self._levels), [], []]
        self._outputs: list[tuple[str, Any]] = []
        self.forced = ForcedOutputs(image)
        self._noted_forced: Mapping[str, float] = {}
        self._checkpoints = Checkpoints(board, self.ports)
        spare_ns = [p.spec.lapse_ns - p.spec.toggle_ns for p in ports if isinstance(p, Toggler)]
        self.budget_ns = min([board.overrun_ns, *spare_ns]) // 4
        """The most that a checkpoint may take from the loop."""
        for name, port in self.ports.items():
            if isinstance(port, Output | Toggler | Outbox | Link) and name not in unrecorded:
                port.drive = self._noting(name, port.drive)
        self.boot()

    def boot(self) -> None:
        """Make a new runtime, as a reset does."""
        self.mode = Mode.IN_SERVICE
        self.forced.drop()
        self._due = self._now = self._clock()
        self._took_ns: Nanos | None = None
        self.runtime: Runtime = self._board.runtime(self, self._read_clock, self._watchdog, self._log)
        self._outputs.clear()

    def cycle(self, now: Nanos) -> Nanos:
        late_ns = now - self._due if now >= self._due else None
        self._now, self._took_ns, self._latched = now, None, False
        self._due = self.runtime.cycle(now)
        if self.forced.due is not None:
            self._due = min(self._due, self.forced.due)
        if self._latched:
            self._end(late_ns, self._clock() - now if self._took_ns is None else self._took_ns)
        return self._due

    def switch(self, mode: Mode) -> None:
        self.mode = mode
        self._emit(Switched(self._clock(), mode))
        self.forced.drop()
        if mode is Mode.STOPPED:
            self.runtime.stop()
        elif mode is Mode.IN_SERVICE:
            self.runtime.release()
        else:
            self.runtime.hold(rehearse=mode is Mode.TRIAL)
        self._end(None, 0)

    def latch(self, now: Nanos) -> Sequence[str]:
        vital = self._image.latch(now)
        levels = [port.value if port.valid else None for port in self._levels]
        levels += (vital, [port.spec.name for port in self._inboxes if not port.valid])
        inputs = {}
        if levels != self._last:
            inputs = {
                n: new for n, new, old in zip(self._names, levels, self._last, strict=True) if new != old
            }
            self._last = levels
        for port in self._recorded:
            if port.received:
                inputs[port.spec.name] = port.received
        if self.forced.wanted != self._noted_forced:
            self._noted_forced = self.forced.wanted
            inputs[FORCED] = list(map(list, self._noted_forced.items()))
        self._latched = True
        # Before the controllers run, so that the inputs that hang one are on record.
        self._emit(Latched(now, inputs))
        # Before the runtime judges the read-backs. In maintenance it drives nothing itself.
        if self.mode is Mode.MAINTENANCE:
            self.forced.commit(now)
        return vital

    @property
    def failed_vitals(self) -> Sequence[str]:
        """The vital ports that had failed in the latest cycle."""
        failed: Sequence[str] = self._last[self._names.index(VITAL)]
        return failed

    def commit(self, now: Nanos) -> Nanos | None:
        return self._image.commit(now)

    def make_safe(self) -> None:
        self._image.make_safe()

    def checkpoint(self, follows: bool) -> str:
        """Emit one. Return why it holds no state, if it does not."""
        levels = dict(zip(self._names, self._last, strict=True))
        levels |= {n: p.committed for n, p in self.ports.items() if isinstance(p, Output | Toggler)}
        if self._noted_forced:
            levels[FORCED] = list(map(list, self._noted_forced.items()))
        try:
            state, problem = None if self._unrecorded else self.capture(), ""
        except (StateError, RecursionError, ValueError, TypeError, AttributeError) as error:
            # A state that is wrongly declared must not stop the board.
            state, problem = None, str(error)
        self._emit(Checkpoint(self._now, self.mode, levels, state, follows))
        return problem

    def capture(self) -> Any:
        return self._checkpoints.capture(self.runtime, self.budget_ns)

    def restore(self, state: Any) -> list[str]:
        """Lay a state over controllers that have started, and return what it could not account for."""
        return self._checkpoints.restore(self.runtime, state)

    def _read_clock(self) -> Nanos:
        """The runtime judges an overrun by its first reading in a cycle."""
        reading = self._clock()
        if self._took_ns is None:
            self._took_ns = reading - self._now
        return reading

    def _end(self, late_ns: Nanos | None, took_ns: Nanos) -> None:
        outputs, self._outputs = self._outputs, []
        self._emit(Driven(outputs, late_ns, took_ns))

    def _noting(self, name: str, drive: Callable[[Any], None]) -> Callable[[Any], None]:
        def both(value: object) -> None:
            drive(value)
            self._outputs.append((name, value))

        return both
