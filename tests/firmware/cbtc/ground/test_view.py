"""The whole line, as joined from what each zone last said."""

import json

import pytest

from ground_bench import START, status
from lineside_firmware.cbtc.line import Line
from lineside_firmware.cbtc.messages import Report, Status
from lineside_firmware.cbtc.zone.view import Picture, View, age_ms
from lineside_hal.ports import MS, SECOND
from metro import SHORT

pytestmark = pytest.mark.proves("CB-3")

BLIND = (
    Status("1" * 19, "-" * 19, "??", "s" * 9, "?" * 10),
    Status("1" * 16, "-" * 16, "??", "s" * 6, "?" * 6),
)
FIRST, SECOND_ZONE = status(occupied=["c105"], zone=0), status(occupied=["c112"], zone=1)


def joined(one, other):
    return Status(*map(str.__add__, one, other))


def picture(zone_status, age=0):
    return Picture(zone_status, age, "..x.", [], [], None, 1, False)


def test_a_zone_that_has_not_been_heard_is_occupied_locked_for_nobody_and_shut():
    view = View(SHORT.routes)
    assert (view.status, view.platforms, view.known) == (joined(*BLIND), ["xxxx", "xxxx"], {})


def test_a_board_with_no_line_has_one_empty_zone():
    assert View(Line().routes).platforms == [""]


def test_the_zones_are_joined_in_order_and_follow_each_change():
    view = View(SHORT.routes)
    view.update(1, SECOND_ZONE, START)
    assert view.status == joined(BLIND[0], SECOND_ZONE)
    for each in (FIRST, FIRST, status(zone=0)):
        view.update(0, each, START)
        assert view.status == joined(each, SECOND_ZONE)


def test_a_neighbours_status_holds_for_4_s_from_when_its_interlocking_gave_it():
    view = View(SHORT.routes)
    view.update(0, FIRST, START)
    view.take(1, picture(SECOND_ZONE, age=1000), START)
    view.expire(START + 3 * SECOND - 1)
    assert (view.status, view.platforms) == (joined(FIRST, SECOND_ZONE), ["xxxx", "..x."])
    view.expire(START + 3 * SECOND)
    assert (view.status, view.platforms) == (joined(FIRST, BLIND[1]), ["xxxx", "xxxx"])


def test_a_neighbour_that_does_not_hear_its_interlocking_gives_no_status():
    view = View(SHORT.routes)
    view.take(1, picture(None), START)
    assert (view.status, view.known) == (joined(*BLIND), {})


@pytest.mark.parametrize("zone_status", [FIRST, None])
def test_a_picture_is_read_as_it_was_written(zone_status):
    sent = Picture(zone_status, 5, "..x.", [[3, 7]], [(7, 20, True, Report(at_m=9))], [[0, 1, 2, 0]], 2, True)
    assert Picture.read(json.loads(json.dumps(sent))) == sent


def test_an_age_is_rounded_up_to_a_whole_millisecond():
    assert [age_ms(START, START + age) for age in (0, 1, MS, MS + 1)] == [0, 1, 1, 2]
