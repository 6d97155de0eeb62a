"""The position, from movements and balises. On the main line, a balise's ID is its chainage."""

import pytest

from lineside_firmware.cbtc.carborne.odometry import Moved
from lineside_firmware.cbtc.carborne.position import LossCause, Position
from testkit.cbtc.carborne_bench import GRAPH, ON_SIDING, Log, balises, graph_with

pytestmark = pytest.mark.proves("CB-4")
BOTH_WAYS = pytest.mark.parametrize("way", [1, -1])
STILL = Moved(0, 0, 0)
CLOSE = graph_with(balise=balises(200, 251, 302))


def by(run_m, uncertainty_m=0):
    return Moved(run_m, run_m - uncertainty_m, run_m + uncertainty_m)


class Placed(Position):
    """It stands over that balise, and so is within 0.5 m of it, or has just crossed it."""

    def __init__(self, number, graph=GRAPH, is_crossed=False):
        self.graph, self.log = graph, Log()
        super().__init__(graph, self.log)
        self.cross(number, STILL) if is_crossed else self.stand_over(number)

    def go(self, run_m, uncertainty_m=0, grips=True):
        self.move(by(run_m, uncertainty_m), grips)
        self.judge()
        return self

    @property
    def bounds(self):
        return self.fix.least_m, self.fix.at_m, self.fix.most_m

    @property
    def piece(self):
        """Its track and its west end."""
        return None if self.fix.piece is None else self.graph.pieces[self.fix.piece][:2]


def test_a_train_knows_nothing_until_its_first_balise_however_far_it_goes():
    position = Position(GRAPH, log := Log())
    position.move(by(500, 100), True)
    position.judge()
    position.lose(LossCause.ODOMETERS_SILENT)
    assert (position.fix.piece, "".join(position.fix.lies), position.uncertainty_m) == (None, "??", 0)
    position.stand_over(500)
    assert (position.fix.at_m, position.uncertainty_m, log) == (500, 0.5, [])


def test_a_balise_that_is_crossed_leaves_15_cm_of_uncertainty_and_that_of_the_way_since():
    position = Placed(500).go(302, 6)
    position.cross(800, Moved(2, 1.5, 3))
    assert position.bounds == pytest.approx((801.35, 802, 803.15))
    assert position.log == []


@pytest.mark.parametrize("moved", [Moved(1, 0, 4), Moved(-1, -4, 0)])
def test_each_bound_moves_by_itself_and_the_uncertainty_is_the_distance_to_the_further(moved):
    position = Placed(500)
    position.move(moved, True)
    assert position.bounds == (499.5 + moved.least_m, 500 + moved.best_m, 500.5 + moved.most_m)
    assert position.uncertainty_m == 3.5


def test_the_position_is_lost_past_40_m_of_uncertainty_and_the_next_balise_restores_it():
    position = Placed(500).go(100, 39.5)
    assert position.piece == (0, 555)
    assert position.go(1, 0.01).piece is None
    position.cross(800, by(1))
    assert (position.piece, position.fix.at_m) == ((0, 745), 801)
    assert position.log == [
        ("position-lost", "its uncertainty has passed 40 m"),
        ("position-found", "at balise 800"),
    ]


@BOTH_WAYS
def test_a_balise_is_missed_once_the_train_is_certainly_5_m_past_it(way):
    position = Placed(800).go(way * 305.25)
    assert position.log == []
    missed = [("balise-missed", f"balise {800 + way * 300} was not read")]
    assert position.go(way * 0.25).log == missed
    assert position.go(way * 1).log == missed
    assert position.piece is not None


@BOTH_WAYS
def test_a_balise_is_due_from_the_moment_that_it_is_reached_and_only_once(way):
    position = Placed(800).go(way * 299.5)
    assert position.fix.due == []
    assert position.go(way * 0.5).fix.due == [800 + way * 300]
    assert position.go(way * 1).go(way * -2).fix.due == [800 + way * 300]


@pytest.mark.parametrize("runs_m", [[310], [295, 15]])
def test_two_missed_balises_in_a_row_lose_the_position(runs_m):
    position = Placed(200)
    for run_m in runs_m:
        position.go(run_m)
    assert position.piece is None
    assert position.log == [
        ("balise-missed", "balise 488 was not read"),
        ("balise-missed", "balise 500 was not read"),
        ("position-lost", "two balises in a row were not read"),
    ]


def test_a_balise_that_is_read_between_two_missed_ones_keeps_the_position():
    position = Placed(200).go(300)
    position.cross(500, STILL)
    assert position.go(310).piece == (0, 745)
    assert position.log.of("balise-missed") == ["balise 488 was not read", "balise 800 was not read"]


def test_a_balise_still_within_the_uncertainty_is_missed_when_the_next_is_read():
    position = Placed(200).go(300, 10)
    position.cross(500, STILL)
    assert position.go(20).log == [("balise-missed", "balise 488 was not read")]


@BOTH_WAYS
def test_standing_over_a_balise_only_ever_narrows_the_bounds(way):
    position = Placed(800).go(way * 302, 1.75)
    position.stand_over(at_m := 800 + way * 300)
    assert [way * (each - at_m) for each in position.bounds[::way]] == [-0.25, 0.5, 0.5]


@BOTH_WAYS
@pytest.mark.parametrize(("over_m", "fits"), [(1, True), (1.01, False)])
def test_a_balise_fits_for_as_long_as_its_bounds_touch_the_trains(way, over_m, fits):
    position = Placed(800).go(way * (300 + over_m))
    position.stand_over(number := 800 + way * 300)
    assert position.log == [("position-lost", f"balise {number} is not where the odometers say")] * (not fits)
    assert position.bounds == ((number + way * 0.5,) * 3 if fits else (0, 0, 0))


def test_a_balise_at_the_right_chainage_on_another_track_loses_the_position():
    position = Placed(1500)
    position.cross(ON_SIDING, STILL)
    assert (position.piece, position.bounds) == (None, (0, 0, 0))


def test_standing_over_a_balise_that_is_not_in_the_line_changes_nothing():
    position = Placed(500)
    position.stand_over(77)
    assert (position.bounds, position.log) == ((499.5, 500, 500.5), [])


@BOTH_WAYS
@pytest.mark.parametrize(("counted_m", "scale"), [(297, 300 / 297), (280, 1.02), (320, 0.98)])
def test_two_balises_take_the_scale_half_way_to_what_they_measure_within_the_wear(way, counted_m, scale):
    position = Placed(800)
    position.cross(800, by(way * 0.5))
    position.go(way * 100).go(way * (counted_m - 98.5), 30)
    position.cross(800 + way * 300, by(way * 2))
    assert position.fix.scale == pytest.approx((1 + scale) / 2)


def test_each_calibration_builds_on_the_last_and_outlives_a_lost_position():
    position = Placed(500, is_crossed=True)
    for number in (800, 1100):
        position.go(290, 12).cross(number, STILL)
    position.lose(LossCause.ODOMETERS_SILENT)
    assert (position.fix.scale, "".join(position.fix.lies)) == (pytest.approx(1.015), "??")


def test_the_scale_moves_the_estimate_but_never_the_bounds_nor_beyond_them():
    position = Placed(500, is_crossed=True)
    position.go(290, 12).cross(800, STILL)
    assert position.go(100, 2).bounds == pytest.approx((897.85, 901, 902.15))
    assert position.go(150).bounds == pytest.approx((1047.85, 1052.15, 1052.15))


@pytest.mark.parametrize(("counted_m", "scale"), [(50, 1), (50.5, (1 + 51 / 50.5) / 2)])
def test_it_takes_more_than_50_m_to_calibrate(counted_m, scale):
    position = Placed(200, CLOSE, is_crossed=True)
    position.go(counted_m, 2).cross(251, STILL)
    assert position.fix.scale == pytest.approx(scale)


def test_a_run_on_which_the_wheels_lost_their_grip_calibrates_nothing():
    position = Placed(500, is_crossed=True)
    position.go(100).go(1, grips=False).go(196, 5).cross(800, STILL)
    assert (position.fix.scale, position.fix.at_m) == (1, 800)


def test_standing_over_the_balise_last_crossed_keeps_the_count_but_over_another_ends_it():
    position = Placed(200, CLOSE, is_crossed=True)
    position.go(0, grips=False).stand_over(200)
    assert position.fix.counted_m == 0
    position.go(51).stand_over(251)
    position.go(50, 2).cross(302, STILL)
    assert position.fix.scale == 1


@BOTH_WAYS
def test_it_is_on_the_next_piece_only_once_it_is_past_the_joint(way):
    position = Placed(800).go(way * 55)
    assert position.piece == (0, 745)
    assert position.go(way * 0.25).piece == (0, 855 if way > 0 else 555)


def test_it_stays_on_the_last_piece_beyond_a_buffer_stop():
    assert Placed(188).go(-190).piece == (0, 0)


@pytest.mark.parametrize(("is_reversed", "track", "missed"), [(False, 0, 1500), (True, 1, ON_SIDING)])
def test_it_follows_facing_points_as_it_was_told_and_expects_that_tracks_balises(is_reversed, track, missed):
    position = Placed(1385)
    position.learn([(0, is_reversed)])
    assert position.go(20).go(110).piece == (track, 1450)
    assert position.log == [("balise-missed", f"balise {missed} was not read")]


@pytest.mark.parametrize(("number", "lies"), [(1500, "n?"), (ON_SIDING, "r?")])
def test_trailing_points_lie_for_the_track_that_it_came_by(number, lies):
    position = Placed(number).go(-105)
    assert (position.piece, "".join(position.fix.lies)) == ((0, 1390), lies)


def test_each_lie_that_it_is_told_replaces_that_points_alone():
    position = Placed(500)
    position.learn([(1, True), (0, False)])
    assert "".join(position.fix.lies) == "nr"
    position.learn([(0, True)])
    assert "".join(position.fix.lies) == "rr"


@pytest.mark.parametrize(("run_m", "lies"), [(-27.5, "n?"), (-27.75, "??"), (57.5, "n?"), (57.75, "??")])
def test_without_an_authority_it_trusts_only_the_points_that_are_certainly_under_it(run_m, lies):
    """Half its length is 43 m, of which its uncertainty takes 0.5 m."""
    position = Placed(1385)
    position.learn([(0, False), (1, True)])
    position.go(run_m).forget_points()
    assert "".join(position.fix.lies) == lies
