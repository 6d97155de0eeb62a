"""The train's mode, its direction and its stop. The stops are at 200, 500 and 800 m."""

import pytest

from lineside_firmware.cbtc.carborne.mission import Mission
from lineside_firmware.cbtc.carborne.position import Fix
from lineside_firmware.cbtc.line import EAST, WEST
from lineside_firmware.cbtc.messages import NO_STOP, Authority, Mode, Order, Unattended
from testkit.cbtc.carborne_bench import BERTH, GRAPH, PORT, TOWN

pytestmark = pytest.mark.proves("CB-6")
BOTH_WAYS = pytest.mark.parametrize("way", [EAST, WEST])
NO_SUCH_STOP = 3


def fix_at(at_m):
    return Fix(GRAPH.piece_at(0, at_m), at_m)


def at_port(mode=Mode.MTO, way=EAST, waited_s=0):
    return Mission(mode, mode, way, PORT, True, waited_s)


def follow(mission, at_m, stop=NO_STOP, is_standing=True):
    mission.follow(GRAPH, Fix() if at_m is None else fix_at(at_m), Order(stop), is_standing, 0.25)
    return mission.stop, mission.arrived


@pytest.mark.proves("CB-7")
def test_the_selector_acts_at_once_and_a_reading_that_is_no_mode_is_standby():
    mission, modes = Mission(), []
    for position in (1, 2, 3, 4, 5, 6, 7, 6, None, 6, 0):
        mission.select(position, Order(unattended=Unattended.SELECTED), False)
        modes.append(mission.mode)
    assert " ".join(modes) == "mto ato atpm conventional atpr bypass standby bypass standby bypass standby"


@pytest.mark.proves("CB-7")
@pytest.mark.parametrize(
    ("choice", "mode"), [(Unattended.FORBIDDEN, "ato"), (Unattended.ASLEEP, "standby"), (9, "standby")]
)
def test_the_supervisors_choice_of_mode_waits_until_the_train_stands(choice, mode):
    mission = at_port()
    mission.select(1, Order(unattended=choice), False)
    assert mission.mode == "mto"
    mission.select(1, Order(unattended=choice), True)
    assert (mission.selected, mission.mode) == ("mto", mode)


def test_a_train_that_is_lost_is_at_no_stop():
    assert follow(at_port(), None, BERTH) == (NO_STOP, False)


@BOTH_WAYS
def test_it_takes_an_order_only_for_a_stop_that_lies_ahead(way):
    def ordered(at_m, stop):
        return follow(Mission(Mode.MTO, Mode.MTO, way, PORT + way), at_m, stop, is_standing=False)

    assert ordered(500 - way * 0.5, PORT) == (PORT, False)
    assert ordered(500, PORT) == ordered(500 + way, PORT) == (PORT + way, False)
    assert ordered(500, NO_SUCH_STOP) == (PORT + way, False)


@BOTH_WAYS
@pytest.mark.parametrize(("short_m", "has_arrived"), [(0.26, False), (0.25, True), (-30, True)])
def test_a_train_that_drives_itself_arrives_by_standing_within_25_cm_of_its_mark_or_past_it(
    way, short_m, has_arrived
):
    mission = Mission(Mode.ATO, Mode.ATO, way, PORT, waited_s=9)
    assert follow(mission, 500 - way * short_m, is_standing=False) == (PORT, False)
    assert follow(mission, 500 - way * short_m) == (PORT, has_arrived)
    assert mission.waited_s == (0 if has_arrived else 9.5)


@pytest.mark.parametrize(("mode", "stop"), [(Mode.ATPM, BERTH), (Mode.MTO, NO_STOP)])
@pytest.mark.parametrize(("at_m", "is_there"), [(498, True), (502, True), (502.5, False), (350, False)])
def test_a_train_with_a_driver_or_with_no_stop_is_at_any_stop_within_2_m(mode, stop, at_m, is_there):
    assert follow(Mission(mode, mode, EAST, stop), at_m) == ((PORT, True) if is_there else (stop, False))


@pytest.mark.parametrize(
    ("mode", "at_m", "stays"), [(Mode.ATPM, 498, True), (Mode.ATPM, 502.5, False), (Mode.ATO, 530, True)]
)
def test_only_a_driver_leaves_a_stop_just_by_moving_2_m_from_it(mode, at_m, stays):
    assert follow(at_port(mode), at_m, BERTH) == (PORT, stays)


@BOTH_WAYS
def test_at_a_stop_it_faces_its_next_and_otherwise_stays_as_it_is(way):
    def faces(mission, stop):
        mission.face_next(GRAPH, Order(stop))
        return mission.direction

    assert (faces(at_port(way=way), TOWN), faces(at_port(way=way), BERTH)) == (WEST, EAST)
    assert faces(at_port(way=way), PORT) == faces(at_port(way=way), NO_SUCH_STOP) == way
    assert faces(Mission(direction=way, stop=PORT), PORT - way) == way


@pytest.mark.proves("CB-8")
@pytest.mark.parametrize(
    ("stop", "waited_s", "wants"), [(BERTH, 13.25, True), (BERTH, 13.5, False), (PORT, 99, True)]
)
def test_the_doors_close_6_5_s_before_departure_if_it_has_anywhere_to_go(stop, waited_s, wants):
    assert at_port(waited_s=waited_s).wants_doors(GRAPH, Order(stop, 20)) == wants


@pytest.mark.parametrize(
    ("mode", "waited_s", "is_started", "leaves"),
    [
        (Mode.MTO, 19.75, True, False),
        (Mode.MTO, 20, False, True),
        (Mode.ATO, 99, False, False),
        (Mode.ATO, 0, True, True),
    ],
)
def test_it_leaves_after_its_dwell_in_mto_and_when_started_in_ato(mode, waited_s, is_started, leaves):
    mission = at_port(mode, waited_s=waited_s)
    mission.leave(GRAPH, Order(BERTH, 20), Authority(0, EAST, 900), is_started)
    assert (mission.stop, mission.arrived) == ((BERTH, False) if leaves else (PORT, True))


@BOTH_WAYS
def test_it_leaves_only_for_another_stop_with_authority_for_more_than_the_shortest_vehicle(way):
    def leaves(authority, stop=PORT + way):
        mission = at_port(way=way)
        mission.leave(GRAPH, Order(stop), authority, False)
        return not mission.arrived

    enough_m = 500 + way * (43 + 15.25)
    assert leaves(Authority(0, way, enough_m))
    assert not leaves(Authority(0, way, enough_m - way * 0.25))
    assert not leaves(Authority(0, way, enough_m), PORT)
    assert not any(map(leaves, (None, Authority(0, way), Authority(0, -way, enough_m))))
