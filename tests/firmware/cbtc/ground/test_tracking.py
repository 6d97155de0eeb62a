"""Which circuits are suspect and which trains are sieved, rule by rule. A train is 86 m long.

On the short line's t1, c106 begins at 470 m, c107 at 640, c108 at 810, c109 at 920 and c110 at 1065.
The second zone begins with c111, at 1210.
"""

import pytest

from lineside_firmware.cbtc.line import EAST, WEST, Span
from lineside_firmware.cbtc.messages import NO_TRACK
from lineside_firmware.cbtc.zone.messages import ANY_VEHICLE
from lineside_firmware.cbtc.zone.tracking import overlap
from lineside_hal.ports import SECOND
from testkit.cbtc.ground_bench import LOOP, Scene, as_received

pytestmark = pytest.mark.proves("CB-2")


def with_train_lost(at_m=725, circuit="c107", **keys):
    """Train 7 has just lost its position, standing there."""
    scene = Scene(**keys)
    scene.place(7, at_m)
    scene.hear(7, 0, after=1, track=NO_TRACK)
    assert scene.step(circuit) == {circuit: 7}
    return scene


def stand(scene, at_m, *occupied, for_ns=2 * SECOND, **facts):
    """Train 1 appears, and then reports that it stands for that long."""
    for after in (0, SECOND, SECOND, for_ns - SECOND):
        train = scene.hear(1, at_m, after=after, **facts)
        scene.step(*occupied)
    return train


def last_places(scene):
    return [(place.vehicle, *scene.names([place.circuit])) for place in scene.tracker.last_places]


@pytest.mark.parametrize(("direction", "circuits"), [(EAST, ["c106", "c107"]), (WEST, ["c107", "c106"])])
def test_a_train_covers_its_length_and_its_uncertainty_at_each_end(direction, circuits):
    scene = Scene()
    train = scene.hear(1, 650, uncertainty_m=2, direction=direction)
    assert [span[1:] for span in train.body] == [(605, 640), (640, 695)]
    assert (scene.names(train.circuits), train.is_sieved) == (circuits, False)


@pytest.mark.parametrize(("lie", "legs"), [("n", set()), ("r", {"b1"}), ("?", {"b1"})])
def test_a_train_on_facing_points_is_wherever_they_may_lead(lie, legs):
    scene = Scene(line=LOOP, lies={"p1": lie})
    assert set(scene.names(scene.hear(1, 380).circuits)) == {"w3", "j1", *legs}


def test_a_report_counts_only_if_it_is_newer_than_the_last_and_under_7_s_old():
    scene = Scene()
    assert scene.hear(1, 700, age=7 * SECOND) is None
    assert scene.hear(1, 701, age=7 * SECOND - 1).report.at_m == 701
    assert scene.hear(1, 702).report.at_m == 702
    assert scene.hear(1, 703).report.at_m == scene.hear(1, 704, age=1).report.at_m == 702


def test_every_circuit_is_suspect_until_the_interlocking_is_heard_and_then_each_that_is_occupied():
    scene = Scene(blind=True)
    assert scene.suspects == dict.fromkeys(scene.numbers, ANY_VEHICLE)
    assert scene.step("c105", "c203") == {"c105": ANY_VEHICLE, "c203": ANY_VEHICLE}


def test_a_circuit_that_is_occupied_with_no_train_is_suspect_until_it_has_been_clear_for_5_s():
    scene = Scene()
    assert scene.step("c107") == scene.step() == scene.step("c107", after=4 * SECOND) == {"c107": ANY_VEHICLE}
    assert scene.step(after=SECOND) == scene.step(after=5 * SECOND - 1) == {"c107": ANY_VEHICLE}
    assert scene.step(after=1) == {}


def test_a_train_that_is_silent_for_7_s_is_followed_on_the_circuits_that_it_may_have_reached():
    scene = Scene()
    scene.place(7, 650, speed_mps=12)
    assert scene.step("c106", "c107", after=7 * SECOND - 1) == {}
    # From 693 m, it may have run 7.5 s at 12 m/s and gained 33.75 m by its traction: to 816.75 m.
    assert scene.step("c106", "c107", after=1) == {"c106": 7, "c107": 7, "c108": 7}
    assert (scene.tracker.trains, last_places(scene)) == ({}, [(7, "c106")])
    assert scene.events == [("train-silent", "train 7: it is followed on track circuits, from c106")]


@pytest.mark.parametrize(
    ("direction", "at_m", "circuits"),
    [
        (EAST, 682.5, {"c106", "c107"}),
        (EAST, 683.5, {"c107"}),
        (EAST, 738.2, {"c107"}),
        (EAST, 738.3, {"c107", "c108"}),
        (WEST, 767.5, {"c108", "c107"}),
        (WEST, 766.5, {"c107"}),
        (WEST, 711.8, {"c107"}),
        (WEST, 711.7, {"c107", "c106"}),
    ],
)
def test_a_lost_train_may_be_anywhere_from_its_rear_to_where_full_traction_takes_it(
    direction, at_m, circuits
):
    scene = Scene()
    scene.place(7, at_m, speed_mps=10, direction=direction)
    # In 2 s and half a second more, that is 25 m and 3.75 m.
    scene.hear(7, 0, after=2 * SECOND, track=NO_TRACK)
    assert scene.suspects == dict.fromkeys(circuits, 7)


@pytest.mark.parametrize("how", ["silent", "lost"])
def test_a_train_that_is_lost_before_points_is_followed_the_way_that_they_lie(how):
    scene = Scene(line=LOOP, lies={"p1": "r"})
    scene.place(7, 345, speed_mps=2)
    if how == "lost":
        scene.hear(7, 0, after=5 * SECOND, track=NO_TRACK)
    assert scene.step("w3", after=7 * SECOND * (how == "silent")) == {"w3": 7, "j1": 7, "b1": 7}


def test_a_train_that_divides_may_have_left_anything_and_is_not_followed_by_its_reports():
    scene = Scene()
    scene.place(7, 725)
    assert scene.hear(7, 725, after=1, whole=False) is scene.hear(7, 725, after=1, whole=False) is None
    assert (scene.suspects, last_places(scene)) == ({"c107": ANY_VEHICLE}, [(ANY_VEHICLE, "c107")])
    scene.hear(7, 725, after=1)
    assert (scene.suspects, last_places(scene)) == ({"c107": ANY_VEHICLE}, [(ANY_VEHICLE, "c107")])


def test_a_train_that_reports_again_takes_away_its_own_suspicion_and_no_other():
    scene = with_train_lost()
    scene.place(8, 1000)
    scene.hear(8, 0, after=1, track=NO_TRACK)
    train = scene.hear(7, 725)
    assert (scene.step("c107", "c109"), last_places(scene), train.is_sieved) == (
        {"c109": 8},
        [(8, "c109")],
        True,
    )


def test_a_circuit_in_which_two_trains_fall_silent_may_hold_anything():
    scene = Scene()
    scene.place(7, 684)
    scene.place(8, 766)
    scene.hear(7, 0, after=1, track=NO_TRACK)
    scene.hear(8, 0, track=NO_TRACK)
    assert scene.suspects == {"c107": ANY_VEHICLE}


def test_a_silent_trains_last_place_is_kept_as_long_as_its_circuit_is_suspect():
    scene = with_train_lost()
    scene.step("c107", after=60 * SECOND)
    scene.step()
    assert (scene.step(after=5 * SECOND - 1), last_places(scene)) == ({"c107": 7}, [(7, "c107")])
    assert (scene.step(after=1), last_places(scene)) == ({}, [])


def test_a_train_that_is_lost_in_another_zone_keeps_its_last_place_for_5_s_while_that_zone_takes_it_up():
    scene = Scene(zone=0)
    scene.tracker.take_neighbours_suspects(range(19, 35), {})
    scene.place(7, 1430)
    scene.hear(7, 0, after=1, track=NO_TRACK)
    assert (scene.step(after=5 * SECOND - 1), last_places(scene), scene.events) == ({}, [(7, "c112")], [])
    assert (scene.step(after=1), last_places(scene)) == ({}, [])


@pytest.mark.parametrize(
    ("occupied", "vehicle"), [(["c108"], 7), (["c106"], 7), (["c109"], ANY_VEHICLE), (["c204"], ANY_VEHICLE)]
)
def test_a_circuit_that_is_occupied_next_to_a_silent_train_is_suspected_of_holding_it(occupied, vehicle):
    assert with_train_lost().step("c107", *occupied) == {"c107": 7, occupied[0]: vehicle}


def test_a_circuit_that_is_occupied_between_two_silent_trains_may_hold_anything():
    scene = with_train_lost()
    scene.place(8, 1000)
    scene.hear(8, 0, after=1, track=NO_TRACK)
    assert scene.step("c107", "c108", "c109") == {"c107": 7, "c108": ANY_VEHICLE, "c109": 8}


@pytest.mark.parametrize(("heading", "onward"), [("e", ["c108"]), ("w", ["c106"]), ("-", ["c106", "c108"])])
def test_what_was_in_a_circuit_that_clears_may_have_joined_a_train_in_the_next(heading, onward):
    scene = with_train_lost(heading=heading)
    trains = {"c106": scene.place(1, 550), "c108": scene.place(2, 865)}
    assert scene.step("c106", "c107", "c108") == {"c107": 7}
    assert scene.step("c106", "c108") == dict.fromkeys(["c107", *onward], 7)
    # It can be ahead only of a train that faces it.
    assert (trains["c106"].is_sieved, trains["c108"].is_sieved) == ("c106" not in onward, True)


def test_a_neighbours_suspect_circuit_spreads_into_this_zone_but_is_cleared_only_by_its_word():
    scene = Scene(zone=1)
    c110, theirs = scene.numbers["c110"], range(19)
    scene.tracker.take_neighbours_suspects(theirs, {c110: 7})
    scene.place(1, 1300)
    assert scene.step("c111") == scene.step("c111", after=5 * SECOND) == {"c111": 7}
    assert [each for each in theirs if scene.tracker.is_suspect(each, scene.status)] == [c110]
    scene.tracker.take_neighbours_suspects(theirs, {})
    assert not scene.tracker.is_suspect(c110, scene.status)


def test_suspicion_is_not_spread_into_a_neighbours_circuit():
    scene = Scene("c110", zone=0)
    scene.tracker.take_neighbours_suspects(range(19, 35), {})
    scene.place(1, 1300)
    scene.step("c111")
    assert not scene.tracker.is_suspect(scene.numbers["c111"], scene.status)


@pytest.mark.parametrize(("at_m", "suspects"), [(738.2, {"c108": ANY_VEHICLE}), (738.3, {})])
def test_a_train_accounts_for_a_circuit_that_it_may_have_reached_since_its_report(at_m, suspects):
    scene = Scene()
    scene.place(1, at_m, speed_mps=10)
    assert scene.step("c107", "c108", after=2 * SECOND) == suspects


def test_a_train_accounts_for_a_circuit_beyond_points_only_if_they_lead_there():
    for lie, suspects in (("r", {}), ("n", {"b1": ANY_VEHICLE})):
        scene = Scene(line=LOOP, lies={"p1": lie})
        scene.place(1, 345, speed_mps=10)
        assert scene.step("w3", "j1", "b1", after=2 * SECOND) == suspects


def test_a_train_that_is_not_sieved_accounts_for_nothing():
    scene = Scene("c107")
    scene.hear(1, 780)
    assert scene.step("c107", "c108") == {"c107": ANY_VEHICLE, "c108": ANY_VEHICLE}


def having_left_c106():
    scene = Scene()
    scene.place(1, 650)
    scene.step("c106", "c107")
    scene.hear(1, 725, after=2 * SECOND)
    return scene


def test_a_circuit_may_stay_occupied_for_8_s_behind_a_train():
    scene = having_left_c106()
    assert scene.step("c106", "c107", after=6 * SECOND - 1) == {}
    assert scene.step("c106", "c107", after=1) == {"c106": ANY_VEHICLE}


def test_a_circuit_that_has_cleared_behind_a_train_is_no_longer_accounted_for():
    scene = having_left_c106()
    assert [scene.step("c107"), scene.step("c106", "c107")] == [{}, {"c106": ANY_VEHICLE}]


def test_a_train_that_appears_where_nothing_is_suspect_is_sieved_at_once():
    scene = Scene("c109")
    train = scene.hear(1, 725, speed_mps=10)
    assert (scene.step("c107", "c109"), train.is_sieved) == ({"c109": ANY_VEHICLE}, True)


@pytest.mark.parametrize("direction", [EAST, WEST])
def test_a_train_that_stands_at_a_platform_for_2_s_is_sieved_and_clears_its_circuit(direction):
    scene = Scene("c108")
    assert not stand(scene, 865, "c108", for_ns=2 * SECOND - 1, direction=direction).is_sieved
    train = scene.hear(1, 865, after=1, direction=direction)
    assert (scene.step("c108"), train.is_sieved) == ({}, True)


def test_a_train_that_moves_must_stand_for_2_s_again():
    scene = Scene("c108")
    stand(scene, 865, "c108", for_ns=2 * SECOND - 1)
    for speed_mps, sieved in ((0.1, False), (0, False), (0, False), (0, True)):
        train = scene.hear(1, 865, after=SECOND, speed_mps=speed_mps)
        scene.step("c108")
        assert train.is_sieved == sieved


@pytest.mark.parametrize(
    ("direction", "at_m", "sieved"),
    [(EAST, 754, False), (EAST, 754.1, True), (WEST, 696, False), (WEST, 695.9, True), (WEST, 760, False)],
)
def test_a_train_is_sieved_only_if_no_vehicle_of_15_m_could_fit_ahead_of_it(direction, at_m, sieved):
    scene = Scene("c107")
    assert stand(scene, at_m, "c107", uncertainty_m=2, direction=direction).is_sieved == sieved
    assert scene.suspects == {"c107": ANY_VEHICLE}, "something may still be behind it"


@pytest.mark.parametrize(("other", "sieved"), [("c109", False), ("c107", True)])
def test_a_vehicle_in_the_next_circuit_may_reach_into_a_trains_own(other, sieved):
    scene = Scene("c108", other)
    assert stand(scene, 865, "c108", other).is_sieved == sieved
    assert "c108" in scene.suspects


@pytest.mark.parametrize("direction", [EAST, WEST])
@pytest.mark.parametrize("occupied", [["e2", "e3"], ["e2"]])
def test_a_train_that_fills_two_short_circuits_clears_whichever_is_suspect(direction, occupied):
    scene = Scene(*occupied, line=LOOP)
    assert (stand(scene, 815, *occupied, direction=direction).is_sieved, scene.suspects) == (True, {})


def test_no_train_is_sieved_on_points():
    assert not stand(Scene("w3", "j1", line=LOOP), 400, "w3", "j1").is_sieved


def test_a_train_does_not_clear_a_neighbours_circuit():
    scene = Scene(zone=0)
    assert stand(scene, 1565, "c113").is_sieved
    assert scene.tracker.is_suspect(scene.numbers["c113"], scene.status)


def test_a_train_stays_sieved_in_a_suspect_circuit_until_it_reverses():
    scene = Scene("c107")
    scene.place(1, 760)
    assert scene.hear(1, 780, after=1).is_sieved
    assert not scene.hear(1, 780, after=1, direction=WEST).is_sieved
    assert not scene.hear(1, 779, after=1, direction=WEST).is_sieved


def test_the_word_of_a_trains_own_zone_controller_on_its_sieving_is_taken():
    scene = Scene("c107")
    assert [scene.hear(1, 725, after=1, sieved=each).is_sieved for each in (False, True, False)] == [
        False,
        True,
        False,
    ]


def test_a_train_that_enters_a_suspect_circuit_is_no_longer_sieved():
    scene = Scene("c107")
    scene.place(1, 590)
    assert not scene.hear(1, 600, after=1).is_sieved


def test_a_train_may_follow_a_silent_one_into_its_circuit_as_far_as_its_last_place():
    scene = with_train_lost()
    scene.place(1, 590)
    assert scene.hear(1, 639, after=1).is_sieved
    assert not scene.hear(1, 639.1, after=1).is_sieved


def test_a_train_that_follows_a_divided_one_into_its_circuit_is_no_longer_sieved():
    scene = Scene()
    scene.place(7, 725)
    scene.hear(7, 725, after=1, whole=False)
    scene.place(1, 590)
    assert not scene.hear(1, 600, after=1).is_sieved


def test_while_the_interlocking_is_not_heard_the_circuits_say_nothing():
    scene = Scene("c107")
    assert scene.step("c109", blind=True) == scene.step(after=9 * SECOND, blind=True) == {"c107": ANY_VEHICLE}


def test_whatever_was_hidden_while_the_interlocking_was_not_heard_may_be_in_any_occupied_circuit():
    scene = with_train_lost(zone=0)
    here, elsewhere = scene.place(1, 1000), scene.place(2, 1430)
    scene.step(blind=True)
    assert scene.step("c109", "c112") == {"c107": 7, "c109": ANY_VEHICLE}
    assert (here.is_sieved, elsewhere.is_sieved) == (False, True)


def test_a_train_that_was_not_sieved_elsewhere_is_not_sieved_by_the_interlockings_return():
    scene = Scene(zone=0, blind=True)
    train = scene.hear(2, 1430)
    assert (scene.step("c112"), train.is_sieved) == ({}, False)


def test_if_nothing_was_hidden_the_interlockings_return_costs_nothing():
    scene = Scene()
    train = scene.place(1, 1000)
    scene.step(blind=True)
    assert (scene.step("c109"), train.is_sieved) == ({}, True)


def hand_over(scene):
    state, scene.tracker = as_received(scene.tracker.handover()), scene.new_tracker()
    scene.tracker.take_over(state, scene.now)


@pytest.mark.proves("CB-10")
def test_a_successor_keeps_the_suspects_and_the_last_places():
    scene = with_train_lost()
    body = scene.tracker.last_places[0].body
    hand_over(scene)
    assert (scene.step("c107"), last_places(scene), scene.tracker.last_places[0].body) == (
        {"c107": 7},
        [(7, "c107")],
        body,
    )
    scene.step(blind=True)
    assert scene.step() == {"c107": 7}
    assert (scene.step(after=5 * SECOND), last_places(scene)) == ({}, [])


@pytest.mark.proves("CB-10")
def test_a_successor_gives_a_circuit_behind_a_train_8_s_more():
    scene = having_left_c106()
    hand_over(scene)
    assert scene.step("c106", after=8 * SECOND - 1) == {}
    assert scene.step("c106", after=1) == {"c106": ANY_VEHICLE}


def test_spans_overlap_only_if_they_share_some_length_of_one_piece():
    others = [Span(1, 0, 10), Span(1, 0, 11), Span(1, 19, 30), Span(1, 20, 30), Span(2, 10, 20)]
    assert [overlap([Span(1, 10, 20)], [each]) for each in others] == [False, True, True, False, False]
