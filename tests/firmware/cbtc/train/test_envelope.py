"""The braking envelope, against the worst case worked forwards. Half a train is 43 m."""

import math

import pytest

from lineside_firmware.cbtc.carborne.causes import BrakeCause
from lineside_firmware.cbtc.carborne.envelope import Envelope
from lineside_firmware.cbtc.carborne.position import Fix
from testkit.cbtc.carborne_bench import GRAPH, HILL, HILL_MPS2, circuits, graph_with, lies_of, worst_run_m

pytestmark = pytest.mark.proves("CB-5")
BOTH_WAYS = pytest.mark.parametrize("way", [1, -1])
FAST = 99


def fix_at(at_m, lies="nn", graph=GRAPH):
    return Fix(graph.piece_at(0, at_m), lies=lies_of(lies))


def laid(way=1, limit_m=None, restrictions=(), graph=GRAPH):
    envelope = Envelope(graph)
    envelope.update(fix_at(500, graph=graph), way, limit_m, restrictions)
    return envelope


def spans(envelope):
    return [(slow.start_m, slow.end_m, round(slow.speed_mps * 3.6, 6)) for slow in envelope.limits]


def test_a_train_that_has_never_known_its_place_has_only_its_top_speed():
    envelope = Envelope(GRAPH)
    assert envelope.trip_speed(0, 0, 0, 5, 20) == (pytest.approx(20 - 1.44), BrakeCause.SPEED_LIMIT)
    envelope.update(Fix(), 1, None, [(0, 100, 18)])
    assert (envelope.limits, envelope.end) == ([], None)


@pytest.mark.parametrize(("speed_mps", "pull_mps2"), [(0, 1.2), (10, 1.2), (20, 0.6)])
def test_it_could_gain_from_constant_power_above_36_kmh_and_from_the_steepest_fall(speed_mps, pull_mps2):
    envelope = Envelope(HILL.graph)
    assert envelope.pull_mps2(speed_mps) == pytest.approx(pull_mps2)
    assert envelope.rise_mps(speed_mps) == pytest.approx((pull_mps2 + HILL_MPS2) * 1.2)


@pytest.mark.parametrize(("graph", "way", "fall_mps2"), [(GRAPH, 1, 0), (HILL.graph, -1, HILL_MPS2)])
@pytest.mark.parametrize(("speed_mps", "pull_mps2"), [(0.25, 1.2), (8, 1.2), (20, 0.6)])
def test_it_trips_at_the_speed_from_which_the_worst_case_just_stops_at_the_end(
    graph, way, fall_mps2, speed_mps, pull_mps2
):
    envelope = laid(way, 600, graph=graph)
    ahead = way * 600 - 43 - worst_run_m(speed_mps, 0, fall_mps2, pull_mps2)
    energy, _ = graph.profile.gravity_at(way * ahead)
    assert envelope.trip_speed(ahead - 9, ahead, energy, speed_mps, FAST) == (
        pytest.approx(speed_mps),
        BrakeCause.END_OF_AUTHORITY,
    )


def test_a_train_at_or_past_the_end_may_not_move_at_all():
    """The speed is then minus what traction and the lack of a brake are worth in its reaction time."""
    assert laid(1, 600).trip_speed(590, 590, 0, 0, FAST).speed_mps == pytest.approx(-2.4 * 1.2)


def test_the_curve_holds_for_any_brake_and_delay():
    envelope = laid(1, 600)
    ahead = 557 - worst_run_m(8, brake_mps2=0.9, late_s=2)
    assert envelope.curve_mps(envelope.end, ahead, 0, 8, 0.9, 2) == pytest.approx(8)


@pytest.mark.parametrize(("graph", "way", "fall_mps2"), [(GRAPH, 1, 0), (HILL.graph, -1, HILL_MPS2)])
def test_it_trips_at_the_speed_from_which_the_worst_case_just_meets_a_limit(graph, way, fall_mps2):
    envelope = laid(way, 500 + way * 480, [(400, 600, 18)], graph)
    ahead = way * 500 - 100 - 43 - worst_run_m(9, 5, fall_mps2)
    energy, _ = graph.profile.gravity_at(way * ahead)
    assert envelope.trip_speed(ahead - 9, ahead, energy, 9, FAST) == (
        pytest.approx(9),
        BrakeCause.SPEED_LIMIT,
    )


def test_a_train_that_could_not_reach_a_limits_speed_need_not_brake_for_it():
    """Here the curve is lower, since it takes the brake to act before the limit."""
    assert laid(1, None, [(600, 700, 72)]).trip_speed(554, 554, 0, 0, FAST).speed_mps == pytest.approx(
        20 - 1.44
    )


@pytest.mark.parametrize(("behind", "trip_mps"), [(600, 5 - 1.44), (743, 5 - 1.44), (743.01, 20 - 1.44)])
def test_a_limit_binds_until_the_tail_has_certainly_left_it(behind, trip_mps):
    envelope = laid(1, None, [(600, 700, 18)])
    assert envelope.trip_speed(behind, behind + 20, 0, 3, 20).speed_mps == pytest.approx(trip_mps)


@pytest.mark.parametrize(("ahead", "ceiling_mps"), [(541, 5), (540.99, math.inf)])
def test_a_limit_binds_from_where_it_could_be_reached_before_the_brake_acts(ahead, ceiling_mps):
    """From 6 m/s, it could reach 8 m/s in these 2 s, and so goes less than 16 m."""
    graph = graph_with(stock={"traction_mps2": 1, "reaction_s": 2})
    assert laid(1, None, [(600, 700, 18)], graph).ceiling_mps(500, ahead, 6) == pytest.approx(ceiling_mps)


def test_the_lowest_of_several_limits_and_the_top_speed_binds():
    envelope = laid(1, 1300, [(400, 600, 54), (450, 550, 36), (1200, 1250, 18)])
    assert envelope.trip_speed(500, 500, 0, 3, 20) == (pytest.approx(10 - 1.44), BrakeCause.SPEED_LIMIT)
    assert envelope.trip_speed(500, 500, 0, 3, 7) == (pytest.approx(7 - 1.44), BrakeCause.SPEED_LIMIT)


def test_the_end_follows_every_change_of_the_authority():
    envelope = Envelope(GRAPH)
    for way, limit_m in [(1, 600), (1, 686), (1, 600), (1, 599.5), (-1, 599.5), (-1, 0), (-1, 0), (1, 86)]:
        envelope.update(fix_at(500), way, limit_m, ())
        assert (envelope.end.start_m, envelope.end.speed_mps) == (way * limit_m - 43, 0)
    envelope.update(fix_at(500), 1, None, ())
    assert envelope.end is None


def test_the_limits_follow_the_restrictions_the_direction_the_place_and_the_points():
    envelope, work, siding = Envelope(GRAPH), [(600, 700, 30)], [(1357, 1493, 18), (1407, 1743, 18)]
    for fix, way, restrictions, expected in [
        (fix_at(1100), 1, [], []),
        (fix_at(1100), 1, work, [(557, 743, 30)]),
        (fix_at(1100), -1, work, [(-743, -557, 30)]),
        (fix_at(1100, "rn"), 1, [], siding),
        (fix_at(1100), 1, [], []),
        (fix_at(1100, "??"), 1, [], siding),
        (fix_at(200, "??"), 1, [], []),
    ]:
        envelope.update(fix, way, None, restrictions)
        assert spans(envelope) == expected


@BOTH_WAYS
def test_it_takes_the_lines_limits_from_a_trains_length_behind_its_piece_to_the_horizon_beyond(way):
    """Its piece is from 950 to 1050 m, and the horizon is about 506 m."""
    joints_m = sorted(1000 + way * each for each in (-1000, -137, -135, -50, 50, 555, 557, 1000))
    kmhs = [20, 30, 40, 50, 60, 70, 80][::way]
    track = circuits("main", *joints_m)
    limits = [
        {"from_m": each["from_m"], "to_m": each["to_m"], "kmh": kmh}
        for each, kmh in zip(track, kmhs, strict=True)
    ]
    main = {"name": "main", "from_m": 0, "to_m": 2000}
    graph = graph_with(track=[main], circuit=track, point=[], balise=[], limit=limits)
    envelope = Envelope(graph)
    envelope.update(fix_at(1000, "", graph), way, None, ())
    assert sorted(kmh for *_, kmh in spans(envelope)) == [30, 40, 50, 60, 70]
