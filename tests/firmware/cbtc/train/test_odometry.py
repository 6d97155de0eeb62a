"""Speed and distance from two wheels. A count is 5 mm, so 250 of them in 250 ms are 5 m/s."""

import pytest

from carborne_bench import Log
from lineside_firmware.cbtc.carborne.odometry import Forces, Odometry
from lineside_firmware.cbtc.messages import from_json, to_json

pytestmark = pytest.mark.proves("CB-4")
BOTH_WAYS = pytest.mark.parametrize("way", [1, -1])


class Wheels:
    def __init__(self, ms=1000, count=1000):
        self.log, self.ms, self.counts = Log(), ms, [count, count]
        self.odometry = Odometry(self.log)
        assert self.turn(0, 0, ms=0) is None

    def turn(self, *counts, ms=250, gain_mps2=1.2):
        """By that many counts each. A wheel that is given None is silent."""
        self.ms += ms
        self.counts = [before + (more or 0) for before, more in zip(self.counts, counts, strict=True)]
        heard = {n: self.counts[n] % 0x10000 for n in (0, 1) if counts[n] is not None}
        return self.odometry.update(self.ms % 0x10000, heard, Forces(gain_mps2))

    @property
    def speeds(self):
        return self.odometry.speed_mps, self.odometry.slowest_mps, self.odometry.fastest_mps


def test_one_reading_gives_no_speed_and_proves_no_grip():
    wheels = Wheels()
    assert (wheels.speeds, wheels.odometry.grips, wheels.log) == ((0, 0, 0), False, [])


@BOTH_WAYS
def test_the_bounds_allow_2_percent_for_wear_and_the_top_speed_one_count_more(way):
    wheels = Wheels()
    moved = wheels.turn(way * 400, way * 400)
    assert moved == pytest.approx((way * 2, way * 2 - 0.04, way * 2 + 0.04))
    assert wheels.speeds == pytest.approx((way * 8, 7.84, 8.16 + 0.02))
    assert wheels.odometry.grips


def test_wheels_that_differ_give_their_mean_and_are_both_within_the_bounds():
    assert Wheels().turn(400, 600) == pytest.approx((2.5, 1.96, 3.06))


def test_wheels_that_creep_opposite_ways_may_be_standing():
    wheels = Wheels()
    wheels.turn(1, -2)
    assert wheels.speeds == pytest.approx((-0.01, 0, 0.0408 + 0.02))


def test_a_train_stands_only_while_neither_wheel_counts():
    wheels = Wheels()
    assert (wheels.turn(0, 0), wheels.speeds) == ((0, 0, 0), (0, 0, 0))
    wheels.turn(0, 1)
    assert wheels.odometry.fastest_mps > 0


def test_the_clock_and_the_counts_may_wrap():
    wheels = Wheels(ms=65500, count=65500)
    assert (wheels.turn(250, 250).best_m, wheels.odometry.speed_mps) == pytest.approx((1.25, 5))


@pytest.mark.parametrize("age_ms", [0, 1])
def test_a_reading_that_is_no_newer_than_the_last_is_ignored(age_ms):
    wheels = Wheels()
    assert wheels.odometry.update(wheels.ms - age_ms, {0: 7, 1: 7}, Forces(0)) is None
    assert wheels.turn(1, 1, ms=1).best_m == pytest.approx(0.005)


@pytest.mark.parametrize(
    ("first_ms", "then_ms", "most", "too_many"),
    [(200, 200, 18, 19), (100, 300, 29, 30), (300, 100, 9, 10), (1000, 1000, 421, 423)],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_wheel_is_not_believed_if_its_speed_changes_faster_than_any_train_can(
    first_ms, then_ms, most, too_many, sign
):
    """That is 2.1 m/s² between the middles of two spans, with a count's error in each."""
    for change, is_believed in ((most, True), (too_many, False)):
        wheels = Wheels()
        wheels.turn(first_ms, first_ms, ms=first_ms)
        wheels.turn(then_ms + sign * change, then_ms + sign * change, ms=then_ms)
        assert wheels.odometry.grips == is_believed


def test_a_wheel_that_slipped_is_left_out_until_it_has_behaved_for_a_second():
    wheels = Wheels()
    wheels.turn(250, 250)
    runs_m = [wheels.turn(250, second).best_m for second in (400, 260, 260, 260, 260, 260, 260)]
    assert runs_m == pytest.approx([1.25] * 5 + [1.275] * 2)
    assert wheels.log == []


@BOTH_WAYS
@pytest.mark.parametrize(("second", "is_believed"), [(218, False), (219, True), (282, True), (283, False)])
def test_a_wheel_that_settles_is_believed_only_at_a_speed_that_the_train_could_have(way, second, is_believed):
    """The other gives 4.9 to 5.12 m/s, and a train can gain or lose 0.525 m/s between readings."""
    wheels = Wheels()
    wheels.turn(way * 250, way * 250)
    runs_m = [way * wheels.turn(way * 250, way * second).best_m for _ in range(5)]
    assert runs_m == pytest.approx([1.25] * 4 + [(250 + second) / 400 if is_believed else 1.25])


def test_a_wheel_that_slid_steadily_is_believed_as_soon_as_it_has_caught_up():
    wheels = Wheels()
    for second in (250, *[200] * 6):
        assert wheels.turn(250, second).best_m == pytest.approx(1.25)
    assert wheels.turn(250, 220).best_m == pytest.approx(1.175)


@BOTH_WAYS
def test_with_neither_wheel_believed_only_the_trains_physics_bound_it(way):
    wheels = Wheels()
    wheels.turn(way * 250, way * 250)
    moved = wheels.turn(0, 0, gain_mps2=0.8)
    slowest, fastest = 4.9 - 2.1 / 4, 5.12 + 0.8 / 4
    assert wheels.speeds == pytest.approx((way * (slowest + fastest) / 2, slowest, fastest))
    assert moved == pytest.approx(
        (way * (slowest + fastest) / 8, *sorted((way * slowest / 4, way * fastest / 4)))
    )
    assert not wheels.odometry.grips


@pytest.mark.parametrize(("counts", "fastest", "best"), [(0, 0.3, 0), (10, 0.524, 0.5), (-10, 0.524, -0.5)])
def test_a_slow_train_whose_wheels_spin_may_be_going_either_way(counts, fastest, best):
    wheels = Wheels()
    wheels.turn(counts, counts)
    assert wheels.turn(200, 200) == pytest.approx((best * fastest / 4, -fastest / 4, fastest / 4))


@BOTH_WAYS
@pytest.mark.parametrize(("last", "best"), [(49, 24.5), (50, 50)])
def test_a_wheel_is_stuck_once_the_other_has_gone_half_a_metre_without_it(way, last, best):
    wheels = Wheels()
    assert wheels.turn(way * 50, 0).best_m == pytest.approx(way * 0.125)
    assert wheels.turn(way * last, 0).best_m == pytest.approx(way * best * 0.005)
    wheels.turn(way * 50, 0)
    assert wheels.log == [("odometer-failed", "odometer 2: it is stuck")] * (last == 50)


def test_a_stuck_wheel_is_logged_once_and_restored_when_it_counts():
    wheels = Wheels()
    for _ in range(8):
        wheels.turn(0, 20)
    assert wheels.turn(10, 20).best_m == pytest.approx(0.075)
    wheels.turn(10, 20)
    assert wheels.log == [
        ("odometer-failed", "odometer 1: it is stuck"),
        ("odometer-restored", "odometer 1: it counts again"),
    ]


def test_a_silent_wheel_leaves_the_other_and_needs_two_readings_to_come_back():
    wheels = Wheels()
    wheels.turn(250, 250)
    assert [wheels.turn(250, second).best_m for second in (None, None, 200, 200)] == pytest.approx(
        [1.25, 1.25, 1.25, 1.125]
    )
    assert wheels.log == [
        ("odometer-failed", "odometer 2: it is silent"),
        ("odometer-restored", "odometer 2: it counts again"),
    ]


@pytest.mark.proves("CB-10")
def test_a_successor_goes_on_from_the_same_counts_and_doubts_the_same_wheel():
    wheels = Wheels()
    wheels.turn(250, 250)
    wheels.turn(250, 400)
    state, wheels.odometry = to_json(wheels.odometry.state()), Odometry(wheels.log)
    wheels.odometry.adopt(from_json(state))
    assert wheels.speeds == pytest.approx((5, 4.9, 5.12))
    assert wheels.turn(260, 400).best_m == pytest.approx(1.3)
