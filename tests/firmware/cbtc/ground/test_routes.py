"""Route locking, rule by rule, on a single line with a passing loop."""

import pytest

from lineside_firmware.cbtc.interlocking.locking import Locking
from lineside_firmware.cbtc.interlocking.messages import Aspect, LockedFor, RouteState
from lineside_firmware.cbtc.interlocking.refusals import Cause
from lineside_firmware.cbtc.line import Lie
from lineside_hal.ports import MS, SECOND
from testkit.cbtc.ground_bench import LOOP, START, as_received, lies_of, made_line
from testkit.cbtc.rigs import SHORT

pytestmark = pytest.mark.proves("CB-1")

STOP, OPEN, ENTERED = Aspect.STOP, Aspect.OPEN, Aspect.ENTERED
EAST, WEST, NEITHER = LockedFor.EAST, LockedFor.WEST, LockedFor.NEITHER
SHARED = 1500 * MS
INTO_MAIN, INTO_LOOP = "home:main-e", "home:loop-e"
MAIN_TO_WEST, LOOP_TO_WEST, MAIN_TO_EAST = "main-w:main", "loop-w:main", "main-e:main"
FROM_END, FROM_MIDDLE = "start:mid", "mid:home"


class Frame:
    """The locking, worked by name. The lies stay as they were last given."""

    def __init__(self, *occupied, lies="nn", line=LOOP, zone=0):
        self.routes, self.locking = line.routes, Locking(line.routes, zone)
        self.circuits = {circuit.name: number for number, circuit in enumerate(line.graph.circuits)}
        self.now, self.lies, self.release = START, lies, self.locking.release_ns
        self.sense(*occupied)

    def sense(self, *occupied, after=0, lies=None):
        self.now, self.lies = self.now + after, lies or self.lies
        self.locking.sense(
            {n for name, n in self.circuits.items() if name not in occupied}, lies_of(self.lies), self.now
        )
        return self

    def request(self, route, unavailable=None):
        """The refusal in words, or None."""
        refusal = self.locking.request(self.routes.named[route], unavailable or {}, self.now)
        return refusal and refusal.in_words

    def open(self, route, *occupied):
        assert self.sense(*occupied).request(route) is None
        assert self.sense(*occupied, after=SHARED).aspect(route) == OPEN
        return self

    def cancel(self, route):
        self.locking.cancel(self.routes.named[route], self.now)
        return self

    def aspect(self, route):
        return self.locking.aspect(self.routes.named[route], self.now)

    def heading(self, circuit):
        return self.locking.locked_for(self.circuits[circuit], self.now)

    def state(self, route):
        lock = self.locking.locks.get(self.routes.named[route])
        return lock.state if lock else RouteState.FREE

    def held(self):
        return {self.routes.all[number].name: lock.state for number, lock in self.locking.locks.items()}

    def successor(self, *occupied, lies=None):
        """It takes over a second later."""
        heir = Frame(*occupied, lies=lies or self.lies)
        heir.now = self.now + SECOND
        heir.locking.take_over(as_received(self.locking.handover()), heir.now)
        return heir


def test_a_signal_opens_no_sooner_than_one_and_a_half_seconds_after_its_route_is_asked_for():
    frame = Frame()
    assert frame.request(INTO_MAIN) is None
    frame.sense(after=SHARED - 1)
    assert (frame.aspect(INTO_MAIN), frame.heading("j1"), frame.heading("m")) == (STOP, NEITHER, NEITHER)
    frame.sense(after=1)
    assert (frame.aspect(INTO_MAIN), frame.heading("j1"), frame.heading("m")) == (OPEN, EAST, EAST)
    assert (frame.aspect(INTO_LOOP), frame.heading("b1"), frame.heading("l")) == (STOP, NEITHER, NEITHER)


def test_a_route_calls_its_points_and_locks_them_once_they_are_detected():
    frame = Frame()
    frame.request(INTO_LOOP)
    for lies in ("nn", "?n"):
        assert frame.sense(after=2 * SECOND, lies=lies).state(INTO_LOOP) == RouteState.SETTING
        assert (frame.locking.called_lies(), frame.locking.may_move(0)) == ({0: Lie.REVERSE}, True)
    assert frame.sense(lies="rn").aspect(INTO_LOOP) == OPEN
    assert (frame.locking.called_lies(), frame.locking.may_move(0), frame.locking.may_move(1)) == (
        {},
        False,
        True,
    )


def test_a_route_that_is_asked_for_again_stays_as_it_is():
    frame = Frame()
    frame.request(INTO_MAIN)
    assert (frame.sense(after=SECOND).request(INTO_MAIN), frame.state(INTO_MAIN)) == (
        None,
        RouteState.SETTING,
    )
    assert (frame.sense(after=SECOND // 2).request(INTO_MAIN), frame.state(INTO_MAIN)) == (
        None,
        RouteState.OPEN,
    )
    assert frame.sense("j1").request(INTO_MAIN) == "a train is on it"


def test_until_it_has_sensed_nothing_is_clear_and_any_point_may_lie_either_way():
    locking = Locking(LOOP.routes, 0)
    assert not locking.may_move(0)
    assert locking.request(LOOP.routes.named[MAIN_TO_EAST], {}, START) is not None
    locking.start_cold(START)
    assert list(locking.locks) == [number for number, route in enumerate(LOOP.routes.all) if route.lies]


@pytest.mark.parametrize("circuit", ["j1", "b1"])
def test_a_vehicle_on_either_leg_refuses_a_route_and_keeps_the_point_still(circuit):
    frame = Frame(circuit)
    assert frame.request(INTO_MAIN) == f"circuit {circuit} is occupied"
    assert (frame.held(), frame.locking.may_move(0)) == ({}, False)


def test_a_point_that_is_unavailable_refuses_only_the_routes_that_need_its_other_lie():
    frame = Frame()
    assert frame.request(INTO_LOOP, {0: Cause.POINT_STUCK}) == "point p1 is stuck"
    assert frame.request(INTO_MAIN, {0: Cause.POINT_STUCK}) is None


@pytest.mark.proves("CB-3")
@pytest.mark.parametrize("other", [INTO_LOOP, LOOP_TO_WEST, "back:main-w"])
def test_a_route_is_refused_if_it_shares_a_point_zone_with_another_or_meets_it_head_on(other):
    frame = Frame()
    frame.request(INTO_MAIN)
    assert frame.request(other) == f"it conflicts with {INTO_MAIN}"


def test_a_train_may_be_routed_right_through_and_two_may_pass_at_the_loop():
    frame = Frame()
    assert frame.request(INTO_MAIN) is frame.request(MAIN_TO_EAST) is None
    frame = Frame()
    assert frame.request(INTO_MAIN) is frame.request("back:loop-w") is None


@pytest.mark.parametrize(("occupied", "lies"), [([], "?n"), ([], "rn"), (["b1"], "nn")])
def test_a_signal_closes_while_its_point_is_not_detected_or_is_fouled(occupied, lies):
    frame = Frame().open(INTO_MAIN).sense(*occupied, lies=lies)
    assert (frame.aspect(INTO_MAIN), frame.heading("j1"), frame.locking.may_move(0)) == (STOP, NEITHER, False)
    assert frame.sense(lies="nn").aspect(INTO_MAIN) == OPEN


def test_a_signal_closes_while_a_later_circuit_that_it_locks_is_occupied():
    frame = Frame(lies="rn").open(INTO_LOOP).sense("b1")
    assert (frame.state(INTO_LOOP), frame.aspect(INTO_LOOP)) == (RouteState.OPEN, STOP)


def test_a_signal_stays_open_on_moving_block_for_a_train_beyond_its_points():
    assert Frame().open(INTO_MAIN).sense("m").aspect(INTO_MAIN) == OPEN


def test_an_entered_route_serves_its_train_until_its_first_circuit_is_released():
    frame = Frame(lies="rn").open(INTO_LOOP, "w3")
    assert frame.sense("w3", "j1").aspect(INTO_LOOP) == ENTERED
    assert frame.sense("j1", "b1").aspect(INTO_LOOP) == ENTERED
    assert (frame.sense("j1", "b1", lies="?n").aspect(INTO_LOOP), frame.heading("b1")) == (STOP, NEITHER)
    assert frame.sense("b1", "l", lies="rn").aspect(INTO_LOOP) == STOP
    assert (frame.heading("j1"), frame.heading("b1")) == (NEITHER, EAST)
    assert frame.sense("b1", "l", lies="?n").heading("b1") == EAST
    assert frame.sense("l").state(INTO_LOOP) == RouteState.FREE


def test_a_circuit_that_clears_without_having_been_occupied_with_the_next_stays_locked():
    frame = Frame().open(INTO_MAIN, "w3").sense("w3", "j1").sense("j1").sense("m").sense(after=60 * SECOND)
    assert (frame.state(INTO_MAIN), frame.locking.may_move(0)) == (RouteState.ENTERED, False)


def test_circuits_are_released_only_in_order():
    frame = Frame(lies="rn").open(INTO_LOOP, "w3").sense("w3", "j1").sense("j1", "b1", "l").sense("j1", "l")
    assert (frame.heading("j1"), frame.heading("b1")) == (EAST, EAST)
    assert frame.sense("l").state(INTO_LOOP) == RouteState.FREE


@pytest.mark.parametrize("waiting", [["w3"], []])
def test_a_circuit_that_fails_for_a_moment_behind_a_train_releases_nothing_until_any_train_has_stopped(
    waiting,
):
    frame = Frame().open(INTO_MAIN).sense(*waiting, "j1", "m", after=5 * SECOND)
    assert frame.sense(*waiting, "m", after=frame.release - 1).state(INTO_MAIN) == RouteState.ENTERED
    assert frame.sense(*waiting, "m", after=1).state(INTO_MAIN) == RouteState.FREE


def test_a_train_is_proved_to_have_entered_once_it_leaves_the_circuit_behind_the_signal():
    frame = Frame().open(INTO_MAIN).sense("w3", "j1", "m").sense("j1", "m")
    assert frame.sense("w3", "m").state(INTO_MAIN) == RouteState.FREE


def test_a_train_is_proved_to_have_entered_once_it_reaches_the_second_circuit():
    frame = Frame().open(INTO_MAIN).sense("w3", "j1").sense("w3", "j1", "m")
    assert frame.sense("w3", "m").state(INTO_MAIN) == RouteState.FREE


def test_a_route_is_freed_at_once_if_it_is_cancelled_before_it_opens_or_with_no_train_near():
    frame = Frame("w3")
    frame.request(INTO_MAIN)
    assert frame.cancel(INTO_MAIN).held() == frame.cancel(INTO_MAIN).held() == {}
    assert Frame().open(INTO_MAIN, "e4").cancel(INTO_MAIN).held() == {}


def test_the_approach_locking_lasts_as_long_as_an_authority_and_then_a_stop_from_top_speed():
    # 4 s and 7 s for the messages, 1.2 s to react, and 24.22 m/s at 1.2 m/s², less the fall of 2.5 %.
    assert Frame().release / SECOND == pytest.approx(32.385, abs=1e-3)
    assert Locking(SHORT.routes, 0).release_ns / SECOND == pytest.approx(37.570, abs=1e-3)


def test_a_route_that_is_cancelled_with_a_train_near_stays_locked_until_that_has_stopped():
    frame = Frame().open(INTO_MAIN, "w1").cancel(INTO_MAIN)
    assert (frame.aspect(INTO_MAIN), frame.heading("j1")) == (STOP, NEITHER)
    frame.sense(after=frame.release - 1).cancel(INTO_MAIN)
    assert (frame.request(INTO_LOOP), frame.locking.may_move(0)) == (f"it conflicts with {INTO_MAIN}", False)
    assert frame.sense(after=1).request(INTO_LOOP) is None


def test_a_cancelled_route_is_never_released_under_a_vehicle():
    frame = Frame().open(INTO_MAIN).sense("j1").cancel(INTO_MAIN)
    assert frame.sense("j1", after=2 * frame.release).state(INTO_MAIN) == RouteState.CANCELLED
    assert frame.sense().state(INTO_MAIN) == RouteState.FREE


def test_a_route_that_is_set_again_under_its_approach_locking_keeps_that_locking():
    frame = Frame().open(INTO_MAIN, "w3").cancel(INTO_MAIN)
    assert frame.sense("w3", lies="?n").request(INTO_MAIN) == "point p1 is not detected, and is locked"
    assert frame.sense("w3", lies="nn").request(INTO_MAIN) is None
    assert frame.aspect(INTO_MAIN) == OPEN
    assert frame.cancel(INTO_MAIN).state(INTO_MAIN) == RouteState.CANCELLED


@pytest.mark.parametrize(
    ("occupied", "lies", "locked"),
    [
        ([], "nn", []),
        (["w1"], "nn", [INTO_MAIN, MAIN_TO_EAST]),
        (["w1"], "?r", [INTO_MAIN, INTO_LOOP, "loop-e:main"]),
        (["j1"], "rn", [INTO_LOOP, LOOP_TO_WEST, MAIN_TO_EAST]),
    ],
)
def test_a_cold_start_treats_each_route_that_could_have_been_open_as_just_cancelled(occupied, lies, locked):
    frame = Frame(*occupied, lies=lies)
    frame.locking.start_cold(frame.now)
    assert frame.sense(after=frame.release - 1).held() == dict.fromkeys(locked, RouteState.CANCELLED)
    assert frame.locking.may_move(0) == (not locked)
    assert frame.sense(after=1).held() == {}


def test_line_that_no_route_enters_is_locked_for_neither_direction():
    assert Frame(lies="", line=made_line({"main": [0, "a", 100]}, [])).heading("a") is NEITHER


def test_line_that_is_signalled_one_way_is_always_open_that_way():
    frame = Frame("c106", "c202", lies="nnnn", line=SHORT)
    assert (frame.aspect("s1-e:s2-e"), frame.aspect("s2-w:s1-w")) == (OPEN, OPEN)
    assert (frame.heading("c106"), frame.heading("c203")) == (EAST, WEST)
    assert frame.request("west-out:s1-e") is None
    assert frame.locking.handover().directions == {}


@pytest.mark.proves("CB-3")
def test_the_first_route_into_a_direction_zone_sets_its_direction_until_it_is_empty():
    frame = Frame().open(MAIN_TO_WEST, "m")
    assert (frame.heading("w1"), frame.aspect(FROM_END)) == (WEST, STOP)
    assert frame.sense("m", "j1").sense("j1", "w3").sense("w2").held() == {}
    assert frame.request(FROM_END) == "the line from w1 is in use the other way"
    assert (frame.request(LOOP_TO_WEST), frame.heading("w3")) == (None, WEST)
    assert frame.cancel(LOOP_TO_WEST).sense("w2").heading("w3") == WEST
    assert frame.sense().heading("w3") is NEITHER


@pytest.mark.proves("CB-3")
def test_no_route_enters_a_direction_zone_in_which_a_vehicle_could_go_either_way():
    assert Frame("e3").request(MAIN_TO_EAST) == "the line from e1 is in use the other way"


@pytest.mark.proves("CB-3")
def test_a_train_in_a_direction_zone_that_has_no_direction_may_be_given_one():
    frame = Frame("w2")
    assert (frame.aspect(FROM_MIDDLE), frame.request(FROM_MIDDLE), frame.held()) == (STOP, None, {})
    assert frame.sense("w2", after=SHARED - 1).aspect(FROM_MIDDLE) == STOP
    assert frame.sense("w2", after=1).aspect(FROM_MIDDLE) == OPEN
    assert frame.request(MAIN_TO_WEST) == "the line from w1 is in use the other way"
    assert frame.sense("w2", "e4").request("far:back") is None
    assert frame.sense("w2", "e4", after=SHARED).aspect("far:back") == OPEN


def arrived(route, *steps):
    frame = Frame().open(route, "m")
    for occupied in steps:
        frame.sense(*occupied.split())
    return frame


@pytest.mark.proves("CB-3")
@pytest.mark.parametrize(
    ("there", "steps", "back", "heading"),
    [
        (MAIN_TO_WEST, ["m j1", "j1 w3", "w1"], FROM_END, EAST),
        (MAIN_TO_EAST, ["m j2", "j2 e1", "e4"], "far:back", WEST),
    ],
)
def test_a_train_alone_at_the_far_end_turns_its_direction_zone_round(there, steps, back, heading):
    frame, end = arrived(there, *steps), steps[-1]
    assert frame.request(back) is None
    assert frame.sense(end, after=SHARED - 1).heading(end) is NEITHER
    assert frame.sense(end, after=1).request(back) is None
    assert (frame.heading(end), frame.aspect(back)) == (heading, OPEN)


@pytest.mark.proves("CB-3")
@pytest.mark.parametrize(
    ("occupied", "route"), [("w1 w2", FROM_END), ("w1 w3", FROM_END), ("w1", FROM_MIDDLE)]
)
def test_a_direction_zone_is_not_turned_with_another_vehicle_in_it_or_by_another_signal(occupied, route):
    frame = arrived(MAIN_TO_WEST, "m j1", "j1 w3", occupied)
    assert frame.request(route) == "the line from w1 is in use the other way"
    assert frame.heading("w1") == WEST


@pytest.mark.proves("CB-3")
@pytest.mark.parametrize(
    ("other", "heading"), [(LOOP_TO_WEST, WEST), (INTO_MAIN, WEST), (MAIN_TO_EAST, NEITHER)]
)
def test_a_direction_zone_is_not_turned_while_a_route_leads_into_it_or_out_of_it(other, heading):
    frame = arrived(MAIN_TO_WEST, "m j1", "j1 w3", "w1")
    assert frame.request(other) is None
    assert (frame.request(FROM_END) is None, frame.heading("w1")) == (heading is NEITHER, heading)


def test_a_successor_keeps_the_routes_and_directions():
    heir = Frame().open(INTO_MAIN).successor()
    assert (heir.aspect(INTO_MAIN), heir.heading("m"), heir.locking.may_move(0)) == (OPEN, EAST, False)


def test_a_successor_takes_a_route_that_was_being_set_as_open_if_its_points_lie_for_it():
    frame = Frame()
    frame.request(INTO_LOOP)
    assert frame.successor().state(INTO_LOOP) == RouteState.SETTING
    assert frame.successor(lies="rn").state(INTO_LOOP) == RouteState.OPEN


def test_a_successor_starts_the_approach_locking_again():
    frame = Frame().open(INTO_MAIN, "w3").cancel(INTO_MAIN).sense("w3", after=20 * SECOND)
    heir = frame.successor("w3")
    assert heir.sense(after=heir.release - 1).state(INTO_MAIN) == RouteState.CANCELLED
    assert heir.sense(after=1).state(INTO_MAIN) == RouteState.FREE


def test_a_successor_goes_on_with_the_release_behind_a_train_and_asks_the_same_proof():
    heir = Frame().open(INTO_MAIN).sense("w3", "j1", "m").successor("w3", "m")
    assert heir.sense("w3", "m").state(INTO_MAIN) == RouteState.ENTERED
    assert heir.sense("m").state(INTO_MAIN) == RouteState.FREE
