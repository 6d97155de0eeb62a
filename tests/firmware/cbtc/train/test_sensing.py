"""The frames on the bus, as a speed and a position."""

import pytest

from lineside_firmware.cbtc.carborne.brake import BrakeHandover
from lineside_firmware.cbtc.carborne.effort import Effort
from lineside_firmware.cbtc.carborne.odometry import Moved
from lineside_firmware.cbtc.carborne.sensing import Sensing
from lineside_firmware.cbtc.packing import from_json, pack
from lineside_hal.ports import MS, CanFrame
from testkit.cbtc.carborne_bench import GRAPH, HILL, HILL_MPS2, Log, balise, handed_over, odometer

pytestmark = pytest.mark.proves("CB-4")
ANY = Effort()


def both(ms, count):
    return [odometer(1, ms, count), odometer(2, ms, count)]


def started(graph=GRAPH):
    """It has had one reading, with the clock and the counts at 0."""
    sensing = Sensing(graph, log := Log())
    sensing.step(both(0, 0), ANY, 0)
    return sensing, log


def bounds(sensing):
    fix = sensing.position.fix
    return None if fix.piece is None else (fix.least_m, fix.at_m, fix.most_m)


def test_it_works_from_its_second_reading_and_gives_each_cycles_run_once():
    sensing = Sensing(GRAPH, Log())
    seen = [(sensing.works, sensing.moved_m, sensing.span_s)]
    for frames in (both(0, 0), both(200, 100), [], both(500, 250)):
        sensing.step(frames, ANY, 0)
        seen.append((sensing.works, sensing.moved_m, sensing.span_s))
    assert seen == [(False, 0, 0), (False, 0, 0), (True, 0.5, 0.2), (True, 0, 0), (True, 0.75, 0.3)]


def test_only_each_odometers_newest_frame_counts():
    sensing, log = started()
    sensing.step([*both(100, 90), odometer(1, 200, 200), odometer(2, 200, 204)], ANY, 0)
    assert (sensing.moved_m, sensing.span_s, log) == (pytest.approx(1.01), 0.2, [])


@pytest.mark.parametrize("order", [1, -1])
def test_an_odometer_that_is_behind_the_other_is_taken_for_silent_even_as_the_clock_wraps(order):
    sensing = Sensing(GRAPH, log := Log())
    sensing.step(both(-200, 0), ANY, 0)
    sensing.step([odometer(1, -1, 100), odometer(2, 0, 200)][::order], ANY, 0)
    assert (sensing.moved_m, log) == (1, [("odometer-failed", "odometer 1: it is silent")])


def test_frames_of_another_id_or_length_are_ignored():
    sensing, _ = started()
    strays = [
        odometer(3, 300, 9),
        CanFrame(0x101, bytes(5)),
        CanFrame(0x110, bytes(4)),
        CanFrame(0x111, balise(500, 200).data),
    ]
    sensing.step([*both(200, 200), *strays], ANY, 0)
    assert (sensing.moved_m, bounds(sensing)) == (1, None)


@pytest.mark.parametrize(("counts", "slowest", "fastest"), [(200, 4.9, 5.125), (20, 0.49, 0.535)])
@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("ago_ms", [0, 50, 200])
def test_a_balise_is_carried_forward_from_when_it_was_crossed(counts, slowest, fastest, way, ago_ms):
    """A train that changes speed at 2.1 m/s² strays from its mean by a t (T - t) / 2."""
    sensing, _ = started()
    sensing.step([balise(500, 200 - ago_ms), *both(200, way * counts)], ANY, 0)
    ago_s = ago_ms / 1000
    uncertainty_m = 0.15 + 2.1 * ago_s * (0.2 - ago_s) / 2
    beyond_m = [way * (each - 500) for each in bounds(sensing)[::way]]
    assert beyond_m == pytest.approx(
        [slowest * ago_s - uncertainty_m, counts / 40 * ago_s, fastest * ago_s + uncertainty_m]
    )


@pytest.mark.parametrize(
    ("counts", "ago_ms", "is_crossed", "found"),
    [(0, 199, False, (499.5, 500, 500.5)), (0, 200, False, None), (1, 0, False, None), (9, 201, True, None)],
)
def test_a_balise_counts_only_in_its_own_span_and_as_stood_over_only_at_rest(
    counts, ago_ms, is_crossed, found
):
    sensing, _ = started()
    sensing.step([balise(500, 200 - ago_ms, is_crossed), *both(200, counts)], ANY, 0)
    assert bounds(sensing) == found


def test_the_wheels_carry_the_position_on_and_a_missed_balise_is_logged():
    sensing, log = started()
    sensing.step([balise(488, 1000), *both(1000, 4000)], ANY, 0)
    sensing.step(both(2000, 8000), ANY, 0)
    assert bounds(sensing) == pytest.approx((507.45, 508, 508.55))
    assert (sensing.position.fix.counted_m, log) == (20, [("balise-missed", "balise 500 was not read")])


@pytest.mark.parametrize(("share", "gain_mps2"), [(0.1, 1.2 + HILL_MPS2), (0, HILL_MPS2)])
def test_a_sliding_train_may_gain_from_the_steepest_fall_and_from_any_traction(share, gain_mps2):
    sensing, _ = started(HILL.graph)
    sensing.step(both(200, 200), Effort(share), 0)
    sensing.step(both(400, 200), Effort(share), 0)
    assert sensing.odometry.fastest_mps == pytest.approx(5.125 + 0.2 * gain_mps2)


@pytest.mark.parametrize("frames", [[], both(200, 200)])
def test_350_ms_with_no_new_reading_lose_the_position_and_the_speed(frames):
    sensing, log = started()
    sensing.step([balise(500, 200), *both(200, 200)], ANY, 200 * MS)
    sensing.step(frames, ANY, 550 * MS - 1)
    assert sensing.works
    sensing.step(frames, ANY, 550 * MS)
    assert (sensing.works, bounds(sensing), sensing.odometry.fastest_mps) == (False, None, 0)
    assert log == [("position-lost", "both odometers are silent")]
    sensing.step([odometer(1, 900, 0)], ANY, 900 * MS)
    assert (sensing.works, log[1:]) == (False, [("odometer-failed", "odometer 2: it is silent")])


@pytest.mark.proves("CB-10")
def test_a_successor_goes_on_from_the_same_place_and_times_the_silence_from_its_takeover():
    first, second = started()[0], Sensing(GRAPH, Log())
    first.step([balise(500, 200), *both(200, 200)], ANY, 0)
    second.inherit(handed_over(first.handover()), 5000 * MS)
    second.step([], ANY, 5349 * MS)
    assert second.works
    second.step(both(400, 400), ANY, 5400 * MS)
    assert bounds(second) == pytest.approx((500.83, 501, 501.17))


@pytest.mark.proves("CB-10")
@pytest.mark.parametrize("lacks", ["fix", "brake", "unseen"])
def test_a_successor_inherits_nothing_from_a_handover_that_lacks_a_part(lacks):
    first, second = Run().go(3, 0, Effort(1)), Sensing(GRAPH, Log())
    first.brake.apply(0.72)
    second.inherit(first.handover()._replace(**{lacks: None}), 0)
    assert not second.works


@pytest.mark.proves("CB-10")
def test_a_successor_inherits_nothing_from_odometers_that_do_not_work():
    second = Sensing(GRAPH, Log())
    second.inherit(handed_over(started()[0].handover()), 0)
    assert not second.works


@pytest.mark.parametrize(
    "cycles", [[[*both(200, 200), balise(500, 300)]], [both(200, 200), [balise(500, 300)]]]
)
def test_a_balise_that_is_reported_before_the_odometers_waits_for_them(cycles):
    sensing, _ = started()
    for frames in cycles:
        sensing.step(frames, ANY, 0)
    assert bounds(sensing) is None
    sensing.step(both(400, 400), ANY, 0)
    assert bounds(sensing)[1] == pytest.approx(500.5)


@pytest.mark.parametrize(
    ("after_ms", "is_crossed", "is_kept"),
    [(1, True, True), (349, True, True), (350, True, False), (100, False, False)],
)
def test_only_a_crossing_waits_and_no_longer_than_the_odometers_may_be_silent(after_ms, is_crossed, is_kept):
    sensing, _ = started()
    sensing.step([balise(500, after_ms, is_crossed)], ANY, 0)
    sensing.step(both(350, 0), ANY, 0)
    assert (bounds(sensing) is not None) == is_kept


def test_a_balise_at_the_odometers_own_moment_is_read_once():
    sensing, _ = started()
    sensing.step([*both(200, 200), balise(500, 200)], ANY, 0)
    sensing.step(both(400, 400), ANY, 0)
    assert bounds(sensing)[1] == pytest.approx(501)
    assert bounds(sensing)[2] == pytest.approx(500.15 + 1.02)


@pytest.mark.proves("CB-5")
def test_a_reading_is_120_ms_old_when_it_is_heard_and_its_speed_half_a_span_older():
    sensing, _ = started()
    assert (sensing.age_s, sensing.speed_age_s) == (0, 0)
    sensing.step(both(300, 200), ANY, 5000 * MS)
    assert (sensing.age_s, sensing.speed_age_s) == pytest.approx((0.12, 0.27))
    sensing.step([], ANY, 5200 * MS)
    assert (sensing.age_s, sensing.speed_age_s) == pytest.approx((0.32, 0.47))


class Run:
    """It begins standing over the balise at 500 m. Both wheels count the same, every 200 ms."""

    def __init__(self, graph=GRAPH):
        self.sensing, self.log = started(graph)
        self.ms, self.count = 200, 0
        self.sensing.step([*both(200, 0), balise(500, 200, is_crossed=False)], ANY, 0)

    def go(self, readings, counts, effort=ANY):
        for _ in range(readings):
            self.ms, self.count = self.ms + 200, self.count + counts
            self.sensing.step(both(self.ms, self.count), effort, 0)
        return self.sensing


@pytest.mark.proves("CB-14")
def test_traction_with_no_count_is_no_standstill_and_widens_the_position_both_ways():
    """It gains 0.24 m/s in each of three spans, and the service brake takes 0.27 m/s off in each."""
    run = Run()
    sensing = run.go(3, 0, Effort(1))
    assert (sensing.seems_to_stand, sensing.is_standing) == (True, False)
    assert (sensing.fastest_mps, bounds(sensing)) == (pytest.approx(0.72), (499.5, 500, 500.5))
    assert [run.go(2, 0, Effort(-1)).is_standing, run.go(1, 0, Effort(-1)).is_standing] == [False, True]
    uncertainty_m = 0.5 + 0.2 * (0.24 + 0.48 + 0.72 + 0.45 + 0.18)
    assert bounds(sensing) == pytest.approx((500 - uncertainty_m, 500, 500 + uncertainty_m))


@pytest.mark.proves("CB-14")
def test_wheels_that_count_nothing_for_too_long_are_distrusted_and_the_bounds_go_on_from_the_effort():
    """Six spans at full traction are reckoned at 1.008 m."""
    run = Run()
    assert run.go(6, 0, Effort(1)).odometry.grips
    sensing = run.go(1, 0, Effort(1))
    assert (sensing.odometry.grips, sensing.fastest_mps) == (False, pytest.approx(1.4 * 1.2))
    assert sensing.position.uncertainty_m == pytest.approx(0.5 + 1.008 + 0.2 * 1.68)


@pytest.mark.proves("CB-14")
def test_wheels_that_stick_at_a_crawl_and_come_free_leave_the_train_within_its_bounds():
    """It coasts at 0.3 m/s, which is too slow for a sudden change to show."""
    run = Run()
    run.sensing.position.cross(500, Moved(0, 0, 0))
    run.go(2, 12, Effort(0))
    assert run.sensing.position.fix.counted_m == pytest.approx(0.12)
    run.go(10, 0, Effort(0))
    fix = run.go(2, 12, Effort(0)).position.fix
    assert fix.least_m < 500 + 0.3 * 2.8 < fix.most_m < 501.2
    assert fix.counted_m is None


@pytest.mark.proves("CB-14")
def test_traction_moves_nothing_once_the_emergency_brake_is_fully_on():
    run = Run()
    run.sensing.brake.apply(0)
    assert run.go(7, 0, Effort(-1)).is_standing
    assert run.go(10, 0, Effort(1)).is_standing


@pytest.mark.proves("CB-14")
@pytest.mark.parametrize(
    ("share", "applied_s", "slipping", "grips"),
    [
        (-0.5, None, 170, False),
        (0, None, 170, True),
        (0, 0, 170, False),
        (0.5, None, 230, False),
        (0, None, 230, True),
        (0.5, 1.2, 230, True),
    ],
)
def test_a_steady_slip_needs_either_brake_or_traction_that_the_emergency_brake_has_not_cut(
    share, applied_s, slipping, grips
):
    run = Run()
    for counts in range(10, 201, 10):
        run.go(1, counts)
    run.sensing.brake.inherit(BrakeHandover(applied_s, 0))
    run.go(1, slipping, Effort(share))
    assert run.go(6, 215 if slipping > 200 else 185, Effort(share)).odometry.grips == grips


@pytest.mark.proves("CB-13")
@pytest.mark.parametrize(("ago_ms", "is_proved"), [(199, True), (200, False)])
def test_only_a_balise_that_is_read_in_every_span_proves_a_stop(ago_ms, is_proved):
    sensing, _ = started()
    sensing.brake.assume_worst()
    for ms in range(200, 2000, 200):
        sensing.step([*both(ms, 0), balise(500, ms - ago_ms, is_crossed=False)], ANY, 0)
    assert sensing.is_standing == is_proved


@pytest.mark.proves("CB-10", "CB-14")
def test_a_successor_inherits_the_unseen_run_of_a_train_that_is_being_stopped():
    first, second = Run().go(3, 0, Effort(1)), Sensing(GRAPH, Log())
    assert len(from_json(pack(first.handover()))) == 2, (
        "ordinary running shares only the odometry and the position"
    )
    first.brake.apply(0.72)
    second.inherit(handed_over(first.handover()), 0)
    assert (second.brake.speed_mps, second.unseen.speed_mps) == pytest.approx((0.72, 0.72))
    assert second.unseen.run_m == pytest.approx(0.288)
