"""Where every vehicle may be: trains by their reports, and anything else by the circuits that are suspect.

A circuit is suspect if something that does not report may be in it. It becomes so when it is occupied and no
train accounts for that, when a train in it falls silent, or when a suspect circuit behind it clears.
A train is sieved once nothing can be hidden ahead of it in its own circuit.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Any

from lineside_firmware.cbtc.line import EAST, WEST, Graph, Span
from lineside_firmware.cbtc.line.graph import once_each
from lineside_firmware.cbtc.messages import CLEAR, DIRECTIONS, NONE, OCCUPIED, Report, Status
from lineside_firmware.cbtc.timing import AUTHORITY_NS, GROUND_NS
from lineside_hal.ports import SECOND, Nanos

ANYTHING = 0
"""What a circuit is suspected of holding, if not one silent train and nothing else."""
PROOF_NS = GROUND_NS + SECOND
"""A circuit stays suspect this long after it clears, by when the next shows occupied even in another zone."""
LINGER_NS = 8 * SECOND
"""A circuit may show occupied this long after a train has reported leaving it."""
STANDING_NS = 2 * SECOND
_ONWARD = {DIRECTIONS[EAST]: (EAST,), DIRECTIONS[WEST]: (WEST,), DIRECTIONS[0]: (EAST, WEST)}


@dataclass
class Train:
    report: Report
    at: Nanos
    """The report is no older."""
    body: list[Span]
    circuits: list[int]
    """Under it, from its rear."""
    sieved: bool = False
    standing_since: Nanos | None = None


@dataclass
class Mark:
    """Where a train was last known to be whole. It may have left a part there."""

    blame: int
    body: list[Span]
    circuit: int
    since: Nanos


class Tracker:
    """It judges the circuits in `own`. For those of other zones, it takes their controllers' word."""

    def __init__(self, graph: Graph, own: Collection[int], log: Callable[[str, str], None]) -> None:
        self._graph, self._own, self._log = graph, frozenset(own), log
        self.trains: dict[int, Train] = {}
        self.marks: list[Mark] = []
        self.suspects = dict.fromkeys(range(len(graph.circuits)), ANYTHING)
        self._clear_since: dict[int, Nanos] = {}
        self._left_at: dict[int, Nanos] = {}
        self._was_blind = self._is_cold = True
        self._now: Nanos = 0

    def hear(
        self, number: int, report: Report, at: Nanos, lies: str, now: Nanos, sieved: bool | None = None
    ) -> None:
        """`sieved` is another zone controller's verdict, on a train that reports to it."""
        graph, before = self._graph, self.trains.get(number)
        if (before is not None and at <= before.at) or now - at >= AUTHORITY_NS:
            return
        if report.track == NONE or not report.whole:
            if before is not None:
                self._lose(number, number if report.whole else ANYTHING, lies, now)
            return
        reach_m = graph.stock.length_m / 2 + report.doubt_m
        piece = graph.piece_at(report.track, report.at_m)
        body = graph.cover(piece, report.at_m - reach_m, report.at_m + reach_m, lies)
        circuits = self._circuits(body)[:: report.direction]
        train = self.trains[number] = Train(report, at, body, circuits)
        if before is None:
            self._find(number)
        elif not report.speed_mps:
            train.standing_since = at if before.standing_since is None else before.standing_since
        train.sieved = (
            (before is not None and self._stays_sieved(train, before)) if sieved is None else sieved
        )

    def borrow(self, circuits: Iterable[int], suspects: Iterable[tuple[int, int]]) -> None:
        """Take a neighbour's list for its circuits."""
        for circuit in circuits:
            self.suspects.pop(circuit, None)
        self.suspects.update(suspects)

    def step(self, status: Status, is_blind: bool, now: Nanos) -> None:
        """While the zone's own interlocking is not heard, the circuits say nothing."""
        self._now = now
        for number in [number for number, train in self.trains.items() if now - train.at >= AUTHORITY_NS]:
            self._lose(number, number, status.lies, now)
        if not is_blind:
            if self._was_blind:
                self._look_afresh(status.circuits)
            self._spread(status, now)
            self._sieve(status)
            self._account(status, now)
        self._was_blind = is_blind
        if self.marks:
            self.marks = [
                each for each in self.marks if each.circuit in self.suspects or now - each.since < PROOF_NS
            ]

    def is_suspect(self, circuit: int, status: Status) -> bool:
        """A neighbour may account for one of its circuits by a train of which this zone has not heard."""
        is_foreign = status.circuits[circuit] == OCCUPIED and circuit not in self._own
        return circuit in self.suspects or (is_foreign and not self._is_accounted_for(circuit, status))

    def own_suspects(self) -> list[tuple[int, int]]:
        return [each for each in self.suspects.items() if each[0] in self._own]

    def state(self) -> list[Any]:
        """All but the trains."""
        marks = [(mark.blame, mark.body, mark.circuit) for mark in self.marks]
        return [list(self.suspects.items()), marks, list(self._left_at), self._was_blind, self._is_cold]

    def adopt(self, state: list[Any], now: Nanos) -> None:
        suspects, marks, left, self._was_blind, self._is_cold = state
        self.suspects, self._left_at = dict(suspects), dict.fromkeys(left, now)
        self.marks = [
            Mark(blame, [Span(*span) for span in body], circuit, now) for blame, body, circuit in marks
        ]

    def _look_afresh(self, circuits: str) -> None:
        """Whatever was hidden may have gone anywhere in the meantime."""
        if self.own_suspects():
            for circuit in self._own:
                if circuits[circuit] == OCCUPIED:
                    self.suspects[circuit] = ANYTHING
                elif self._is_cold:
                    del self.suspects[circuit]
            for train in self.trains.values():
                train.sieved &= self._own.isdisjoint(train.circuits)
        self._is_cold = False

    def _spread(self, status: Status, now: Nanos) -> None:
        cleared = {
            circuit: blame for circuit, blame in self.suspects.items() if status.circuits[circuit] == CLEAR
        }
        self._clear_since = {circuit: self._clear_since.get(circuit, now) for circuit in cleared}
        for circuit, blame in cleared.items():
            for direction in _ONWARD[status.directions[circuit]]:
                for other in self._graph.beside[direction][circuit]:
                    if status.circuits[other] == OCCUPIED and other in self._own:
                        self._follow_into(other, direction, blame)
            if circuit in self._own and now - self._clear_since[circuit] >= PROOF_NS:
                del self.suspects[circuit]

    def _follow_into(self, circuit: int, direction: int, blame: int) -> None:
        self._suspect(circuit, blame)
        for train in self.trains.values():
            if train.report.direction != direction and circuit in train.circuits:
                train.sieved = False

    def _sieve(self, status: Status) -> None:
        for train in self.trains.values():
            if self.suspects.keys().isdisjoint(train.circuits):
                train.sieved = True
            elif train.standing_since is not None and train.at - train.standing_since >= STANDING_NS:
                direction = train.report.direction
                if self._has_no_room(train, direction, status):
                    train.sieved = True
                    if self._has_no_room(train, -direction, status):
                        for circuit in self._own.intersection(train.circuits):
                            self.suspects.pop(circuit, None)

    def _has_no_room(self, train: Train, direction: int, status: Status) -> bool:
        """No vehicle would fit between that end of it and a circuit that is empty."""
        graph, report = self._graph, train.report
        number = train.circuits[-1 if direction == report.direction else 0]
        end_m = graph.circuits[number].to_m if direction == EAST else graph.circuits[number].from_m
        gap_m = direction * (end_m - report.at_m) - graph.stock.length_m / 2 + report.doubt_m
        beyond = graph.beside[direction][number]
        is_plain = graph.point_zone.isdisjoint(train.circuits)
        return (
            is_plain
            and gap_m < graph.line.shortest_vehicle_m
            and all(status.circuits[c] == CLEAR for c in beyond)
        )

    def _account(self, status: Status, now: Nanos) -> None:
        for train in self.trains.values():
            if train.sieved:
                self._left_at.update(dict.fromkeys(train.circuits, now))
        self._left_at = {c: at for c, at in self._left_at.items() if now - at < LINGER_NS}
        for circuit in self._own:
            if status.circuits[circuit] == CLEAR:
                self._left_at.pop(circuit, None)
            elif circuit not in self.suspects and not self._is_accounted_for(circuit, status):
                beside = (*self._graph.beside[EAST][circuit], *self._graph.beside[WEST][circuit])
                blames = {self.suspects[other] for other in beside if other in self.suspects}
                self.suspects[circuit] = blames.pop() if len(blames) == 1 else ANYTHING

    def _is_accounted_for(self, circuit: int, status: Status) -> bool:
        """A circuit shows a train before its report does, and for a while after."""
        sieved = (train for train in self.trains.values() if train.sieved)
        return circuit in self._left_at or any(
            circuit in self._reach(each, status.lies, self._now) for each in sieved
        )

    def _reach(self, train: Train, lies: str, now: Nanos) -> list[int]:
        """The circuits that it may be on by now."""
        graph, report, age_s = self._graph, train.report, (now - train.at) / SECOND + 0.5
        run_m = report.direction * age_s * (report.speed_mps + age_s * graph.stock.traction_mps2 / 2)
        west_m, east_m = train.body[0].west_m, max(span.east_m for span in train.body)
        piece = graph.piece_at(report.track, report.at_m)
        return self._circuits(graph.cover(piece, west_m + min(0, run_m), east_m + max(0, run_m), lies))

    def _stays_sieved(self, train: Train, before: Train) -> bool:
        if not before.sieved or train.report.direction != before.report.direction:
            return False
        # It may follow a silent train into a circuit, as far as that train's mark.
        marked = {mark.circuit: mark.blame for mark in self.marks}
        entered = (circuit for circuit in train.circuits if circuit not in before.circuits)
        if any(c in self.suspects and (marked.get(c) or None) != self.suspects[c] for c in entered):
            return False
        return not any(overlap(train.body, mark.body) for mark in self.marks)

    def _lose(self, number: int, blame: int, lies: str, now: Nanos) -> None:
        train = self.trains.pop(number)
        self.marks.append(Mark(blame, train.body, train.circuits[0], now))
        for circuit in (reached := self._own.intersection(self._reach(train, lies, now))):
            self._suspect(circuit, blame)
        if reached:
            place = self._graph.circuits[train.circuits[0]].name
            self._log("train-silent", f"train {number}: it is followed on track circuits, from {place}")

    def _suspect(self, circuit: int, blame: int) -> None:
        self.suspects[circuit] = blame if self.suspects.get(circuit, blame) == blame else ANYTHING

    def _find(self, number: int) -> None:
        self.marks = [mark for mark in self.marks if mark.blame != number]
        for circuit, blame in self.own_suspects():
            if blame == number:
                del self.suspects[circuit]

    def _circuits(self, spans: list[Span]) -> list[int]:
        pieces = self._graph.pieces
        return once_each([pieces[span.piece].circuit for span in spans])


def overlap(one: Iterable[Span], other: Collection[Span]) -> bool:
    return any(a.piece == b.piece and a.west_m < b.east_m and b.west_m < a.east_m for a in one for b in other)
