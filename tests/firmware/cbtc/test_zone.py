"""The zone controller against vehicles on one track, any of which may fall silent and go on by sight."""

from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_firmware.cbtc.messages import Report
from lineside_firmware.cbtc.zone.authority import AuthorityCalculator
from lineside_firmware.cbtc.zone.messages import Restriction
from lineside_firmware.cbtc.zone.tracking import Tracker
from lineside_hal.ports import SECOND
from testkit.cbtc.ground_bench import as_received, lies_of, status_of
from testkit.cbtc.rigs import SHORT

GRAPH = SHORT.graph
STEP_S, END_M = 0.5, 2070
STOPS_M = [platform.at_m for platform in SHORT.platform if platform.track == "t1"]
ALL_NORMAL = lies_of("nnnn")
ASPECTS = "".join("s" if signal.at_m == END_M else "o" for signal in GRAPH.signals)


class Vehicle:
    def __init__(self, number, length_m, front_m):
        self.number, self.length_m, self.front_m, self.speed_mps = number, length_m, front_m, 0
        self.is_silent, self.is_whole, self.by_sight = length_m != 86, True, False
        self.limit_m, self.reports, self.called_m, self.waits_s = None, [], front_m - 43, 0


class Track:
    def __init__(self, random):
        self.random, self.now, self.failed, self.granted_m = random, 0, None, 0
        self.vehicles = [
            Vehicle(n, random.choice([86, 86, 15]), at_m + 43) for n, at_m in enumerate(STOPS_M[:3], 1)
        ]
        self.seen, self.tracker = [self.occupied()] * 5, self.fresh()

    def fresh(self):
        return Tracker(GRAPH, range(len(GRAPH.circuits)), lambda *_: None)

    def occupied(self):
        return {
            number
            for number, circuit in enumerate(GRAPH.circuits)
            for each in self.vehicles
            if circuit.track == "t1"
            and circuit.from_m < each.front_m
            and each.front_m - each.length_m < circuit.to_m
        }

    def step(self):
        self.now += round(STEP_S * SECOND)
        self.upset()
        for vehicle, ahead in zip(self.vehicles, [*self.vehicles[1:], None], strict=True):
            self.move(vehicle, END_M if ahead is None else ahead.front_m - ahead.length_m - 1)
        self.seen = [*self.seen[1:], self.occupied()]
        shown = set().union(*self.seen[:-1], [self.failed])
        circuits = "".join("01"[number in shown] for number in range(len(GRAPH.circuits)))
        status = status_of(circuits, "e" * len(circuits), "n" * len(GRAPH.points), ASPECTS, "")
        for vehicle in self.vehicles:
            self.report(vehicle, status)
        self.tracker.step(status, False, self.now)
        self.judge(AuthorityCalculator(GRAPH, status, self.tracker, (), ()))

    def upset(self):
        random, vehicle = self.random, self.random.choice(self.vehicles)
        match random.randrange(200):
            case 0:
                self.tracker = self.fresh()
            case 1:
                old, self.tracker = self.tracker, self.fresh()
                self.tracker.take_over(as_received(old.handover()), self.now)
                for number, train in old.trains.items():
                    self.tracker.hear(
                        number, train.report, train.heard_at, ALL_NORMAL, train.heard_at, train.is_sieved
                    )
            case 2 if vehicle.length_m == 86:
                vehicle.length_m, vehicle.is_whole = 50, False
                self.vehicles.insert(self.vehicles.index(vehicle), Vehicle(0, 34, vehicle.front_m - 52))
            case 3 | 4:
                self.failed = random.choice([None, random.randrange(len(GRAPH.circuits))])
            case 5 | 6 | 7 | 8 if vehicle.length_m == 86:
                vehicle.is_silent = not vehicle.is_silent
            case number if number < 20 and vehicle.number:
                vehicle.by_sight = not vehicle.by_sight

    def move(self, vehicle, wall_m):
        end_m = wall_m if vehicle.by_sight else min(wall_m, vehicle.limit_m or 0)
        if vehicle.length_m == 86:
            end_m = min([end_m, *(at_m + 43 for at_m in STOPS_M if at_m > vehicle.called_m)])
            if not vehicle.speed_mps and vehicle.front_m - 43 in STOPS_M:
                vehicle.waits_s += STEP_S
                vehicle.called_m = vehicle.front_m - 43 if vehicle.waits_s > 6 else vehicle.called_m
        room_m = max(0, end_m - vehicle.front_m)
        vehicle.speed_mps = min(vehicle.speed_mps + 1.2 * STEP_S, 20, (3 * room_m) ** 0.5, room_m / STEP_S)
        vehicle.front_m = min(vehicle.front_m + vehicle.speed_mps * STEP_S, max(end_m, vehicle.front_m))
        vehicle.waits_s *= not vehicle.speed_mps

    def report(self, vehicle, status):
        uncertainty_m = self.random.uniform(0.1, 5) if vehicle.speed_mps else 0.5
        at_m = vehicle.front_m - 43 + self.random.uniform(-uncertainty_m, uncertainty_m)
        facts = {"speed_mps": vehicle.speed_mps, "limit_m": vehicle.limit_m, "whole": vehicle.is_whole}
        vehicle.reports = [
            *vehicle.reports[-3:],
            (Report(track=0, at_m=at_m, uncertainty_m=uncertainty_m, **facts), self.now),
        ]
        if not vehicle.is_silent:
            self.tracker.hear(vehicle.number, *self.random.choice(vehicle.reports), status.lies, self.now)

    def judge(self, calculator):
        for vehicle, ahead in zip(self.vehicles, [*self.vehicles[1:], None], strict=True):
            train = self.tracker.trains.get(vehicle.number)
            grant = train and calculator.grant(train)
            if grant:
                assert grant.limit_m <= (END_M if ahead is None else ahead.front_m - ahead.length_m)
                self.granted_m += max(0, grant.limit_m - vehicle.front_m)
            vehicle.limit_m = grant and grant.limit_m


def day(seed):
    track = Track(Random(seed))
    for _ in range(240):
        track.step()
    return track.granted_m


@pytest.mark.proves("CB-2")
@given(st.integers(0, 2**32))
def test_no_authority_reaches_into_another_vehicle_or_past_a_signal(seed):
    day(seed)


def test_those_days_have_authorities():
    assert sum(map(day, range(5))) > 100_000


@pytest.mark.parametrize(
    ("owner", "method", "value", "seed"),
    [
        (Tracker, "_follow_into", None, 216),
        (Tracker, "_has_no_room", True, 4),
        (Tracker, "_stays_sieved", True, 0),
        (AuthorityCalculator, "_must_stay_out", False, 0),
        (AuthorityCalculator, "_stop_for_obstacle_m", None, 0),
        (AuthorityCalculator, "_lets_through", True, 0),
    ],
)
def test_one_of_those_days_finds_a_rule_that_is_removed(mocker, owner, method, value, seed):
    day(seed)
    mocker.patch.object(owner, method, return_value=value)
    with pytest.raises(AssertionError):
        day(seed)


@pytest.mark.proves("CB-3")
def test_a_neighbours_circuit_counts_as_free_only_behind_a_train_that_this_zone_knows():
    own, circuits = (GRAPH.in_zone(zone).circuits for zone in (0, 1))
    tracker = Tracker(GRAPH, own, lambda *_: None)
    tracker.take_neighbours_suspects(circuits, {})

    def limit_m(*occupied, at):
        shown = "".join("01"[circuit.name in occupied] for circuit in GRAPH.circuits)
        status = status_of(shown, "e" * len(shown), "nnnn", ASPECTS, "")
        tracker.step(status, False, at)
        tracker.hear(1, Report(track=0, at_m=865, whole=True), at, ALL_NORMAL, at, is_sieved=True)
        return AuthorityCalculator(GRAPH, status, tracker, (), ()).grant(tracker.trains[1]).limit_m

    assert limit_m("c108", "c112", at=1) == 1355
    tracker.hear(2, Report(track=0, at_m=1450, whole=True), 2, ALL_NORMAL, 2, is_sieved=True)
    assert limit_m("c108", "c112", at=3) == 1402


def grant_among(*middles_m, slow=()):
    """For the first of some trains on t1, with every signal open."""
    tracker = Tracker(GRAPH, range(len(GRAPH.circuits)), lambda *_: None)
    status = status_of("0" * len(GRAPH.circuits), "e" * len(GRAPH.circuits), "nnnn", "o" * len(ASPECTS), "")
    tracker.step(status, False, 0)
    for number, at_m in enumerate(middles_m, 1):
        tracker.hear(number, Report(track=0, at_m=at_m, whole=True), 1, ALL_NORMAL, 1, is_sieved=True)
    return AuthorityCalculator(GRAPH, status, tracker, (), slow).grant(tracker.trains[1])


@pytest.mark.proves("CB-3")
def test_a_train_waits_at_the_signal_until_the_one_ahead_has_left_the_point_zone():
    assert grant_among(2015, 2125 + 43).limit_m == 2070
    assert grant_among(2015, 2142 + 43).limit_m == 2137


@pytest.mark.proves("CB-5")
def test_an_authority_ends_at_the_first_temporary_limit_that_its_message_cannot_hold():
    slow = [Restriction(0, from_m, from_m + 10, 30) for from_m in (700, 500, 600, 550, 650)]
    grant = grant_among(415, slow=slow)
    assert (grant.limit_m, [each[0] for each in grant.restrictions]) == (700, [500, 550, 600, 650])
