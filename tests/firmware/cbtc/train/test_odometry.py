"""Speed and distance from two wheels. A count is 5 mm, so 250 of them in 250 ms are 5 m/s."""

import pytest

from lineside_firmware.cbtc.carborne.odometry import Forces, Odometry
from lineside_firmware.cbtc.packing import from_json, pack
from testkit.cbtc.carborne_bench import Log, handed_over

pytestmark = pytest.mark.proves("CB-4")
BOTH_WAYS = pytest.mark.parametrize("way", [1, -1])


class Wheels:
    def __init__(self, ms=1000, count=1000):
        self.log, self.ms, self.counts = Log(), ms, [count, count]
        self.odometry = Odometry(self.log)
        assert self.turn(0, 0, ms=0) is None

    def turn(self, *counts, ms=250, gain_mps2=1.2, unseen_mps=0, **torques):
        """By that many counts each. A wheel that is given None is silent."""
        self.ms += ms
        self.counts = [before + (more or 0) for before, more in zip(self.counts, counts, strict=True)]
        heard = {n: self.counts[n] % 0x10000 for n in (0, 1) if counts[n] is not None}
        return self.odometry.update(self.ms % 0x10000, heard, Forces(gain_mps2, **torques), unseen_mps)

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
    assert wheels.odometry.update(wheels.ms - age_ms, {0: 7, 1: 7}, Forces(0), 0) is None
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
def test_a_successor_goes_on_from_the_same_counts_and_distrusts_the_same_wheel():
    wheels = Wheels()
    wheels.turn(250, 250)
    wheels.turn(250, 400)
    state, wheels.odometry = handed_over(wheels.odometry.handover()), Odometry(wheels.log)
    wheels.odometry.inherit(state)
    assert wheels.speeds == pytest.approx((5, 4.9, 5.12))
    assert wheels.turn(260, 400).best_m == pytest.approx(1.3)


SLIPS = pytest.mark.parametrize(
    ("slipping", "torque", "other"), [(215, "may_brake", "may_pull"), (285, "may_pull", "may_brake")]
)


def slip_steadily(slipping, **torques):
    """Both wheels leave 5 m/s by 0.7 m/s at once, and keep to that for 3 s."""
    wheels = Wheels()
    wheels.turn(250, 250)
    for _ in range(12):
        wheels.turn(slipping, slipping, **torques)
    return wheels


@pytest.mark.proves("CB-14")
@SLIPS
def test_a_steady_slip_stays_distrusted_for_as_long_as_its_torque_lasts(slipping, torque, other):
    assert slip_steadily(slipping, **{other: True}).odometry.grips
    wheels = slip_steadily(slipping, **{torque: True})
    assert (wheels.odometry.grips, wheels.speeds[2]) == (False, pytest.approx(5.12 + 3 * 1.2))
    wheels.turn(slipping, slipping)
    assert wheels.odometry.grips


@pytest.mark.proves("CB-14")
@SLIPS
def test_wheels_that_snap_back_are_believed_after_a_second_whatever_the_torque(slipping, torque, other):
    wheels, grips = slip_steadily(slipping, **{torque: True}), []
    for _ in range(5):
        wheels.turn(250, 250, may_pull=True, may_brake=True)
        grips.append(wheels.odometry.grips)
    assert grips == [False] * 4 + [True]


@pytest.mark.proves("CB-14")
@SLIPS
def test_a_wheel_that_agrees_with_one_that_grips_is_believed_whatever_the_torque(slipping, torque, other):
    wheels = Wheels()
    wheels.turn(250, 250)
    near = (250 + slipping + 1) // 2
    runs_m = [wheels.turn(250, second, **{torque: True}).best_m for second in (slipping, *[near] * 4)]
    assert runs_m == pytest.approx([1.25] * 4 + [(250 + near) / 400])


@pytest.mark.proves("CB-14")
@BOTH_WAYS
def test_a_wheel_that_flips_to_the_same_speed_the_other_way_has_slid(way):
    wheels = Wheels()
    wheels.turn(way * 20, way * 20)
    for _ in range(8):
        wheels.turn(-way * 20, -way * 20, may_brake=True)
    assert not wheels.odometry.grips


@pytest.mark.proves("CB-10", "CB-14")
@pytest.mark.parametrize("has_recovered", [False, True])
def test_a_successor_knows_how_a_wheel_slipped(has_recovered):
    wheels = slip_steadily(215, may_brake=True)
    counts = 250 if has_recovered else 215
    wheels.turn(counts, counts, may_brake=True)
    state, wheels.odometry = handed_over(wheels.odometry.handover()), Odometry(wheels.log)
    wheels.odometry.inherit(state)
    for _ in range(8):
        wheels.turn(counts, counts, may_brake=True)
    assert wheels.odometry.grips == has_recovered


@pytest.mark.proves("CB-10")
def test_a_wheel_that_is_believed_again_is_shared_in_the_ordinary_format():
    shared, _ = from_json(pack(slip_steadily(215).odometry.handover()))[0]
    assert shared == [1000 + 250 + 12 * 215, pytest.approx(4.3), 0, 0, False]


@pytest.mark.proves("CB-13")
def test_wheels_that_stop_dead_are_believed_only_when_the_brake_must_have_stopped_the_train():
    """At 1 m/s², that is 5.12 s, or 21 readings."""
    wheels, fastest_mps = Wheels(), []
    wheels.turn(250, 250)
    for _ in range(21):
        wheels.turn(0, 0, gain_mps2=-1)
        assert not wheels.odometry.grips
        fastest_mps.append(wheels.speeds[2])
    assert fastest_mps == pytest.approx([5.12 - readings / 4 for readings in range(1, 21)] + [0])
    wheels.turn(0, 0)
    assert (wheels.odometry.grips, wheels.speeds) == (True, (0, 0, 0))


@pytest.mark.proves("CB-14")
def test_wheels_that_come_free_gently_must_still_behave_for_a_second():
    wheels, grips = Wheels(), []
    for counts in (250, *[0] * 12):
        wheels.turn(counts, counts)
    for _ in range(4):
        wheels.turn(10, 10)
        grips.append(wheels.odometry.grips)
    assert grips == [False] * 3 + [True]


@pytest.mark.proves("CB-13")
@BOTH_WAYS
@pytest.mark.parametrize(("gain_mps2", "fastest_mps"), [(-0.4, 8 * 1.02), (0, 5.12), (0.4, 5.22)])
def test_under_the_brake_even_a_distrusted_wheel_shows_the_least_that_the_top_speed_can_be(
    way, gain_mps2, fastest_mps
):
    wheels = Wheels()
    wheels.turn(way * 250, way * 250)
    wheels.turn(None, way * 400, gain_mps2=gain_mps2)
    assert wheels.speeds[2] == pytest.approx(fastest_mps)


@pytest.mark.proves("CB-14")
@pytest.mark.parametrize("may_pull", [False, True])
def test_wheels_are_locked_after_a_second_without_a_count_at_speed(may_pull):
    wheels, locked = Wheels(), []
    for counts in (250, 0, 0, 0, 1, 0, 0, 0, 0, 0, 1):
        wheels.turn(0 if counts == 1 else counts, counts, may_pull=may_pull)
        locked.append(wheels.odometry.is_locked)
    assert locked == [False] * 8 + [True, True, False]


@pytest.mark.proves("CB-14")
@pytest.mark.parametrize(("may_pull", "is_locked"), [(True, False), (False, True)])
def test_wheels_that_never_began_to_count_are_locked_only_once_the_traction_is_off(may_pull, is_locked):
    wheels = Wheels()
    assert not wheels.odometry.is_locked
    wheels.turn(0, 0)
    wheels.odometry.distrust()
    wheels.turn(0, 0, unseen_mps=1.6, may_pull=may_pull)
    for _ in range(3):
        wheels.turn(0, 0, may_pull=may_pull)
    assert (wheels.odometry.is_locked, wheels.speeds[2]) == (is_locked, pytest.approx(1.6 + 1.2))


@pytest.mark.proves("CB-14")
def test_wheels_that_were_distrusted_for_counting_nothing_are_believed_once_they_have_counted_for_a_second():
    wheels, grips = Wheels(), []
    wheels.turn(0, 0)
    wheels.odometry.distrust()
    wheels.turn(0, 0, unseen_mps=1.6)
    for _ in range(4):
        wheels.turn(10, 10, unseen_mps=1.6, may_pull=True, may_brake=True)
        grips.append(wheels.odometry.grips)
    assert grips == [False] * 3 + [True]
