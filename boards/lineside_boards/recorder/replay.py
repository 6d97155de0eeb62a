"""Runs a recording's inputs through the controllers again, and compares what they drive."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any, NamedTuple

from lineside_boards.board import Board
from lineside_boards.board_file import parse_board
from lineside_boards.devices.rig import RigLink
from lineside_boards.reading.errors import InputError, located
from lineside_boards.recorder import format_1, values
from lineside_boards.recorder.checkpoint import rebase
from lineside_boards.recorder.reading import Head, Recording, Segment
from lineside_boards.recorder.tap import FORCED, LOST, VITAL, Driven, Mode, Record, Tap
from lineside_firmware.runtime import Event
from lineside_firmware.runtime.stored_forms import StateError
from lineside_hal.image import CommandPort, Image, Inbox, Keyring, Level
from lineside_hal.ports import SECOND, Nanos
from lineside_hal.sim.board import SIMULATED_KEY
from lineside_hal.spec import Kind

NOTHING = "(nothing)"
"""In a difference, for a port that was not driven in that cycle."""


class Difference(NamedTuple):
    run: int
    at: Nanos
    port: str
    recorded: values.Value
    replayed: values.Value


@dataclass
class Outcome:
    cycles: int = 0
    outputs: int = 0
    replayed_ns: Nanos = 0
    skipped: int = 0
    """Segments that could not be begun."""
    difference: Difference | None = None
    events: list[tuple[int, Event]] = field(default_factory=list)
    """What the controllers logged this time, with its run. Times are from the start of that."""
    notes: list[str] = field(default_factory=list)


class _PlayedImage(Image):
    """It latches what the recording says, whatever the readings' ages were."""

    def __init__(self, board: Board, key: Callable[[], bytes]) -> None:
        super().__init__(board.specs().values(), lambda: None)
        for port in self.ports.values():
            if isinstance(port, Keyring):
                port.secret = key()
        self.levels: dict[str, Any] = {}
        self.arrived: dict[str, Any] = {}

    def latch(self, now: Nanos) -> Sequence[str]:
        for name, port in self.ports.items():
            if isinstance(port, Level):
                port.post(self.levels.get(name), now)
            elif isinstance(port, Inbox):
                port.working = name not in self.levels.get(LOST, ())
                for item in self.arrived.get(name, ()):
                    port.post(values.revived(port.spec.kind, item, now))
        super().latch(now)
        return list(self.levels.get(VITAL, ()))


class _Player:
    def __init__(
        self, board: Board, head: Head, log: Callable[[Event], None], key: Callable[[], bytes]
    ) -> None:
        self.now, self._took_ns = head.at, 0
        self._driven: list[tuple[str, values.Value]] = []
        self.unheard_of: set[str] = set()
        """The states that the firmware has gained since the recording. They have no pin, and no record."""
        self.gaps: list[str] = []
        """What the checkpoint that it began from could not account for."""
        self._image = _PlayedImage(board, key)
        self._image.levels = dict(head.levels)
        self._log: Callable[[Event], None] = lambda event: None
        self.tap = Tap(board, self._image, self._clock, self, lambda event: self._log(event), self._note)
        self.tap.budget_ns = 60 * SECOND
        # One cycle with every port working makes controllers, for the checkpoint to be laid over.
        self._image.levels[VITAL] = []
        self.tap.cycle(self.now)
        self._image.levels = dict(head.levels)
        self._log = log
        self.tap.mode = head.mode
        self.tap.forced.resume(dict(head.levels.get(FORCED, ())))

    def feed(self) -> None:
        pass

    def play(self, kind: str, at: Nanos, detail: Any, took_ns: Nanos) -> list[tuple[str, values.Value]]:
        self.now, self._took_ns, self._driven = at, took_ns, []
        if kind == "mode":
            self.tap.switch(Mode(detail))
        else:
            self._image.levels |= detail
            self._image.arrived = detail
            if FORCED in detail:
                self.tap.forced.wanted = dict(detail[FORCED])
            self.tap.cycle(at)
        return self._driven

    def _clock(self) -> Nanos:
        return self.now + self._took_ns

    def _note(self, record: Record) -> None:
        if isinstance(record, Driven):
            outputs = (each for each in record.outputs if each[0] not in self.unheard_of)
            self._driven = [(name, values.plain(value)) for name, value in outputs]


class Replay:
    """`board` is run in place of the board file that was recorded. `key` is called if that has one."""

    def __init__(
        self,
        recording: Recording,
        board: Board | None = None,
        key: Callable[[], bytes] = lambda: SIMULATED_KEY,
    ) -> None:
        self._segments, self._board, self._key = recording.segments, board, key
        self._outcome = Outcome()
        self._player: _Player | None = None

    def run(self, progress: Callable[[int], None] = lambda done: None) -> Outcome:
        """It stops at the first difference."""
        last_run = 0
        for done, segment in enumerate(self._segments, 1):
            head = segment.head()
            # Running on through a checkpoint proves more than starting again from it.
            if not (self._player and head.follows and (segment.run, head.at) == (last_run, self._player.now)):
                self._player = self._resume(segment, head)
            if self._player is not None:
                try:
                    self._play(self._player, segment, head)
                except (TypeError, ValueError, LookupError, AttributeError) as error:
                    raise InputError(f"{segment.name} holds an input that no board writes: {error}") from None
            if self._outcome.difference:
                break
            last_run = segment.run
            progress(done)
        return self._outcome

    def _resume(self, segment: Segment, head: Head) -> _Player | None:
        def log(event: Event) -> None:
            self._outcome.events.append((segment.run, event._replace(at=event.at - head.began)))

        if not head.config:
            return None
        with located("the recorded board file"):
            recorded = parse_board(head.config, head.type)
        try:
            if recorded.unrecorded():
                raise StateError("its samples were left out; set maintenance.record_bulk")
            if head.state is None:
                raise StateError("its checkpoint holds no state")
            was_on_a_rig = any(isinstance(device, RigLink) for device in recorded.devices.values())
            key = (lambda: SIMULATED_KEY) if was_on_a_rig else self._key
            player, state = _Player(self._board or recorded, head, log, key), head.state
            if segment.format == 1:
                state = format_1.upgraded(state, recorded)
            if self._board is not None:
                as_recorded = _Player(recorded, head, log, key).tap
                at_start = as_recorded.capture()
                as_recorded.restore(state)
                state = rebase(as_recorded.capture(), at_start, player.tap.capture())
            player.gaps = player.tap.restore(state)
            states = {name for name, spec in recorded.specs().items() if spec.kind is Kind.STATE_OUT}
            player.unheard_of = states - head.levels.keys()
        except Exception as error:
            self._outcome.skipped += 1
            self._outcome.notes.append(f"{_place(segment, head, head.at)}: not replayed, since {error}")
            return None
        return player

    def _play(self, player: _Player, segment: Segment, head: Head) -> None:
        outcome, begun = self._outcome, None
        for kind, first, second in segment.steps():
            if kind != "out":
                begun = (kind, first, second)
            elif begun is not None:
                outcome.replayed_ns += begun[1] - player.now
                outcome.cycles += begun[0] == "in"
                outcome.outputs += len(first)
                if (driven := player.play(*begun, second)) != first and (
                    found := _differs(first, driven, head)
                ):
                    outcome.difference = Difference(segment.run, begun[1] - head.began, *found)
                    outcome.notes += (f"this may be the cause: {each}" for each in player.gaps)
                    return
                begun = None
        if begun is not None:
            outcome.notes.append(f"{_place(segment, head, begun[1])}: the record ends inside this cycle")
            self._player = None


def _differs(
    recorded: list[tuple[str, Any]], replayed: list[tuple[str, Any]], head: Head
) -> tuple[str, values.Value, values.Value] | None:
    """The order between ports is the board file's, and means nothing."""
    for port in dict.fromkeys(name for name, _ in (*recorded, *replayed)):
        both = ([value for name, value in side if name == port] for side in (recorded, replayed))
        for old, new in zip_longest(*both, fillvalue=NOTHING):
            if head.ports.get(port) is Kind.COMMANDS and _is_the_same_refusal(str(old), str(new)):
                continue
            if old != new and str(old) != str(new):  # NaN is not equal to itself.
                return port, old, new
    return None


def _is_the_same_refusal(recorded: str, replayed: str) -> bool:
    """A refusal's reason is for people, and another release may word it otherwise."""
    command, mark, _ = recorded.partition(CommandPort.REFUSED)
    return bool(mark) and CommandPort.DONE not in command and replayed.startswith(command + mark)


def _place(segment: Segment, head: Head, at: Nanos) -> str:
    return f"run {segment.run} at {(at - head.began) / SECOND:.3f} s"
