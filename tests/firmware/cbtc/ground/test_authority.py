"""Where an authority ends. A train is 86 m long, and `ground_bench.LOOP` has the joints and the signals."""

import pytest

from lineside_firmware.cbtc.line import EAST, WEST
from lineside_firmware.cbtc.messages import NO_TRACK
from lineside_firmware.cbtc.zone.messages import Restriction
from testkit.cbtc.ground_bench import LOOP, Scene
from testkit.cbtc.rigs import SHORT

pytestmark = pytest.mark.proves("CB-2")

MAIN, BRANCH = 0, 1


def east(at_m, *occupied, facts=None, **signalling):
    """Train 1 is there, and the line is set for it."""
    scene = Scene(*occupied, line=LOOP, **signalling)
    scene.place(1, at_m, **facts or {})
    return scene


def west(at_m, *occupied, facts=None, **signalling):
    return east(at_m, *occupied, facts={"direction": WEST, **(facts or {})}, heading="w", **signalling)


def lose(scene, at_m, number=7, **how):
    scene.place(number, at_m)
    scene.hear(number, at_m, after=1, **how or {"track": NO_TRACK})
    return scene


@pytest.mark.parametrize(
    ("direction", "track", "at_m", "front_m"),
    [(EAST, 0, 700, 741), (WEST, 1, 1700, 1659), (EAST, 0, 305, 346)],
)
def test_on_a_free_line_an_authority_reaches_about_570_m_from_the_least_that_the_front_has_come(
    direction, track, at_m, front_m
):
    scene = Scene(heading="e" if direction == EAST else "w")
    scene.place(1, at_m, track=track, direction=direction, uncertainty_m=2)
    assert scene.limit_m() == pytest.approx(front_m + direction * 573.75, abs=0.01)


def test_what_stands_just_beyond_that_reach_still_has_its_margin_and_what_is_further_changes_nothing():
    # Its reach ends at 917.75 m, and c109 begins at 920 m, where s2-e stands.
    for scene, limit_m in [
        (Scene("c109"), 915),
        (Scene(aspects={"s2-e": "s"}), 917.75),
        (Scene("c110"), 917.75),
        (Scene(locked={"c110": "-"}), 917.75),
    ]:
        scene.place(1, 301)
        assert scene.limit_m() == pytest.approx(limit_m, abs=0.01)
    scene.place(2, 1000)
    assert scene.limit_m() == pytest.approx(917.75, abs=0.01)


def test_a_circuit_that_begins_a_whole_margin_beyond_that_reach_does_not_lengthen_it():
    scene = Scene(locked={"c109": "-"})
    scene.place(1, 915 - SHORT.graph.horizon_m - 43)
    assert scene.limit_m() == 915


def test_an_authority_ends_at_a_buffer_stop():
    assert (east(700).limit_m(), west(300).limit_m()) == (1000, 0)


def test_an_authority_ends_at_a_closed_signal_that_faces_the_train():
    assert east(55, aspects={"home": "s"}).limit_m() == 390
    assert west(930, aspects={"back": "s"}).limit_m() == 620
    assert east(505, aspects={"back": "s", "far": "s"}).limit_m() == 1000


@pytest.mark.parametrize(("at_m", "limit_m"), [(346.5, 390), (347, None)])
def test_a_train_whose_front_is_at_the_end_gets_no_authority(at_m, limit_m):
    assert east(at_m, aspects={"home": "s"}).limit_m() == limit_m


@pytest.mark.parametrize(("held_m", "limit_m"), [(None, 0), (0, 0), (0.1, 1)])
def test_a_signal_that_has_been_passed_lets_through_only_a_train_that_already_holds_beyond_it(
    held_m, limit_m
):
    holds = {"limit_m": None if held_m is None else 390 + held_m}
    assert east(300, facts=holds, aspects={"home": "e", "main-e": "s"}).limit_m() == (390, 560)[limit_m]
    holds = {"limit_m": None if held_m is None else 620 - held_m}
    assert west(700, facts=holds, aspects={"back": "e", "main-w": "s"}).limit_m() == (620, 450)[limit_m]


def test_a_signal_at_stop_holds_even_a_train_that_holds_beyond_it():
    assert east(300, facts={"limit_m": 500}, aspects={"home": "s"}).limit_m() == 390


@pytest.mark.proves("CB-3")
@pytest.mark.parametrize("heading", ["-", "w"])
def test_an_authority_ends_at_a_circuit_that_is_not_locked_for_its_direction(heading):
    assert east(55, locked={"w3": heading}).limit_m() == 250
    assert east(680, locked={"e3": heading}).limit_m() == 820
    assert east(680, locked={"e1": heading}).limit_m() is None
    assert west(930, locked={"e2": heading.replace("w", "e")}).limit_m() == 820


def test_an_authority_follows_the_points_and_says_how_each_lies():
    assert east(300, aspects={"main-e": "s"}).grant() == (560, [(0, False)], [])
    assert east(300, lies={"p1": "r"}, aspects={"main-e": "s", "loop-e": "s"}).grant() == (
        560,
        [(0, True)],
        [],
    )
    assert west(700, lies={"p1": "r", "p2": "r"}).grant().lies == [(1, True), (0, True)]


def test_an_authority_ends_at_points_that_are_not_detected_or_lie_against_it():
    assert east(300, lies={"p1": "?"}).grant() == (400, [], [])
    assert east(505, lies={"p2": "r"}).grant() == (610, [], [])


def test_a_train_whose_front_is_past_points_needs_them_detected():
    assert east(380, lies={"p1": "r"}, aspects={"loop-e": "s"}).grant() == (560, [(0, True)], [])
    assert east(380, lies={"p1": "?"}).grant() is None
    assert west(630, lies={"p2": "r"}, aspects={"loop-w": "s"}).grant() == (450, [(1, True)], [])


def test_a_signal_that_the_front_has_certainly_passed_no_longer_holds_the_train():
    assert east(350, facts={"uncertainty_m": 2}, aspects={"home": "s", "main-e": "s"}).limit_m() == 560
    assert east(350, facts={"uncertainty_m": 4}, aspects={"home": "s"}).limit_m() == 390
    assert west(660, facts={"uncertainty_m": 2}, aspects={"back": "s", "main-w": "s"}).limit_m() == 450
    assert west(660, facts={"uncertainty_m": 4}, aspects={"back": "s"}).limit_m() == 620


@pytest.mark.parametrize("direction", [EAST, WEST])
def test_an_authority_ends_5_m_short_of_a_train_ahead_whichever_way_that_faces(direction):
    scene = east(55)
    scene.place(2, 300, uncertainty_m=2, direction=direction)
    assert scene.limit_m() == 250
    scene = west(930)
    scene.place(2, 700, uncertainty_m=2, direction=direction)
    assert scene.limit_m() == 750


def test_the_nearest_thing_ahead_counts_and_nothing_behind_does():
    stretches = [(MAIN, 351, 380), (MAIN, 350, 360), (MAIN, 365, 368), (MAIN, 251, 255)]
    assert east(300).limit_m(barred=stretches) == 345
    stretches = [(MAIN, 630, 649), (MAIN, 645, 650), (MAIN, 638, 640), (MAIN, 750, 755)]
    assert west(700).limit_m(barred=stretches) == 655


@pytest.mark.parametrize(("at_m", "limit_m"), [(680, 1000), (680.5, None)])
def test_a_train_whose_uncertainty_reaches_past_this_ones_front_stops_it(at_m, limit_m):
    scene = east(680)
    scene.place(2, at_m)
    assert scene.limit_m() == limit_m


@pytest.mark.proves("CB-8")
def test_a_train_that_touches_a_work_zone_or_an_unsafe_platform_gets_no_authority():
    assert east(700).limit_m(barred=[(MAIN, 650, 657)]) == 1000
    assert east(700).limit_m(barred=[(MAIN, 650, 658)]) is None


def test_a_train_that_is_not_sieved_gets_no_authority():
    scene = Scene("e1", line=LOOP)
    scene.hear(1, 700)
    assert scene.grant() is None


def test_an_authority_ends_5_m_short_of_a_suspect_circuit_unless_the_train_is_sieved_in_it():
    assert east(55, "w3").limit_m() == 245
    assert west(930, "e1").limit_m() == 765
    assert east(700, "e1").limit_m() == 1000


@pytest.mark.parametrize(
    ("speed_mps", "room_m", "is_let_in"), [(0, 20, False), (0, 19.9, True), (8, 92, False), (8, 91.9, True)]
)
def test_only_a_train_that_could_no_longer_stop_outside_follows_a_silent_one_into_its_circuit(
    speed_mps, room_m, is_let_in
):
    # It needs 4 s at its speed, then braking at 0.8 m/s², and 20 m more: at 8 m/s, 32 + 40 + 20.
    scene = lose(east(250 - 43 - room_m, facts={"speed_mps": speed_mps, "limit_m": 260}), 340)
    assert scene.limit_m() == (292 if is_let_in else 245)
    scene = lose(west(760 + 43 + room_m, facts={"speed_mps": speed_mps, "limit_m": 750}), 670)
    assert scene.limit_m() == (718 if is_let_in else 765)


def test_no_train_is_let_in_that_held_no_authority_there_or_behind_anything_but_one_silent_train():
    def near(held_m=260):
        return east(200, facts={"limit_m": held_m})

    assert lose(near(250), 340).limit_m() == 245
    assert lose(near(), 340, whole=False).limit_m() == 245
    assert lose(lose(near(), 340), 341, number=8).limit_m() == 245


def test_no_train_is_let_into_a_circuit_that_a_silent_train_may_have_reached_since_its_last_place():
    scene = west(810, facts={"limit_m": 700})
    lose(scene, 505)
    for occupied in (["m", "j2"], ["m", "j2", "e1"]):
        scene.step(*occupied, "e2", "e3")
    assert (scene.suspects["e1"], scene.limit_m()) == (7, 765)


def test_no_train_is_let_into_a_circuit_by_the_last_place_of_a_train_other_than_the_suspected_one():
    scene = Scene(zone=0)
    scene.place(1, 1160, limit_m=1300)
    lose(scene, 1300)
    for vehicle, limit_m in ((7, 1252), (8, 1205)):
        scene.tracker.take_neighbours_suspects(range(19, 35), {scene.numbers["c111"]: vehicle})
        assert scene.limit_m() == limit_m


@pytest.mark.proves("CB-3")
def test_a_train_waits_at_the_signal_while_a_train_or_a_suspect_is_on_the_point_zone():
    scene = east(55)
    scene.place(2, 480)
    assert scene.limit_m() == 390
    assert east(55, "b1", lies={"p1": "r"}).limit_m() == 390
    assert west(930, "b2", lies={"p2": "r"}).limit_m() == 620


def test_a_suspect_point_zone_that_begins_at_the_signal_gives_the_limit_that_the_signal_would():
    suspect, at_stop = Scene("c104"), Scene(aspects={"west-out": "s"})
    for scene in (suspect, at_stop):
        scene.place(1, 255)
    assert suspect.limit_m() == at_stop.limit_m() == 310


@pytest.mark.proves("CB-3")
def test_a_train_stays_off_a_neighbours_point_zone_that_no_known_train_accounts_for():
    scene = Scene("c104", zone=1)
    scene.tracker.take_neighbours_suspects(range(19), {})
    scene.place(1, 255)
    assert scene.limit_m() == 305


def test_a_work_zone_on_points_does_not_hold_a_train_at_the_signal():
    assert east(55).grant(barred=[(MAIN, 440, 445)]) == (435, [(0, False)], [])
    assert east(345, facts={"uncertainty_m": 15}).limit_m(barred=[(MAIN, 440, 445)]) == 435


def test_a_train_that_is_already_on_the_point_zone_closes_up_to_the_one_ahead():
    scene = east(350)
    scene.place(2, 480)
    assert scene.limit_m() == 432


@pytest.mark.proves("CB-3")
def test_a_train_that_has_reversed_leaves_by_the_signal_ahead_if_that_is_open_and_it_is_alone():
    def reversed_in_w3(home="o", **facts):
        return east(300, facts=facts, locked={"w3": "w"}, aspects={"home": home, "main-e": "s"})

    assert reversed_in_w3().limit_m() == reversed_in_w3("e", limit_m=391).limit_m() == 560
    assert reversed_in_w3("s").limit_m() is reversed_in_w3("e", limit_m=390).limit_m() is None
    scene = reversed_in_w3()
    scene.place(2, 210)
    assert scene.limit_m() is None
    for held_m, limit_m in ((619, 450), (620, None)):
        keys = {"locked": {"e1": "e"}, "aspects": {"back": "e", "main-w": "s"}}
        assert west(700, facts={"limit_m": held_m}, **keys).limit_m() == limit_m


@pytest.mark.proves("CB-5")
def test_an_authority_carries_the_temporary_limits_from_the_trains_rear_to_its_end():
    def carried(scene, *stretches):
        slow = [Restriction(MAIN, *each, 30) for each in stretches]
        return [each[:2] for each in scene.grant(slow=slow).restrictions]

    scene = east(200, facts={"uncertainty_m": 2}, aspects={"home": "s"})
    assert carried(scene, (389, 400), (390, 400), (100, 155), (100, 155.5)) == [(100, 155.5), (389, 400)]
    scene = west(800, facts={"uncertainty_m": 2}, aspects={"back": "s"})
    assert carried(scene, (600, 621), (600, 620), (845, 900), (844.5, 900)) == [(844.5, 900), (600, 621)]


@pytest.mark.proves("CB-5")
def test_a_temporary_limit_binds_a_train_that_will_run_on_its_track_or_still_stands_on_it():
    slow = [Restriction(BRANCH, 500, 600, 25)]
    assert east(300).grant(slow=slow).restrictions == []
    assert east(300, lies={"p1": "r"}).grant(slow=slow).restrictions == [(500, 600, 25)]
    assert east(630, lies={"p2": "r"}).grant(slow=slow).restrictions == [(500, 600, 25)]


@pytest.mark.proves("CB-5")
@pytest.mark.parametrize(("direction", "limit_m"), [(EAST, 1040), (WEST, 860)])
def test_an_authority_holds_four_temporary_limits_and_ends_where_a_fifth_begins(direction, limit_m):
    scene = Scene(line=SHORT, heading="e" if direction == EAST else "w")
    scene.place(1, 950 - direction * 200, direction=direction)
    # Each lies inside the one before, so their near ends and their far ends are in opposite orders.
    nested = [
        (1000 + 10 * n, 1200 - 10 * n) if direction == EAST else (700 + 10 * n, 900 - 10 * n)
        for n in range(5)
    ]
    slow = [Restriction(0, *each, 30) for each in nested]
    assert scene.limit_m(slow=slow[:4]) == scene.limit_m()
    assert scene.grant(slow=slow[::-1]) == (limit_m, [], [(*each, 30) for each in nested[:4]])


@pytest.mark.proves("CB-3")
def test_it_waits_at_the_signal_even_if_the_neighbours_occupied_circuit_is_further_in():
    scene = Scene("road2-lead", zone=1, heading="w", lies={"p-road2": "r"})
    scene.tracker.take_neighbours_suspects(range(19), {})
    scene.place(1, 255, direction=WEST)
    assert scene.limit_m() == 200


def test_a_circuit_that_is_not_locked_does_not_draw_an_authority_past_the_horizon():
    scene = Scene(locked={"c109": "-"})
    scene.place(1, 301)
    assert 915 < scene.limit_m() <= 301 + 43 + SHORT.graph.horizon_m < 920
