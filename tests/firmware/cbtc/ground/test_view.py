"""The whole line, as joined from what each zone last said."""

import pytest

from lineside_firmware.cbtc.interlocking.messages import Status
from lineside_firmware.cbtc.line import Line
from lineside_firmware.cbtc.messages import Report, UnitId
from lineside_firmware.cbtc.zone.messages import (
    PlatformState,
    ReportingTrain,
    Restriction,
    ZonePicture,
    age_ms,
)
from lineside_firmware.cbtc.zone.view import LineView
from lineside_hal.ports import MS, SECOND
from testkit.cbtc.ground_bench import START, as_received, status, status_of
from testkit.cbtc.rigs import SHORT

pytestmark = pytest.mark.proves("CB-3")

BLIND = (
    status_of("1" * 19, "-" * 19, "??", "s" * 9, "?" * 10),
    status_of("1" * 16, "-" * 16, "??", "s" * 6, "?" * 6),
)
ALL_UNSAFE, THIRD_UNSAFE = (tuple(map(PlatformState, each)) for each in ("xxxx", "..x."))
FIRST, SECOND_ZONE = status(occupied=["c105"], zone=0), status(occupied=["c112"], zone=1)


def joined(one, other):
    return Status(*map(tuple.__add__, one, other))


def picture(zone_status, age=0):
    return ZonePicture(zone_status, age, THIRD_UNSAFE, {}, [], None, UnitId.A, False)


def test_a_zone_that_has_not_been_heard_is_occupied_locked_for_nobody_and_unsafe():
    view = LineView(SHORT.routes)
    assert (view.status, view.platforms, view.heard) == (joined(*BLIND), [ALL_UNSAFE, ALL_UNSAFE], {})


def test_a_board_with_no_line_has_one_empty_zone():
    assert LineView(Line().routes).platforms == [()]


def test_the_zones_are_joined_in_order_and_follow_each_change():
    view = LineView(SHORT.routes)
    view.take_status(1, SECOND_ZONE, START)
    assert view.status == joined(BLIND[0], SECOND_ZONE)
    for each in (FIRST, FIRST, status(zone=0)):
        view.take_status(0, each, START)
        assert view.status == joined(each, SECOND_ZONE)


def test_a_neighbours_status_holds_for_4_s_from_when_its_interlocking_gave_it():
    view = LineView(SHORT.routes)
    view.take_status(0, FIRST, START)
    view.take_picture(1, picture(SECOND_ZONE, age=1000), START)
    view.expire(START + 3 * SECOND - 1)
    assert (view.status, view.platforms) == (joined(FIRST, SECOND_ZONE), [ALL_UNSAFE, THIRD_UNSAFE])
    view.expire(START + 3 * SECOND)
    assert (view.status, view.platforms) == (joined(FIRST, BLIND[1]), [ALL_UNSAFE, ALL_UNSAFE])


def test_a_neighbour_that_does_not_hear_its_interlocking_gives_no_status():
    view = LineView(SHORT.routes)
    view.take_picture(1, picture(None), START)
    assert (view.status, view.heard) == (joined(*BLIND), {})


@pytest.mark.parametrize("zone_status", [FIRST, None])
def test_a_picture_is_read_as_it_was_written(zone_status):
    trains = (ReportingTrain(7, 20, True, Report(at_m=9)),)
    sent = ZonePicture(
        zone_status, 5, THIRD_UNSAFE, {3: 7}, trains, [Restriction(0, 1, 2, 0)], UnitId.B, True
    )
    assert as_received(sent) == sent


def test_an_age_is_rounded_up_to_a_whole_millisecond():
    assert [age_ms(START, START + age) for age in (0, 1, MS, MS + 1)] == [0, 1, 1, 2]
