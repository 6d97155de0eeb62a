"""The interlocking's board, between a scripted supervisor and zone controller."""

import pytest

from lineside_firmware.cbtc.interlocking.controller import Interlocking, InterlockingParams
from lineside_firmware.cbtc.interlocking.messages import Status
from lineside_hal.ports import SECOND
from testkit.cbtc.ground_bench import LOOP, TICK, Pair
from testkit.cbtc.rigs import SHORT

pytestmark = pytest.mark.proves("CB-1")

INTO_MAIN, INTO_LOOP, MAIN_TO_EAST = "home:main-e", "home:loop-e", "main-e:main"


class Box(Pair):
    """Its points begin normal."""

    def __init__(self, *occupied, line=LOOP, zone="z1", spare=None, asked=()):
        self.line, graph = line, line.graph
        levels = {f"{each.name}_clear": each.name not in occupied for each in graph.circuits}
        for point in graph.points:
            contacts = ("is_normal", "is_reverse", "key_normal", "key_reverse")
            levels |= {f"{point.name}_{contact}": contact == "is_normal" for contact in contacts}
        super().__init__(Interlocking, {"zone": zone, "line": line}, spare, **levels)
        self.zone_controller, self.supervisor = (
            self.peer(f"zc-{zone}", [], line),
            self.peer("ats", None, line),
        )
        self.order(asked=asked).run()

    def order(self, wanted=(), asked=(), cancelled=(), stand_down=0):
        routes = ([self.line.routes.named[name] for name in each] for each in (wanted, asked, cancelled))
        self.supervisor.says = [stand_down, *routes]
        return self

    def detect(self, point, lie):
        return self.set(**{f"{point}_is_normal": lie == "n", f"{point}_is_reverse": lie == "r"})

    def running(self, board=None):
        return self.outputs_on(("_to_normal", "_to_reverse"), board)

    def lit(self, board=None):
        return self.outputs_on("_proceed", board)

    def outputs_on(self, endings, board):
        levels = {
            name: port.value for name, port in (board or self.a).ports.items() if name.endswith(endings)
        }
        assert None not in levels.values()
        return [name.removesuffix("_proceed") for name, level in levels.items() if level]

    @property
    def told(self):
        """The last status, with each field in the characters that were sent."""
        return Status(*self.zone_controller.last)

    def state(self, route):
        return self.told.routes[self.line.routes.named[route]]


def test_a_board_has_ports_for_its_own_zone_and_links_to_its_zone_controller_and_the_supervisor():
    params = InterlockingParams(zone="z2", line=SHORT)
    assert (params.pair, params.peers) == ("il-z2", ["zc-z2-a", "zc-z2-b", "ats-a", "ats-b"])
    assert params.points == {"p-east-2": 2, "p-east-1": 3}
    assert list(params.signals) == ["z2-in-e", "s3-w", "s3-e", "s4-w", "s4-e", "east-out"]
    assert list(params.circuits.values()) == list(range(19, 35))


def test_the_zone_controller_is_told_of_each_circuit_point_signal_and_route_in_the_zone():
    box = Box(line=SHORT, zone="z2").set(c111_clear=False).detect("p-east-2", "r")
    box.order(["s4-e:t1"]).run(2 * SECOND)
    # The circuits go by chainage: those of the two tracks in turn, then c117, c214, x-east and c118.
    assert box.told == Status("1" + "0" * 15, "ew" * 6 + "e--e", "rn", "ooooos", "----o-")
    assert box.lit() == ["s3-w", "s3-e", "s4-w", "s4-e"]
    assert box.a.events == [("in-command", "it takes command, cold")]


def test_a_route_throws_its_point_and_then_lights_its_signal():
    box = Box().order([INTO_LOOP]).run()
    assert (box.running(), box.lit(), box.state(INTO_LOOP)) == (["p1_to_reverse"], [], "s")
    box.detect("p1", "?").run(2 * SECOND)
    assert (box.running(), box.lit(), box.told.lies) == (["p1_to_reverse"], [], "?n")
    box.detect("p1", "r").run()
    assert (box.running(), box.lit(), box.state(INTO_LOOP)) == ([], ["home"], "o")


def test_a_lamp_needs_its_whole_route_clear_and_goes_out_behind_a_train():
    box = Box().order([INTO_MAIN]).run(2 * SECOND)
    assert (box.lit(), box.told.aspects) == (["home"], "ssossssss")
    assert (box.set(m_clear=False).run().lit(), box.told.aspects) == ([], "ssossssss")
    assert (box.set(j1_clear=False).run().lit(), box.told.aspects) == ([], "ssessssss")
    assert (box.set(j1_clear=True, m_clear=True).run().lit(), box.state(INTO_MAIN)) == ([], "e")


def test_a_motor_stops_while_a_vehicle_fouls_its_point():
    box = Box().order([INTO_LOOP]).run()
    assert box.set(b1_clear=False).run().running() == []


def test_a_route_of_another_zone_is_ignored():
    box = Box(line=SHORT, zone="z2").order(["road1-out:west-out"], ["depot-in:road2"]).run()
    assert (box.told.routes, box.a.logged("route-refused")) == ("------", [])


def test_a_route_that_the_supervisor_cancels_stays_locked_for_a_train_that_is_near():
    box = Box().order([INTO_MAIN, "back:loop-w"]).detect("p2", "r").set(w3_clear=False).run(2 * SECOND)
    box.order(cancelled=[INTO_MAIN, "back:loop-w"]).run(SECOND)
    assert (box.state(INTO_MAIN), box.state("back:loop-w"), box.lit()) == ("c", "-", [])


def test_an_operators_route_goes_before_the_timetables():
    box = Box().order([INTO_MAIN], [INTO_LOOP]).run()
    assert (box.state(INTO_LOOP), box.state(INTO_MAIN)) == ("s", "-")


def test_an_operator_is_told_of_a_refusal_at_once_and_again_only_if_the_reason_changes():
    box = Box().set(j1_clear=False).order(asked=[INTO_MAIN]).run(SECOND)
    box.set(j1_clear=True, b1_clear=False).run(SECOND)
    assert box.a.logged("route-refused") == [f"{INTO_MAIN}: circuit {c} is occupied" for c in ("j1", "b1")]


def test_a_refusal_of_the_timetables_route_is_logged_after_60_s():
    box = Box().set(j1_clear=False).order([INTO_MAIN]).run()
    assert box.run(60 * SECOND - 1).a.logged("route-refused") == []
    assert box.run(1).a.logged("route-refused") == [f"{INTO_MAIN}: circuit j1 is occupied"]


def test_a_local_key_throws_a_free_point_and_refuses_routes_that_need_the_other_lie():
    box = Box().set(p1_key_reverse=True).order(asked=[INTO_MAIN]).detect("p1", "?").run()
    assert box.running() == ["p1_to_reverse"]
    assert box.a.logged("route-refused") == [f"{INTO_MAIN}: point p1 is held by its local panel"]


def test_a_local_key_does_not_move_a_point_that_a_route_calls_or_locks():
    box = Box().order([INTO_MAIN]).run().set(p1_key_reverse=True)
    assert (box.run().running(), box.state(INTO_MAIN)) == ([], "s")
    assert (box.run(SECOND).running(), box.state(INTO_MAIN)) == ([], "o")


def test_a_stuck_point_drops_its_own_route_and_no_other():
    box = Box().order(asked=[INTO_LOOP]).run().run(7 * SECOND)
    box.order(asked=[INTO_LOOP, MAIN_TO_EAST]).run().order(asked=[INTO_LOOP])
    assert (box.run(TICK - 1).state(INTO_LOOP), box.running()) == ("s", ["p1_to_reverse"])
    assert (box.run(1).state(INTO_LOOP), box.state(MAIN_TO_EAST), box.running()) == ("-", "s", [])
    assert box.a.logged("point-stuck") == ["p1: it is not detected reverse after 8 s"]
    assert box.a.logged("route-refused") == [f"{INTO_LOOP}: point p1 is stuck"]
    assert box.order([INTO_MAIN]).run(2 * SECOND).state(INTO_MAIN) == "o"


def test_a_cold_start_locks_the_routes_that_a_train_may_have_been_given():
    box = Box("w3", asked=[INTO_LOOP])
    assert (box.state(INTO_MAIN), box.running()) == ("c", [])
    assert box.a.logged("route-refused") == [f"{INTO_LOOP}: it conflicts with {INTO_MAIN}"]


def test_status_lists_the_routes_the_points_and_what_is_occupied():
    def lines():
        return box.run(2 * SECOND).command("status")[1].splitlines()[1:]

    box = Box().order([INTO_MAIN, "back:loop-w"]).detect("p2", "?")
    routes = [f"route {INTO_MAIN}: set", "route back:loop-w: being set"]
    assert lines() == [*routes, "point p1: normal", "point p2: not detected", "occupied: none"]
    box.set(w3_clear=False, j1_clear=False)
    assert lines()[::4] == [f"route {INTO_MAIN}: entered", "occupied: w3 j1"]
    box.order(cancelled=[INTO_MAIN])
    assert lines()[0] == f"route {INTO_MAIN}: cancelled, and locked for a time"


def test_a_peer_that_falls_silent_is_logged():
    box = Box()
    box.zone_controller.says = box.supervisor.says = None
    assert box.run(4 * SECOND).a.logged("peer-lost") == ["zc-z1: it is silent", "ats: it is silent"]


@pytest.mark.proves("CB-10")
def test_a_unit_that_stands_by_drives_nothing_and_takes_over_the_routes():
    box = Box(spare={}).order([INTO_MAIN, "back:loop-w"]).run(2 * SECOND).order()
    assert (box.lit(box.b), box.running(box.b)) == ([], [])
    box.fail_over()
    assert (box.lit(box.b), box.running(box.b)) == (["home"], ["p2_to_reverse"])
    assert (box.state(INTO_MAIN), box.supervisor.last) == ("o", [2, False])


@pytest.mark.proves("CB-10")
def test_a_unit_that_the_supervisor_stands_down_puts_out_its_lamps_and_stops_its_motors():
    box = Box(spare={}).order([INTO_MAIN, "back:loop-w"]).run(2 * SECOND)
    assert (box.lit(), box.running(), box.supervisor.last) == (["home"], ["p2_to_reverse"], [1, True])
    box.order(stand_down=1).run(TICK)
    assert (box.a["in_command"], box.lit(), box.running()) == (False, [], [])
