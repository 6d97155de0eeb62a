"""CB-4: the position of a train's middle, and the bounds between which it certainly is."""

from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Annotated

from lineside_firmware.cbtc.carborne.bus import BALISE_RANGE_M
from lineside_firmware.cbtc.carborne.odometry import WEAR, Moved
from lineside_firmware.cbtc.direction import Direction
from lineside_firmware.cbtc.line import EAST, WEST, Graph, Lie
from lineside_firmware.cbtc.messages import PointLie
from lineside_firmware.cbtc.packing import as_characters
from lineside_firmware.runtime import Kept, Log, Part, Phrase, Priority, alarm, event

MOST_UNCERTAINTY_M = 40
_CROSSING_ERROR_M = 0.15
"""How far from its centre a balise may seem to be crossed, with the error in its survey."""
_MISSED_AFTER_M = 5
"""A balise that has not been read is missed once the train is certainly this far from it."""
_MOST_MISSED = 1
"""The position survives this many missed balises in a row."""
_CALIBRATION_M = 50
"""Only a longer run between two balises is used to measure the wheels."""
_NO_BALISE = 0

Lies = Annotated[tuple[Lie, ...], as_characters(Lie)]
"""How each point of the line lies."""


class LossCause(StrEnum):
    """Why a train has lost its position."""

    TWO_BALISES_MISSED = "two-balises-missed"
    TOO_UNCERTAIN = "too-uncertain"
    UNKNOWN_BALISE = "unknown-balise"
    MISPLACED_BALISE = "misplaced-balise"
    UNKNOWN_LIE = "unknown-lie"
    ODOMETERS_SILENT = "odometers-silent"
    STALLED_IN_CHANGEOVER = "stalled-in-changeover"
    BALISE_ON_STANDING_WHEELS = "balise-on-standing-wheels"


_LOSS_IN_WORDS = {
    LossCause.TWO_BALISES_MISSED: "two balises in a row were not read",
    LossCause.TOO_UNCERTAIN: f"its uncertainty has passed {MOST_UNCERTAINTY_M} m",
    LossCause.UNKNOWN_BALISE: "balise {balise} is not in its line",
    LossCause.MISPLACED_BALISE: "balise {balise} is not where the odometers say",
    LossCause.UNKNOWN_LIE: "it has passed points without knowing how they lay",
    LossCause.ODOMETERS_SILENT: "both odometers are silent",
    LossCause.STALLED_IN_CHANGEOVER: "its wheels counted nothing under traction during a changeover",
    LossCause.BALISE_ON_STANDING_WHEELS: "it has crossed a balise with its wheels standing",
}


@dataclass
class Fix:
    """Where a train believes its middle to be, and what that belief rests on."""

    piece: int | None = None
    """The piece of track. It is None while the train does not know where it is."""
    at_m: float = 0
    """The best estimate of the chainage, which is certainly from `least_m` to `most_m`."""
    least_m: float = 0
    most_m: float = 0
    lies: Lies = ()
    scale: float = 1
    """What a counted metre has turned out to be. The bounds do not rely on it."""
    balise: int = _NO_BALISE
    """The last one that was read."""
    counted_m: float | None = None
    """The distance since that balise was crossed, if the wheels have gripped all the way."""
    due: list[int] = field(default_factory=list)
    """The balises that it should have crossed since."""
    missed: int = 0
    """How many balises in a row it has missed."""

    def bounds_along(self, direction: Direction) -> tuple[float, float]:
        """Return the bound behind and the bound ahead, each as a chainage times the direction."""
        return (self.least_m, self.most_m) if direction == EAST else (-self.most_m, -self.least_m)


class Position(Part):
    """Follows a train along the line, from its odometers and the balises that it reads."""

    fix: Annotated[Fix, Kept("fix")]
    _was_lost: Annotated[bool, Kept("was_lost")]
    """Whether it has ever lost a position. Finding the very first is not logged."""

    def __init__(self, graph: Graph, log: Log) -> None:
        self._graph, self.log = graph, log
        self._unknown_lies = (Lie.UNKNOWN,) * len(graph.points)
        self.fix = Fix(lies=self._unknown_lies)
        self._was_lost = False

    @property
    def uncertainty_m(self) -> float:
        """The distance from the estimate to the further of its bounds."""
        fix = self.fix
        return max(fix.at_m - fix.least_m, fix.most_m - fix.at_m)

    @property
    def track(self) -> int | None:
        return None if self.fix.piece is None else self._graph.pieces[self.fix.piece].track

    def move(self, moved: Moved, grips: bool) -> None:
        """Carry the estimate and each of its bounds on by that distance."""
        fix = self.fix
        if fix.piece is None or not (moved.least_m or moved.most_m):
            return
        fix.counted_m = fix.counted_m + moved.best_m if grips and fix.counted_m is not None else None
        fix.least_m, fix.most_m = fix.least_m + moved.least_m, fix.most_m + moved.most_m
        self._go_to(fix.at_m + moved.best_m * fix.scale)

    def judge(self) -> None:
        """Count the missed balises, and lose a position that is too weak. Call it after a cycle's balises."""
        fix = self.fix
        for number in [each for each in fix.due if not self._may_still_be_read(each)]:
            fix.due.remove(number)
            fix.missed += 1
            self._missed(number)
        if fix.missed > _MOST_MISSED:
            self.lose(LossCause.TWO_BALISES_MISSED)
        elif self.uncertainty_m > MOST_UNCERTAINTY_M:
            self.lose(LossCause.TOO_UNCERTAIN)

    def cross(self, number: int, since: Moved) -> None:
        """Take the position from a balise, whose centre the train crossed that distance ago."""
        if (balise := self._graph.balises.get(number)) is None:
            self.lose(LossCause.UNKNOWN_BALISE, number)
            return
        self._calibrate(balise.at_m, since.best_m)
        fix = self.fix
        least_m = balise.at_m + since.least_m - _CROSSING_ERROR_M
        most_m = balise.at_m + since.most_m + _CROSSING_ERROR_M
        if self._accept(number, least_m, most_m):
            fix.least_m, fix.most_m, fix.counted_m = least_m, most_m, since.best_m
            self._go_to(balise.at_m + since.best_m)

    def stand_over(self, number: int) -> None:
        """Narrow the bounds to the range of a balise that the train stands over."""
        if (balise := self._graph.balises.get(number)) is None:
            return
        fix, least_m, most_m = self.fix, balise.at_m - BALISE_RANGE_M, balise.at_m + BALISE_RANGE_M
        if self._accept(number, least_m, most_m):
            fix.least_m, fix.most_m = max(fix.least_m, least_m), min(fix.most_m, most_m)
            self._go_to(fix.at_m)

    def learn(self, lies: Iterable[PointLie]) -> None:
        """Note how the points of an authority lie."""
        for point, is_reversed in lies:
            self._set_lie(point, Lie.REVERSE if is_reversed else Lie.NORMAL)

    def forget_points(self) -> None:
        """Forget the lie of each point that is not under the train, which may move without an authority."""
        reach_m = self._graph.stock.length_m / 2 - self.uncertainty_m
        for point, lie in enumerate(self.fix.lies):
            if lie != Lie.UNKNOWN and abs(self._graph.points[point].at_m - self.fix.at_m) > reach_m:
                self._set_lie(point, Lie.UNKNOWN)

    def lose(self, cause: LossCause, balise: int | None = None) -> None:
        """Forget the position. `balise` is the one that the cause is about, if there is one."""
        if self.fix.piece is not None:
            self._lost(cause, balise)
            self._was_lost = True
        self.fix = Fix(lies=self._unknown_lies, scale=self.fix.scale)

    def _accept(self, number: int, least_m: float, most_m: float) -> bool:
        """Return whether a balise fits the position, and lose that if not. A lost train accepts any."""
        fix, graph, balise = self.fix, self._graph, self._graph.balises[number]
        track = graph.tracks[balise.track]
        if fix.piece is None:
            fix.least_m, fix.at_m, fix.most_m = least_m, balise.at_m, most_m
            fix.piece = graph.piece_at(track, balise.at_m)
            if self._was_lost:
                self._found(number)
        elif graph.pieces[fix.piece].track != track or most_m < fix.least_m or fix.most_m < least_m:
            self.lose(LossCause.MISPLACED_BALISE, number)
            return False
        for passed_by in (each for each in fix.due if each != number):
            self._missed(passed_by)
        if fix.balise != number:
            fix.counted_m = None
        fix.balise, fix.missed, fix.due = number, 0, []
        return True

    def _calibrate(self, balise_m: float, beyond_m: float) -> None:
        """Move the scale half way to what the run from the last balise to this one measures."""
        fix, last = self.fix, self._graph.balises.get(self.fix.balise)
        if last is None or fix.counted_m is None:
            return
        if abs(counted_m := fix.counted_m - beyond_m) > _CALIBRATION_M:
            scale = min(max((balise_m - last.at_m) / counted_m, 1 - WEAR), 1 + WEAR)
            fix.scale += (scale - fix.scale) / 2

    def _may_still_be_read(self, number: int) -> bool:
        at_m = self._graph.balises[number].at_m
        return self.fix.least_m - _MISSED_AFTER_M < at_m < self.fix.most_m + _MISSED_AFTER_M

    def _go_to(self, at_m: float) -> None:
        """Move the estimate within its bounds, and follow the track from piece to piece to get there."""
        fix, graph = self.fix, self._graph
        from_m, fix.at_m = fix.at_m, min(max(at_m, fix.least_m), fix.most_m)
        direction = EAST if fix.at_m > from_m else WEST
        west_m, east_m = sorted((from_m, fix.at_m))
        while fix.piece is not None:
            piece = graph.pieces[fix.piece]
            self._expect_balises(piece.track, west_m, east_m)
            has_left_piece = direction * (fix.at_m - piece.end_m(direction)) > 0
            if not has_left_piece or not (
                onward := graph.possible_next_pieces(fix.piece, direction, fix.lies)
            ):
                return
            if len(onward) > 1:
                self.lose(LossCause.UNKNOWN_LIE)
                return
            joint, fix.piece = graph.joints[direction][fix.piece], onward[0]
            if joint.point is not None:
                self._set_lie(joint.point, Lie.NORMAL if fix.piece == joint.normal else Lie.REVERSE)

    def _expect_balises(self, track: int, west_m: float, east_m: float) -> None:
        """Note that each balise between those two places is due to be read."""
        fix, along = self.fix, self._graph.balises_along[track]
        for index in range(bisect_left(along, (west_m, _NO_BALISE)), len(along)):
            at_m, number = along[index]
            if at_m > east_m:
                return
            if number != fix.balise and number not in fix.due:
                fix.due.append(number)

    def _set_lie(self, point: int, lie: Lie) -> None:
        lies = self.fix.lies
        if lies[point] != lie:
            self.fix.lies = (*lies[:point], lie, *lies[point + 1 :])

    @alarm(
        "position-lost",
        code=0x400006,
        priority=Priority.HIGH,
        title=Phrase("The train's position is lost", "Posición del tren perdida"),
        ended_by="position-found",
    )
    def _lost(self, cause: LossCause, balise: int | None) -> str:
        """The train no longer knows where it is. The event gives the cause."""
        return _LOSS_IN_WORDS[cause].format(balise=balise)

    @event("position-found")
    def _found(self, balise: int) -> str:
        """A balise has restored a position that was lost."""
        return f"at balise {balise}"

    @alarm(
        "balise-missed",
        code=0x400007,
        priority=Priority.LOW,
        title=Phrase("A balise was missed", "Baliza no leída"),
    )
    def _missed(self, balise: int) -> str:
        """The train has passed a balise without reading it. It loses its position after two in a row."""
        return f"balise {balise} was not read"
