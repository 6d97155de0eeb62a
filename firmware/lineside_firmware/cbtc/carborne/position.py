"""CB-4: where the middle of the train is, and between which bounds it certainly is."""

from bisect import bisect_left
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from lineside_firmware.cbtc.carborne.bus import OVER_M
from lineside_firmware.cbtc.carborne.odometry import WEAR, Moved
from lineside_firmware.cbtc.line import EAST, WEST, Graph
from lineside_firmware.cbtc.line.graph import NORMAL, REVERSE, UNKNOWN

MOST_DOUBT_M = 40
_READING_M = 0.15
"""How far from its centre a balise may seem to be crossed, with the error in its survey."""
_CALIBRATION_M = 50


@dataclass
class Fix:
    piece: int | None = None
    """None while the train does not know."""
    at_m: float = 0
    least_m: float = 0
    most_m: float = 0
    lies: str = ""
    """Of the points, as far as it knows."""
    scale: float = 1
    """What a counted metre has turned out to be. The bounds do not rely on it."""
    balise: int = 0
    counted_m: float | None = None
    """Since that balise was crossed, if the wheels have gripped all the way."""
    due: list[int] = field(default_factory=list)
    """The balises that it should have crossed since."""
    missed: int = 0


class Position:
    def __init__(self, graph: Graph, log: Callable[[str, str], None]) -> None:
        self._graph, self._log = graph, log
        self.fix = Fix(lies=UNKNOWN * len(graph.points))
        self._was_lost = False

    @property
    def doubt_m(self) -> float:
        fix = self.fix
        return max(fix.at_m - fix.least_m, fix.most_m - fix.at_m)

    def move(self, moved: Moved, grips: bool) -> None:
        fix = self.fix
        if fix.piece is None or not (moved.least_m or moved.most_m):
            return
        fix.counted_m = fix.counted_m + moved.best_m if grips and fix.counted_m is not None else None
        fix.least_m, fix.most_m = fix.least_m + moved.least_m, fix.most_m + moved.most_m
        self._go_to(fix.at_m + moved.best_m * fix.scale)

    def judge(self) -> None:
        """Call it once this cycle's balises are in."""
        fix, balises = self.fix, self._graph.balises
        for number in [n for n in fix.due if not fix.least_m - 5 < balises[n].at_m < fix.most_m + 5]:
            fix.due.remove(number)
            fix.missed += 1
            self._log("balise-missed", f"balise {number} was not read")
        if fix.missed > 1:
            self.lose("two balises in a row were not read")
        elif self.doubt_m > MOST_DOUBT_M:
            self.lose(f"its doubt has passed {MOST_DOUBT_M} m")

    def cross(self, number: int, since: Moved) -> None:
        """It has moved that much since the balise's centre."""
        if (balise := self._graph.balises.get(number)) is None:
            self.lose(f"balise {number} is not in its line")
            return
        fix, last = self.fix, self._graph.balises.get(self.fix.balise)
        if (
            last is not None
            and fix.counted_m is not None
            and abs(counted_m := fix.counted_m - since.best_m) > _CALIBRATION_M
        ):
            scale = min(max((balise.at_m - last.at_m) / counted_m, 1 - WEAR), 1 + WEAR)
            fix.scale += (scale - fix.scale) / 2
        bounds = (balise.at_m + since.least_m - _READING_M, balise.at_m + since.most_m + _READING_M)
        if self._agree(number, *bounds):
            fix.least_m, fix.most_m, fix.counted_m = *bounds, since.best_m
            self._go_to(balise.at_m + since.best_m)

    def stand_over(self, number: int) -> None:
        fix, balise = self.fix, self._graph.balises.get(number)
        if balise is not None and self._agree(number, balise.at_m - OVER_M, balise.at_m + OVER_M):
            fix.least_m, fix.most_m = (
                max(fix.least_m, balise.at_m - OVER_M),
                min(fix.most_m, balise.at_m + OVER_M),
            )
            self._go_to(fix.at_m)

    def learn(self, lies: Iterable[tuple[int, bool]]) -> None:
        for point, is_reversed in lies:
            self._set_lie(point, REVERSE if is_reversed else NORMAL)

    def forget_points(self) -> None:
        """Without an authority, any point that is not under the train may move."""
        reach_m = self._graph.stock.length_m / 2 - self.doubt_m
        for point, lie in enumerate(self.fix.lies):
            if lie != UNKNOWN and abs(self._graph.points[point].at_m - self.fix.at_m) > reach_m:
                self._set_lie(point, UNKNOWN)

    def lose(self, why: str) -> None:
        if self.fix.piece is not None:
            self._log("position-lost", why)
            self._was_lost = True
        self.fix = Fix(lies=UNKNOWN * len(self._graph.points), scale=self.fix.scale)

    def _agree(self, number: int, least_m: float, most_m: float) -> bool:
        """Whether a reading fits what the train believes. A train that believes nothing takes it."""
        fix, graph, balise = self.fix, self._graph, self._graph.balises[number]
        track = graph.tracks[balise.track]
        if fix.piece is None:
            fix.least_m, fix.at_m, fix.most_m = least_m, balise.at_m, most_m
            fix.piece = graph.piece_at(track, balise.at_m)
            if self._was_lost:
                self._log("position-found", f"at balise {number}")
        elif graph.pieces[fix.piece].track != track or most_m < fix.least_m or fix.most_m < least_m:
            self.lose(f"balise {number} is not where the odometers say")
            return False
        for passed_by in (each for each in fix.due if each != number):
            self._log("balise-missed", f"balise {passed_by} was not read")
        if fix.balise != number:
            fix.counted_m = None
        fix.balise, fix.missed, fix.due = number, 0, []
        return True

    def _go_to(self, at_m: float) -> None:
        fix, graph = self.fix, self._graph
        from_m, fix.at_m = fix.at_m, min(max(at_m, fix.least_m), fix.most_m)
        way = EAST if fix.at_m > from_m else WEST
        while fix.piece is not None:
            piece = graph.pieces[fix.piece]
            self._expect(graph.balises_along[piece.track], *sorted((from_m, fix.at_m)))
            ways = graph.ways(fix.piece, way, fix.lies) if way * (fix.at_m - piece.end_m(way)) > 0 else ()
            if not ways:
                return
            if len(ways) > 1:
                self.lose("it has passed points without knowing how they lay")
                return
            if (point := (joint := graph.joints[way][fix.piece]).point) is not None:
                self._set_lie(point, NORMAL if ways[0] == joint.normal else REVERSE)
            fix.piece = ways[0]

    def _expect(self, along: list[tuple[float, int]], west_m: float, east_m: float) -> None:
        index = bisect_left(along, (west_m, 0))
        while index < len(along) and along[index][0] <= east_m:
            if (number := along[index][1]) != self.fix.balise and number not in self.fix.due:
                self.fix.due.append(number)
            index += 1

    def _set_lie(self, point: int, lie: str) -> None:
        if self.fix.lies[point] != lie:
            self.fix.lies = self.fix.lies[:point] + lie + self.fix.lies[point + 1 :]
