"""Each channel of SD1 and SD2 alone, to the nanosecond."""

import pytest

from lineside_firmware.autopilot.dynamic_safety.by_count import CountChannel
from lineside_firmware.autopilot.dynamic_safety.by_time import TimeChannel
from lineside_hal.ports import MS, from_ms

NS = 1 / MS
NOTHING, POINT_A, HELD, BOTH = (False, False), (True, False), (False, True), (True, True)


@pytest.fixture(params=[TimeChannel, CountChannel])
def ask(request):
    """Gives whether there was a point A, and whether SD2 held, since it was last asked."""
    channel = request.param()

    def run(now_ms, *crossings_ms, widened=False):
        found = channel.update([from_ms(ms) for ms in crossings_ms], widened, from_ms(now_ms))
        assert set(found) <= {False, True}
        return found if request.param is TimeChannel else (not found[0], not found[1])

    return run


@pytest.fixture
def running(ask):
    """After a point A at 355 ms, so that SD2 would expire at 1255."""
    assert [ask(355, 100), ask(355)] == [POINT_A, HELD]
    return ask


@pytest.mark.proves("PA-12", "PA-14")
def test_sd2_begins_expired_and_there_is_no_point_a_without_a_crossing(ask):
    assert [ask(0), ask(255), ask(5000)] == [NOTHING] * 3


@pytest.mark.proves("PA-10", "PA-11")
@pytest.mark.parametrize(("widened", "due_ms"), [(False, 355), (True, 296.25)])
def test_one_point_a_comes_at_the_threshold_and_sd2_holds_for_900_ms_from_then(ask, widened, due_ms):
    assert ask(100, 100, widened=widened) == NOTHING
    found = [ask(due_ms + ms, widened=widened) for ms in (-NS, 0, NS, 900 - NS, 900)]
    assert found == [NOTHING, POINT_A, HELD, HELD, NOTHING]


@pytest.mark.proves("PA-12")
@pytest.mark.parametrize(("crossing_ms", "found"), [(1000 - NS, BOTH), (1000, POINT_A)])
def test_a_point_a_at_the_very_expiry_is_too_late(running, crossing_ms, found):
    assert running(1300, crossing_ms) == found


@pytest.mark.proves("PA-12")
def test_an_expiry_between_two_cycles_is_not_hidden_by_the_point_as_after_it(running):
    assert [running(2000, 1100, 1400, 1700), running(2000)] == [POINT_A, HELD]


@pytest.mark.proves("PA-10", "PA-12")
@pytest.mark.parametrize(("pulse_ms", "expiry_ms"), [(655 - NS, 1255), (655, 1555)])
def test_a_pulse_that_is_delivered_late_takes_back_a_point_a_that_came_after_it(running, pulse_ms, expiry_ms):
    assert [running(660, 400), running(670, pulse_ms)] == [BOTH, HELD]
    assert running(expiry_ms - NS, *range(800, expiry_ms, 200)) == HELD
    assert running(expiry_ms) == NOTHING


@pytest.mark.proves("PA-10", "PA-14")
def test_sd2_is_expired_again_if_the_only_point_a_is_taken_back(ask):
    assert [ask(360, 100), ask(370, 350)] == [POINT_A, NOTHING]


@pytest.mark.proves("PA-10", "PA-12")
def test_the_first_channel_is_due_at_its_next_point_a_or_its_expiry_whichever_is_still_to_come_first():
    channel, due_ms = TimeChannel(), []
    assert channel.due == 0
    for now_ms, crossed in ((100, 1), (355, 0), (400, 1), (655, 0), (1400, 1), (1555, 0), (1655, 0)):
        channel.update([now_ms * MS] * crossed, False, now_ms * MS)
        due_ms.append(channel.due / MS)
    assert due_ms == [355, 1255, 655, 1555, 1555, 1655, 2555]
