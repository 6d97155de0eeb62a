"""When the emergency brake may be held off, given what the train senses."""

from types import SimpleNamespace

import pytest

from lineside_firmware.cbtc.carborne.causes import BrakeCause
from lineside_firmware.cbtc.carborne.mission import Mission
from lineside_firmware.cbtc.carborne.position import Fix
from lineside_firmware.cbtc.carborne.protection import Protection
from lineside_firmware.cbtc.messages import Mode
from testkit.cbtc.carborne_bench import GRAPH, HILL, HILL_MPS2, RISING, Log, graph_with, lies_of, worst_run_m

pytestmark = pytest.mark.proves("CB-5")
HINDRANCE = BrakeCause.NOT_WHOLE


class Watched(Protection):
    """At 500 m, give or take 2 m."""

    def __init__(self, mode=Mode.ATPM, way=1, limit_m=None, restrictions=(), graph=GRAPH):
        self.log, self.mission = Log(), Mission(mode, mode, way)
        super().__init__(graph, self.log)
        self.fix = Fix(graph.piece_at(0, 500), 500, 498, 502, lies_of("nn"))
        self.unseen_m, self.age_s = 0, 0
        self.envelope.update(self.fix, way, limit_m, restrictions)

    def at(self, fastest_mps=0, hindrance=None, moved_m=0, is_pulling=False, span_s=0.25, works=True):
        speed_mps = self.mission.direction * 0.9 * fastest_mps
        sensing = SimpleNamespace(
            odometry=SimpleNamespace(speed_mps=speed_mps),
            unseen=SimpleNamespace(run_m=self.unseen_m),
            fastest_mps=fastest_mps,
            is_standing=works and not fastest_mps,
            age_s=self.age_s,
            speed_age_s=0.1,
            position=SimpleNamespace(fix=self.fix),
            moved_m=moved_m,
            span_s=span_s,
        )
        return self.permits(sensing, self.mission, hindrance, is_pulling)


def test_a_standing_train_is_held_only_while_it_is_hindered_and_that_is_no_trip():
    train = Watched()
    assert train.cause is None
    assert (train.at(0, HINDRANCE), train.cause) == (False, HINDRANCE)
    assert (train.at(0), train.cause, train.log) == (True, None, [])


@pytest.mark.parametrize("way", [1, -1])
def test_a_trip_is_logged_once_and_holds_until_the_train_stands(way):
    train = Watched(way=way)
    answers = [
        train.at(5),
        train.at(5, HINDRANCE),
        train.at(4, BrakeCause.NO_AUTHORITY),
        train.at(0.01),
        train.at(0),
    ]
    assert answers == [True, False, False, False, True]
    assert train.log == [("protection-trip", "it brakes at 16.2 km/h: it is not proved whole")]


def test_a_train_with_no_odometer_is_not_known_to_stand():
    train = Watched()
    assert [train.at(0, HINDRANCE, works=False), train.at(0, works=False), train.at(0)] == [
        False,
        False,
        True,
    ]
    assert train.log == []


@pytest.mark.parametrize("way", [1, -1])
def test_more_than_half_a_metre_back_from_the_furthest_point_holds_the_brake_for_good(way):
    train = Watched(way=way)
    for moved_m in (10, -0.25, 0.125, -0.375):
        assert train.at(1, moved_m=way * moved_m)
    assert not train.at(1, moved_m=way * -0.005)
    assert (train.at(1, moved_m=way * 5), train.at(0, HINDRANCE), train.cause) == (
        False,
        False,
        BrakeCause.ROLLED_BACK,
    )


def test_more_than_5_s_of_traction_with_no_count_hold_the_brake_for_good():
    train = Watched()
    assert all(train.at(is_pulling=True) for _ in range(20))
    assert [train.at(is_pulling=True), train.at(is_pulling=True), train.at()] == [False] * 3
    assert (train.cause, train.log) == (
        BrakeCause.STALLED,
        [("protection-trip", "its odometers show no movement under traction")],
    )


@pytest.mark.parametrize("relief", [{"is_pulling": False}, {"is_pulling": True, "moved_m": 0.005}])
def test_a_count_or_the_end_of_traction_begins_the_5_s_again(relief):
    train = Watched()
    assert train.at(is_pulling=True, span_s=5)
    assert train.at(**relief)
    assert train.at(is_pulling=True, span_s=5)


@pytest.mark.proves("CB-7")
@pytest.mark.parametrize(
    ("mode", "is_placed", "most_mps", "what"),
    [
        # Each limit, less 1.2 s of traction, and 0.1 s more since the odometers give a mean.
        (Mode.MTO, True, 5 - 1.56, "a speed limit"),
        (Mode.ATO, True, 5 - 1.56, "a speed limit"),
        (Mode.ATPM, True, 5 - 1.56, "a speed limit"),
        (Mode.CONVENTIONAL, True, 5 - 1.56, "a speed limit"),
        (Mode.ATPR, True, 25 / 3.6 - 1.56, "its mode's speed"),
        # At 21.5 m/s, its traction is 0.557 m/s².
        (Mode.CONVENTIONAL, False, 80 / 3.6 - 1.3 * 0.557, "its mode's speed"),
    ],
)
def test_each_mode_has_its_speed_in_a_limit_of_18_kmh(mode, is_placed, most_mps, what):
    train = Watched(mode, restrictions=[(400, 600, 18)])
    train.fix = train.fix if is_placed else Fix()
    assert train.at(most_mps - 0.002)
    assert (train.at(most_mps + 0.002), train.cause.in_words) == (False, f"it could pass {what}")


def test_under_an_authority_it_is_still_held_to_its_top_speed():
    train = Watched()
    assert [train.at(21.49), train.at(21.51)] == [True, False]


@pytest.mark.parametrize(("graph", "way", "fall_mps2"), [(GRAPH, 1, 0), (HILL.graph, -1, HILL_MPS2)])
def test_it_brakes_for_the_end_of_its_authority_from_the_far_end_of_its_uncertainty(graph, way, fall_mps2):
    limit_m = 500 + way * (2 + 43 + worst_run_m(8 + 0.1 * (1.2 + fall_mps2), 0, fall_mps2))
    train = Watched(way=way, limit_m=limit_m, graph=graph)
    assert train.at(7.999)
    assert (train.at(8.001), train.cause.in_words) == (False, "it could pass the end of its authority")


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(("behind_m", "may_go"), [(45, False), (45.5, True)])
def test_it_leaves_a_limit_by_the_near_end_of_its_uncertainty(way, behind_m, may_go):
    stretch = sorted((500 - way * behind_m, 500 - way * 100))
    assert Watched(way=way, restrictions=[(*stretch, 18)]).at(8) == may_go


@pytest.mark.parametrize(("way", "fall_mps2"), [(1, -HILL_MPS2), (-1, HILL_MPS2)])
def test_it_allows_for_the_run_and_the_speed_gained_since_its_reading_and_for_any_unseen_run(way, fall_mps2):
    """Uphill, the curve still allows for a fall during the reaction time, so it may trip a little sooner."""
    now_mps = 8 + 0.1 * (1.2 + fall_mps2)
    limit_m = 500 + way * (2 + 43 + 0.7 + 0.3 * now_mps + worst_run_m(now_mps, 0, fall_mps2))
    train = Watched(way=way, limit_m=limit_m, graph=HILL.graph)
    train.unseen_m, train.age_s = 0.7, 0.3
    assert train.at(7.999 if way < 0 else 7.9)
    assert (train.at(8.001), train.cause.in_words) == (False, "it could pass the end of its authority")


@pytest.mark.parametrize(
    ("is_placed", "way", "fall_mps2"), [(True, 1, -HILL_MPS2), (True, -1, HILL_MPS2), (False, 1, HILL_MPS2)]
)
def test_since_its_reading_it_has_felt_its_own_gradient_or_if_lost_the_steepest_fall(
    is_placed, way, fall_mps2
):
    train = Watched(Mode.ATPR, way, graph=HILL.graph)
    train.fix = train.fix if is_placed else Fix(at_m=500)
    most_mps = 25 / 3.6 - 1.2 * (1.2 + HILL_MPS2) - 0.1 * (1.2 + fall_mps2)
    assert [train.at(most_mps - 0.002), train.at(most_mps + 0.002)] == [True, False]


def test_a_climb_that_is_too_steep_for_its_traction_takes_nothing_off_its_speed():
    """With its power spread over 21.8 m/s, this train pulls at 0.15 m/s²."""
    graph = graph_with(gradient=RISING, stock={"base_kmh": 10})
    train = Watched(graph=graph)
    most_mps = 80 / 3.6 - 1.2 * (1.2 * (10 / 3.6) / 21.8 + HILL_MPS2)
    assert [train.at(most_mps - 0.001), train.at(most_mps + 0.001)] == [True, False]
