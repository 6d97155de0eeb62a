"""CB-2: where every vehicle may be. Trains report their places, and any other is in a suspect circuit.

A circuit is suspect if something that does not report may be in it. It becomes so when it is occupied and no
train accounts for that, when a train in it falls silent, or when a suspect circuit behind it clears.
A train is sieved once nothing can be hidden ahead of it in its own circuit.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

from lineside_firmware.cbtc.interlocking.messages import LockedFor, Occupancy, Status
from lineside_firmware.cbtc.line import EAST, WEST, Graph, Lie, Span
from lineside_firmware.cbtc.line.graph import without_repeats
from lineside_firmware.cbtc.messages import NO_TRACK, Report
from lineside_firmware.cbtc.timing import AUTHORITY_NS, GROUND_NS
from lineside_firmware.cbtc.zone.handover import LostTrain, Suspicions
from lineside_firmware.cbtc.zone.messages import ANY_VEHICLE
from lineside_firmware.runtime import Kept, Log, Part, Phrase, Priority, Scratch, alarm
from lineside_hal.ports import SECOND, Nanos

PROOF_NS = GROUND_NS + SECOND
"""A circuit stays suspect this long after it clears. By then the next shows occupied, in any zone."""
LINGER_NS = 8 * SECOND
"""A circuit may show occupied this long after a train has reported leaving it."""
STANDING_NS = 2 * SECOND
"""A train must have stood this long to be sieved by its place in a circuit."""

_AGE_MARGIN_S = 0.5
"""This is added to the age of a report, to work out how far the train may have run since."""
_POSSIBLE_DIRECTIONS = {LockedFor.EAST: (EAST,), LockedFor.WEST: (WEST,), LockedFor.NEITHER: (EAST, WEST)}
"""The directions in which a vehicle may have left a circuit, for each way in which that is locked."""


@dataclass
class Train:
    """A train that is whole, and that reports where it is."""

    report: Report
    heard_at: Nanos
    """The report is no older than this."""
    body: list[Span]
    """All the track that it may stand on, from the west."""
    circuits: list[int]
    """The circuits under it, from its rear."""
    is_sieved: bool = False
    standing_since: Nanos | None = None


@dataclass
class LastPlace:
    """Where a train that was lost was last known to be whole. It may have left a part there."""

    vehicle: int
    """The train's number, or `ANY_VEHICLE` if it has divided."""
    body: list[Span]
    circuit: int
    """The circuit under its rear."""
    since: Nanos


class Tracker(Part):
    """Follows the vehicles on the line. For another zone's circuits, it takes that zone controller's word."""

    trains: Annotated[dict[int, Train], Kept("trains")]
    last_places: Annotated[list[LastPlace], Kept("last_places")]
    suspects: Annotated[dict[int, int], Kept("suspects")]
    """For each suspect circuit, the number of the silent train in it, or `ANY_VEHICLE`."""
    _clear_since: Annotated[dict[int, Nanos], Kept("clear_since")]
    """For each suspect circuit that shows clear."""
    _left_at: Annotated[dict[int, Nanos], Kept("left_at")]
    """When a sieved train was last on each circuit that may still show it."""
    _was_blind: Annotated[bool, Kept("was_blind")]
    """Whether the zone's own interlocking was not heard in the last cycle."""
    _is_cold: Annotated[bool, Kept("is_cold")]
    """Whether that interlocking has never been heard."""
    _now: Annotated[Nanos, Scratch()]

    def __init__(self, graph: Graph, own_circuits: Collection[int], log: Log) -> None:
        self._graph, self._own, self.log = graph, frozenset(own_circuits), log
        self.trains, self.last_places = {}, []
        self.suspects = dict.fromkeys(range(len(graph.circuits)), ANY_VEHICLE)
        self._clear_since, self._left_at = {}, {}
        self._was_blind = self._is_cold = True

    def hear(
        self,
        number: int,
        report: Report,
        heard_at: Nanos,
        lies: Sequence[Lie],
        now: Nanos,
        is_sieved: bool | None = None,
    ) -> None:
        """Take a train's report. Give `is_sieved` if a neighbour or the partner has judged that."""
        graph, before = self._graph, self.trains.get(number)
        if (before is not None and heard_at <= before.heard_at) or now - heard_at >= AUTHORITY_NS:
            return
        if report.track == NO_TRACK or not report.whole:
            if before is not None:
                self._lose(number, number if report.whole else ANY_VEHICLE, lies, now)
            return
        reach_m = graph.stock.length_m / 2 + report.uncertainty_m
        piece = graph.piece_at(report.track, report.at_m)
        body = graph.cover(piece, report.at_m - reach_m, report.at_m + reach_m, lies)
        train = Train(report, heard_at, body, circuits=self._circuits_under(body)[:: report.direction])
        self.trains[number] = train
        if before is None:
            self._clear_suspicion_of(number)
        elif not report.speed_mps:
            train.standing_since = heard_at if before.standing_since is None else before.standing_since
        if is_sieved is None:
            is_sieved = before is not None and self._stays_sieved(train, before)
        train.is_sieved = is_sieved

    def take_neighbours_suspects(self, circuits: Iterable[int], suspects: Mapping[int, int]) -> None:
        """Replace what is suspected of a neighbour's circuits with that neighbour's word."""
        for circuit in circuits:
            self.suspects.pop(circuit, None)
        self.suspects.update(suspects)

    def step(self, status: Status, is_blind: bool, now: Nanos) -> None:
        """Judge the circuits. They say nothing while `is_blind`, when the interlocking is not heard."""
        self._now = now
        for number in [number for number, each in self.trains.items() if now - each.heard_at >= AUTHORITY_NS]:
            self._lose(number, number, status.lies, now)
        if not is_blind:
            if self._was_blind:
                self._look_afresh(status.circuits)
            self._follow_suspects(status, now)
            self._sieve(status)
            self._account_for_occupancy(status, now)
        self._was_blind = is_blind
        if self.last_places:
            self.last_places = [
                each
                for each in self.last_places
                if each.circuit in self.suspects or now - each.since < PROOF_NS
            ]

    def is_suspect(self, circuit: int, status: Status) -> bool:
        """Return whether a vehicle of which this zone knows nothing may be in the circuit.

        A neighbour may account for one of its own circuits by a train of which this zone has not heard.
        """
        is_foreign = circuit not in self._own and status.circuits[circuit] is Occupancy.OCCUPIED
        return circuit in self.suspects or (is_foreign and not self._is_accounted_for(circuit, status))

    def own_suspects(self) -> dict[int, int]:
        return {circuit: vehicle for circuit, vehicle in self.suspects.items() if circuit in self._own}

    def handover(self) -> Suspicions:
        """Return all but the trains, whose reports a successor hears again."""
        return Suspicions(
            suspects=self.suspects,
            lost_trains=[LostTrain(each.vehicle, each.body, each.circuit) for each in self.last_places],
            circuits_just_left=list(self._left_at),
            was_blind=self._was_blind,
            is_cold=self._is_cold,
        )

    def take_over(self, handover: Suspicions, now: Nanos) -> None:
        self.suspects = handover.suspects
        self.last_places = [
            LastPlace(each.vehicle, each.body, each.circuit, now) for each in handover.lost_trains
        ]
        self._left_at = dict.fromkeys(handover.circuits_just_left, now)
        self._was_blind, self._is_cold = handover.was_blind, handover.is_cold

    def _look_afresh(self, circuits: Sequence[Occupancy]) -> None:
        """Suspect every occupied circuit, if anything was hidden. It may have gone anywhere since."""
        if self.own_suspects():
            for circuit in self._own:
                if circuits[circuit] is Occupancy.OCCUPIED:
                    self.suspects[circuit] = ANY_VEHICLE
                elif self._is_cold:
                    del self.suspects[circuit]
            for train in self.trains.values():
                train.is_sieved &= self._own.isdisjoint(train.circuits)
        self._is_cold = False

    def _follow_suspects(self, status: Status, now: Nanos) -> None:
        """Pass the suspicion of each circuit that has cleared to the occupied circuits after it."""
        clear = Occupancy.CLEAR
        cleared = {
            circuit: vehicle
            for circuit, vehicle in self.suspects.items()
            if status.circuits[circuit] is clear
        }
        self._clear_since = {circuit: self._clear_since.get(circuit, now) for circuit in cleared}
        for circuit, vehicle in cleared.items():
            for direction in _POSSIBLE_DIRECTIONS[status.directions[circuit]]:
                for following in self._graph.next_circuits[direction][circuit]:
                    if status.circuits[following] is Occupancy.OCCUPIED and following in self._own:
                        self._follow_into(following, direction, vehicle)
            if circuit in self._own and now - self._clear_since[circuit] >= PROOF_NS:
                del self.suspects[circuit]

    def _follow_into(self, circuit: int, direction: int, vehicle: int) -> None:
        """Suspect the circuit. The vehicle may now be ahead of any train there that faces it."""
        self._suspect(circuit, vehicle)
        for train in self.trains.values():
            if train.report.direction != direction and circuit in train.circuits:
                train.is_sieved = False

    def _sieve(self, status: Status) -> None:
        """Sieve each train that can have nothing ahead. With nothing behind it either, clear its circuits."""
        for train in self.trains.values():
            if self.suspects.keys().isdisjoint(train.circuits):
                train.is_sieved = True
            elif train.standing_since is not None and train.heard_at - train.standing_since >= STANDING_NS:
                direction = train.report.direction
                if self._has_no_room(train, direction, status):
                    train.is_sieved = True
                    if self._has_no_room(train, -direction, status):
                        for circuit in self._own.intersection(train.circuits):
                            self.suspects.pop(circuit, None)

    def _has_no_room(self, train: Train, direction: int, status: Status) -> bool:
        """Return whether no vehicle would fit between that end of the train and a circuit that is clear."""
        graph, report = self._graph, train.report
        number = train.circuits[-1 if direction == report.direction else 0]
        end_m = graph.circuits[number].to_m if direction == EAST else graph.circuits[number].from_m
        gap_m = direction * (end_m - report.at_m) - graph.stock.length_m / 2 + report.uncertainty_m
        beyond = graph.next_circuits[direction][number]
        return (
            graph.point_zone_circuits.isdisjoint(train.circuits)
            and gap_m < graph.line.shortest_vehicle_m
            and all(status.circuits[circuit] is Occupancy.CLEAR for circuit in beyond)
        )

    def _account_for_occupancy(self, status: Status, now: Nanos) -> None:
        """Suspect each occupied circuit that no sieved train accounts for."""
        for train in self.trains.values():
            if train.is_sieved:
                self._left_at.update(dict.fromkeys(train.circuits, now))
        self._left_at = {circuit: at for circuit, at in self._left_at.items() if now - at < LINGER_NS}
        clear, next_circuits = Occupancy.CLEAR, self._graph.next_circuits
        for circuit in self._own:
            if status.circuits[circuit] is clear:
                self._left_at.pop(circuit, None)
            elif circuit not in self.suspects and not self._is_accounted_for(circuit, status):
                beside = (*next_circuits[EAST][circuit], *next_circuits[WEST][circuit])
                vehicles = {self.suspects[other] for other in beside if other in self.suspects}
                self.suspects[circuit] = vehicles.pop() if len(vehicles) == 1 else ANY_VEHICLE

    def _is_accounted_for(self, circuit: int, status: Status) -> bool:
        """A circuit shows a train before the train's report does, and for a while after it has left."""
        sieved = (train for train in self.trains.values() if train.is_sieved)
        return circuit in self._left_at or any(
            circuit in self._circuits_in_reach(train, status.lies, self._now) for train in sieved
        )

    def _circuits_in_reach(self, train: Train, lies: Sequence[Lie], now: Nanos) -> list[int]:
        """Return the circuits that the train may be on by now, after full traction since its report."""
        graph, report = self._graph, train.report
        age_s = (now - train.heard_at) / SECOND + _AGE_MARGIN_S
        run_m = report.direction * age_s * (report.speed_mps + age_s * graph.stock.traction_mps2 / 2)
        west_m, east_m = train.body[0].west_m, max(span.east_m for span in train.body)
        piece = graph.piece_at(report.track, report.at_m)
        return self._circuits_under(graph.cover(piece, west_m + min(0, run_m), east_m + max(0, run_m), lies))

    def _stays_sieved(self, train: Train, before: Train) -> bool:
        if not before.is_sieved or train.report.direction != before.report.direction:
            return False
        # It may follow one silent train into a circuit, as far as that train's last place.
        lost_in = {each.circuit: each.vehicle for each in self.last_places}
        for circuit in train.circuits:
            if circuit in self.suspects and circuit not in before.circuits:
                vehicle = self.suspects[circuit]
                if vehicle == ANY_VEHICLE or lost_in.get(circuit) != vehicle:
                    return False
        return not any(overlap(train.body, each.body) for each in self.last_places)

    def _lose(self, number: int, vehicle: int, lies: Sequence[Lie], now: Nanos) -> None:
        """Stop following a train by its reports, and suspect every circuit that it may have reached."""
        train = self.trains.pop(number)
        self.last_places.append(LastPlace(vehicle, train.body, train.circuits[0], now))
        reached = self._own.intersection(self._circuits_in_reach(train, lies, now))
        for circuit in reached:
            self._suspect(circuit, vehicle)
        if reached:
            self._train_silent(number, self._graph.circuits[train.circuits[0]].name)

    def _suspect(self, circuit: int, vehicle: int) -> None:
        """A circuit that is suspected of holding two different vehicles may hold anything."""
        self.suspects[circuit] = vehicle if self.suspects.get(circuit, vehicle) == vehicle else ANY_VEHICLE

    def _clear_suspicion_of(self, number: int) -> None:
        """Forget where a train might have been, now that it reports again."""
        self.last_places = [each for each in self.last_places if each.vehicle != number]
        for circuit, vehicle in self.own_suspects().items():
            if vehicle == number:
                del self.suspects[circuit]

    def _circuits_under(self, spans: list[Span]) -> list[int]:
        pieces = self._graph.pieces
        return without_repeats([pieces[span.piece].circuit for span in spans])

    @alarm(
        "train-silent",
        code=0x400004,
        priority=Priority.HIGH,
        title=Phrase("A train is silent", "Tren sin comunicación"),
        subject="train {train}",
    )
    def _train_silent(self, train: int, circuit: str) -> str:
        """A train has been silent for 7 s, has lost its position or has divided. Its circuits are suspect."""
        return f"train {train}: it is followed on track circuits, from {circuit}"


def overlap(one: Iterable[Span], other: Collection[Span]) -> bool:
    """Return whether the two share some length of one piece."""
    return any(a.piece == b.piece and a.west_m < b.east_m and b.west_m < a.east_m for a in one for b in other)
