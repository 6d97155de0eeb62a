"""The supervisor's board, among a scripted interlocking, zone controller and station."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_firmware.cbtc.ground_messages import ActiveAlarms, PairStatus
from lineside_firmware.cbtc.interlocking.messages import RouteOrders
from lineside_firmware.cbtc.messages import Report, Unattended, UnitId
from lineside_firmware.cbtc.packing import unpack
from lineside_firmware.cbtc.supervision.controller import Supervision
from lineside_firmware.cbtc.supervision.restrictions import Restrictions
from lineside_firmware.cbtc.zone.messages import Instructions, ReportingTrain, Restriction, ZonePicture
from lineside_firmware.runtime.commands import commands_of
from lineside_firmware.runtime.events import events_of
from lineside_firmware.runtime.state import restore_state, save_state
from lineside_hal.ports import SECOND
from testkit.cbtc.ground_bench import Board, Pair, status
from testkit.cbtc.rigs import SHORT

pytestmark = pytest.mark.proves("CB-9")

S1_EAST, TO_DEPOT = SHORT.graph.stop_named["s1-e"], "s1-w:depot-in"
ORDERS = ["hold 1", "mto 1 forbid", f"cancel {TO_DEPOT}", "limit t1 600 620.5 30", "clock 07:30"]


class Centre(Pair):
    """Train 1 stands at s1-e, and the station s1 has a fire alarm."""

    def __init__(self, spare=None):
        super().__init__(Supervision, {"line": SHORT}, spare)
        report = Report(track=0, at_m=415, stop=S1_EAST, arrived=True, whole=True)
        trains = [ReportingTrain(1, 0, True, report)]
        self.zone_controller = self.peer(
            "zc-z1", ZonePicture(status(zone=0), 0, "....", {}, trains, [], 1, True)
        )
        self.interlocking = self.peer("il-z1", PairStatus(UnitId.A, has_spare=True))
        self.peer("alarms-s1", ActiveAlarms(["fire"]), line=None)
        self.run(SECOND)

    def give(self, *lines):
        assert [self.command(line)[0] for line in lines] == [True] * len(lines)
        return self.run()

    @property
    def instructions(self):
        return unpack(Instructions, self.zone_controller.heard[-1])

    @property
    def route_orders(self):
        return unpack(RouteOrders, self.interlocking.heard[-1])


def test_it_declares_the_commands_and_the_events_of_all_its_parts():
    commands = commands_of(Supervision)
    verbs = {usage.split()[0] for usage in Centre().command("help")[1].splitlines()}
    assert {each.verb for each in commands} == verbs
    assert {each.verb for each in commands if each.button} == {"hold", "release", "route", "cancel", "auto"}
    names = {each.name for each in events_of(Supervision)}
    assert names >= {"train-injected", "restrictions-lost", "station-alarm", "peer-lost", "command-done"}


def test_an_operators_route_is_asked_for_during_5_s():
    centre = Centre().give(f"ROUTE {TO_DEPOT.upper()}")
    assert centre.run(4 * SECOND).route_orders.for_operator == [SHORT.routes.named[TO_DEPOT]]
    assert centre.run().route_orders.for_operator == []


@pytest.mark.parametrize("west_end", ["1200", "1200.", "+1.2e3", "1_200"])
def test_a_chainage_may_be_written_in_several_ways(west_end):
    assert Centre().give(f"block t1 {west_end} 1300").instructions.restrictions == [
        Restriction(0, 1200, 1300, 0)
    ]


@pytest.mark.proves("CB-10")
def test_a_successor_keeps_the_operators_orders_the_clock_and_the_stations_alarms():
    centre = Centre(spare={}).give(*ORDERS)
    centre.fail_over()
    instructions = centre.run(SECOND).instructions
    assert (instructions.orders[1].stop, instructions.orders[1].unattended) == (S1_EAST, Unattended.FORBIDDEN)
    assert instructions.restrictions == [Restriction(0, 600, 620.5, 30)]
    assert centre.b.ports["commands"].kept == 'restrictions 1 [["t1",600.0,620.5,30]]'
    assert centre.command("status")[1].splitlines()[1] == "time: 07:30:02"
    assert (centre.command("alarms")[1], centre.b.logged("station-alarm")) == ("s1 fire", [])


def test_a_checkpoint_keeps_every_order_that_is_in_force():
    centre = Centre().give(*ORDERS, "route s4-e:t1", "changeover interlockings")
    before = centre.instructions, centre.route_orders, centre.command("status"), centre.command("pairs")
    saved = json.loads(json.dumps(save_state(centre.a.controller)))
    centre.boards = [Board(Supervision, {"line": SHORT}, {}, centre.now)]
    centre.boards[0].ports["claim"].set(True)
    restore_state(centre.boards[0].controller, saved)
    assert (centre.command("status"), centre.command("pairs")) == before[2:]
    heard = len(centre.interlocking.heard)
    assert (centre.run().instructions, centre.route_orders) == before[:2]
    assert (len(centre.interlocking.heard), centre.route_orders.stand_down) == (heard + 1, UnitId.A)


JSON = st.recursive(
    st.sampled_from([None, True, 30, 600.5, "t1", "t9"]),
    lambda inner: st.lists(inner, max_size=5),
    max_leaves=10,
)


@pytest.mark.proves("CB-5")
@given(st.text(min_size=1) | JSON.map(lambda value: f"restrictions 1 {json.dumps(value)}"))
def test_whatever_a_board_has_kept_is_either_read_whole_or_reported_lost(kept):
    logged = []
    restrictions = Restrictions(SHORT.graph, lambda name, _: logged.append(name))
    restrictions.load(kept)
    restrictions.hear("zc-z1", [])
    if (told := restrictions.to_tell("zc-z1")) is None:
        assert logged == ["restrictions-lost"]
    else:
        entries = json.loads(kept.removeprefix("restrictions 1 "))
        assert ({("t1", *each[1:]) for each in told}, logged) == (set(map(tuple, entries)), [])
