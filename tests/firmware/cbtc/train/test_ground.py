"""The train's link to a scripted zone controller."""

from unittest.mock import Mock

import pytest

from lineside_firmware.cbtc.carborne.database import Database
from lineside_firmware.cbtc.carborne.ground import GroundLink
from lineside_firmware.cbtc.carborne.position import Fix
from lineside_firmware.cbtc.line import EAST
from lineside_firmware.cbtc.messages import Authority, Chunk, Order, Report
from lineside_hal.ports import MS, SECOND
from testkit.cbtc.carborne_bench import GRAPH, HILL, LINE, PORT, TRAIN, Key, Wire, Zone, handed_over

pytestmark = pytest.mark.proves("CB-5")
ORDER = Order(PORT, 20, 65, 1)
AUTHORITY = Authority(LINE.fingerprint, EAST, None, 1, ORDER)
CHUNK = Chunk(HILL.fingerprint, 999, 0, b"abc")


class Linked(GroundLink):
    """It starts at 10 s. It reports when polled, and the answer is sent at once and heard a cycle later."""

    def __init__(self, at_m=500):
        self.ends, self.now, self.database = (Wire(), Wire()), 10 * SECOND, Database(LINE, Mock(kept=""))
        super().__init__(TRAIN, self.ends, Key(), self.now)
        self.at_m, self.zone = at_m, Zone()

    def cycle(self, answer=None, is_polled=True, after_ms=600):
        self.now += after_ms * MS
        self.ends[0].received, self.ends[0].sent = [self.zone.burst(answer)] * is_polled, []
        fix = Fix() if self.at_m is None else Fix(GRAPH.piece_at(0, self.at_m), self.at_m)
        self.listen(self.database, fix, self.now)
        if self.is_polled:
            self.report(Report(stop=PORT), self.now)
        self.zone.listen(self.ends[0].sent, self.now)
        return self

    @property
    def held(self):
        return self.authority(self.now)


def test_it_begins_with_no_authority_or_order_and_reports_to_nobody():
    ground = Linked()
    ground.report(Report(), ground.now)
    assert (ground.held, ground.order, ground.is_polled, ground.ends[0].sent) == (None, Order(), False, [])


def test_it_reports_only_in_a_cycle_in_which_it_is_polled():
    ground = Linked().cycle().cycle(AUTHORITY)
    assert [report.stop for report in ground.zone.reports] == [PORT]
    assert not ground.cycle(is_polled=False).is_polled


def test_an_authority_holds_for_7_s_from_the_earliest_that_it_can_have_been_sent():
    ground = Linked().cycle().cycle(AUTHORITY)
    expiry = ground.now - 600 * MS + 7 * SECOND
    assert (ground.authority(expiry - 1), ground.authority(expiry)) == (AUTHORITY, None)


@pytest.mark.parametrize(("after_ms", "held"), [(3999, AUTHORITY), (4000, None)])
def test_an_answer_that_took_4_s_is_refused(after_ms, held):
    assert Linked().cycle().cycle(AUTHORITY, after_ms=after_ms).held == held


@pytest.mark.parametrize("answer", [AUTHORITY._replace(line=HILL.fingerprint, doors=2), b"\x09junk"])
def test_an_answer_for_another_line_or_that_cannot_be_read_changes_nothing(answer):
    assert Linked().cycle().cycle(AUTHORITY).cycle(answer).held == AUTHORITY


@pytest.mark.proves("CB-4")
def test_part_of_a_new_line_ends_the_authority_and_is_downloaded():
    ground = Linked().cycle().cycle(AUTHORITY).cycle(CHUNK)
    assert (ground.held, ground.database.downloaded) == (None, b"abc")


def test_the_last_order_stands_while_the_zone_controller_has_none_to_pass_on():
    bare = AUTHORITY._replace(order=Order())
    ground = Linked().cycle().cycle(AUTHORITY).cycle(bare)
    assert (ground.held, ground.order) == (bare, ORDER)


@pytest.mark.proves("CB-3", "CB-11")
def test_it_tunes_to_the_cell_and_calls_the_zone_controller_of_where_it_is():
    ground = Linked(999).cycle().cycle(AUTHORITY)
    ground.at_m, ground.zone = 1001, Zone(1)
    assert ground.cycle(is_polled=False).held == AUTHORITY
    assert [end.sent[-1][:2] for end in ground.ends] == [bytes((2, 2)), bytes((4, 2))]
    assert ground.cycle().cycle(AUTHORITY._replace(doors=2)).held.doors == 2


@pytest.mark.proves("CB-3")
def test_a_cell_that_reaches_over_a_border_does_not_choose_the_zone_controller():
    ground = Linked(500)
    ground.zone = Zone(1, cell=0)
    assert ground.cycle().cycle(AUTHORITY).held is None


@pytest.mark.proves("CB-11")
def test_a_train_that_is_lost_calls_whichever_zone_controller_polls_it():
    ground = Linked(None)
    ground.zone = Zone(1)
    assert ground.cycle().cycle(AUTHORITY).held == AUTHORITY


@pytest.mark.proves("CB-10")
def test_the_zone_controllers_other_unit_is_believed_as_soon_as_it_answers():
    ground = Linked().cycle().cycle(AUTHORITY)
    ground.zone = Zone(start=2)
    assert ground.cycle().cycle(AUTHORITY._replace(doors=2)).held.doors == 2


def successor(ground, now, sent_after):
    heir = Linked()
    heir.inherit(handed_over(ground.handover(now)), sent_after)
    return heir


@pytest.mark.proves("CB-10")
def test_an_authority_keeps_its_age_through_one_changeover_after_another():
    """Each unit has its own clock. The authority is 0.6 s old at one changeover, and 2.6 s at the next."""
    ground = Linked().cycle().cycle(AUTHORITY)
    third = successor(successor(ground, ground.now, 50 * SECOND), 52 * SECOND, 90 * SECOND)
    assert (third.authority(94_400 * MS - 1), third.authority(94_400 * MS)) == (AUTHORITY, None)


@pytest.mark.proves("CB-10")
def test_a_successor_inherits_the_order_but_no_authority_that_has_been_ended():
    ground = Linked().cycle().cycle(AUTHORITY).cycle(CHUNK)
    heir = successor(ground, ground.now, 10 * SECOND)
    assert (heir.held, heir.order) == (None, ORDER)
