"""The interlocking against a railway of counters. A train may act on any signal that it has seen open."""

from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_firmware.cbtc.interlocking.handover import Handover
from lineside_firmware.cbtc.interlocking.locking import Locking
from lineside_firmware.cbtc.interlocking.messages import Aspect, RouteState
from lineside_firmware.cbtc.packing import pack, unpack
from lineside_hal.ports import SECOND
from testkit.cbtc.ground_bench import lies_of
from testkit.cbtc.rigs import SHORT

GRAPH, ROUTES = SHORT.graph, SHORT.routes
JUNCTIONS = [number for number, route in enumerate(ROUTES.all) if route.lies]
CIRCUITS = {circuit.name: number for number, circuit in enumerate(GRAPH.circuits)}
STEP_NS = SECOND // 2
STOPS_WITHIN_NS = 34 * SECOND


class Counter:
    """A train, as the circuits that it is on."""

    def __init__(self, circuit):
        self.on, self.route, self.seen_at, self.ahead = [circuit], None, 0, []
        self.came_by = None

    @property
    def needs(self):
        """The circuits in point zones that it is on, or may still run onto."""
        return GRAPH.point_zone_circuits.intersection([*self.on, *self.ahead])


class Railway:
    def __init__(self, random, zone):
        self.random, self.zone, self.now = random, zone, 0
        self.routes = [number for number in ROUTES.in_zone(zone) if number in JUNCTIONS]
        self.starts = sorted({ROUTES.all[number].circuit_behind for number in self.routes})
        self.trains = [Counter(circuit) for circuit in random.sample(self.starts, 2)]
        self.lies, self.moving, self.keys = ["n"] * len(GRAPH.points), {}, {}
        self.failed, self.undetected, self.states, self.passages = None, None, [], 0
        self.restart(None)

    def restart(self, state):
        self.locking = Locking(ROUTES, self.zone)
        self.sense()
        if state is None:
            self.locking.start_cold(self.now)
        else:
            self.locking.take_over(unpack(Handover, state), self.now)
        self.states = []

    def sense(self):
        clear = set(range(len(GRAPH.circuits))) - {
            self.failed,
            *(c for train in self.trains for c in train.on),
        }
        lies = ("?" if point == self.undetected else lie for point, lie in enumerate(self.lies))
        self.locking.sense(clear, lies_of(lies), self.now)

    def step(self):
        self.now += STEP_NS
        self.upset()
        self.sense()
        for _ in range(self.random.randrange(3)):
            self.locking.request(self.random.choice(self.routes), {}, self.now)
        if self.random.random() < 0.04:
            self.locking.cancel(self.random.choice(self.routes), self.now)
        self.throw_points()
        self.states = [*self.states[-2:], pack(self.locking.handover())]
        for train in self.trains:
            self.drive(train)
        self.judge()

    def upset(self):
        random = self.random
        match random.randrange(150):
            case 0 if len(self.states) == 3:
                self.restart(random.choice([None, *self.states]))
            case 1 | 2 | 3 if self.failed is None and not any(
                lock.state is RouteState.ENTERED for lock in self.locking.locks.values()
            ):
                self.failed = random.choice([c for n in self.routes for c in ROUTES.all[n].circuits[:3]])
            case 4:
                self.undetected = random.randrange(len(self.lies))
            case 5 | 6 | 7 | 8:
                self.keys = {random.randrange(len(self.lies)): random.choice("nr")}
            case number if number < 30:
                self.failed = self.undetected = None

    def throw_points(self):
        for point, lie in (self.keys | self.locking.called_lies()).items():
            if lie != self.lies[point] and self.locking.may_move(point):
                own, branch = GRAPH.point_zones[point]
                assert not any(own in t.needs or branch in t.on for t in self.trains), (
                    "a point moved for a train"
                )
                self.lies[point] = lie if self.lies[point] == "?" else "?"

    def drive(self, train):
        is_waiting = len(train.on) == 1 and train.on[0] not in GRAPH.point_zone_circuits
        is_alone = sum(train.on[0] in each.on for each in self.trains) == 1
        for number in self.routes if is_waiting and is_alone else ():
            route = ROUTES.all[number]
            if route.circuit_behind == train.on[0] and self.locking.aspect(number, self.now) is Aspect.OPEN:
                train.route, train.seen_at = route, self.now
                train.ahead = list(route.circuits[: len(route.locked_circuits) + 1])
        if is_waiting and self.now - train.seen_at > STOPS_WITHIN_NS:
            train.ahead = []
        if self.random.random() < (0.06 if is_waiting else 0.4):
            # A train is long enough to hold each pair of circuits for more than a cycle.
            if len(train.on) > 1:
                del train.on[0]
            elif train.ahead:
                train.on.append(train.ahead.pop(0))
                self.passages += not train.ahead
                train.came_by = train.route
            elif train.on[0] not in self.starts and self.random.random() < 0.5:
                train.came_by = None
                taken = {
                    *ROUTES.direction_zones[2],
                    *(c for each in self.trains for c in (*each.on, *each.ahead)),
                }
                train.on = [self.random.choice([c for c in self.starts if c not in taken] or train.on)]

    def judge(self):
        one, other = self.trains
        assert one.needs.isdisjoint(other.needs), "two trains in one point zone"
        for train in (train for train in self.trains if train.needs):
            for point, lie in train.route.lies.items():
                assert GRAPH.point_zones[point][0] not in train.needs or self.lies[point] == lie, (
                    "a wrong lie"
                )
        for train, met in ((one, other), (other, one)):
            is_there = met.came_by and ROUTES.direction_zone_of.get(met.on[-1]) in met.came_by.direction_zones
            for route in (
                filter(None, (met.ahead and met.route, is_there and met.came_by)) if train.ahead else ()
            ):
                assert route.direction == train.route.direction or set(route.direction_zones).isdisjoint(
                    train.route.direction_zones
                )


def day(seed, steps=400):
    railway = Railway(Random(seed), seed % 2)
    for _ in range(steps):
        railway.step()
    return railway.passages


@pytest.mark.proves("CB-1", "CB-3")
@given(st.integers(0, 2**32))
def test_no_request_or_fault_moves_a_point_for_a_train_or_lets_two_meet(seed):
    day(seed)


def test_those_days_have_traffic():
    assert sum(map(day, range(10))) > 10


@pytest.mark.parametrize(
    ("method", "value", "seed"),
    [
        ("_conflicts", False, 94),
        ("_is_opposed", False, 46),
        ("_is_approached", False, 3),
        ("_is_entry_proved", True, 53),
        ("start_cold", None, 4),
        ("may_move", True, 11),
    ],
)
def test_one_of_those_days_finds_a_rule_that_is_removed(mocker, method, value, seed):
    day(seed)
    mocker.patch.object(Locking, method, return_value=value)
    with pytest.raises(AssertionError):
        day(seed)


@pytest.mark.proves("CB-1")
def test_a_route_is_released_section_by_section_behind_a_train():
    locking, number = Locking(ROUTES, 1), ROUTES.named["east-out:s4-w"]

    def on(*names, at_s=2):
        locking.sense(
            set(CIRCUITS.values()) - {CIRCUITS[name] for name in names}, lies_of("nnrr"), at_s * SECOND
        )
        return [GRAPH.points[point].name for point in (2, 3) if locking.may_move(point)]

    on("c118", at_s=0)
    assert locking.request(number, {}, 0) is None
    assert on("c118") == on("c118", "c117") == on("c117", "x-east") == on("x-east", "c214") == []
    assert locking.request(ROUTES.named["s4-e:t1"], {}, 0).in_words == "circuit x-east is occupied"
    assert on("c214", "c213") == ["p-east-1"]
    assert on("c213") == ["p-east-2", "p-east-1"]
    assert locking.locks == {}
