"""The judge: it passes nothing on no evidence, and a slip in the firmware's arithmetic does not blind it."""

import json

import pytest

from lineside_firmware.cbtc.line import Graph, Lie
from lineside_firmware.cbtc.line.profile import Gravity, Profile
from lineside_firmware.cbtc.supervision.restrictions import Restrictions
from lineside_firmware.cbtc.supervision.routing import Router
from lineside_firmware.cbtc.zone.authority import AuthorityCalculator
from lineside_hil.scenario import load_scenario
from lineside_hil.systems.cbtc.braking import Braking
from lineside_hil.systems.cbtc.line_file import load_line, shipped_lines
from lineside_hil.systems.cbtc.track_plan import EAST, WEST, TrackPlan
from testkit.cbtc.gradient_line import STEEPEST, ramp, write_line
from testkit.cbtc.rigs import goes_wrong, hazards, metro, works
from testkit.paths import ROOT

CASES = ROOT / "tests/hil/cbtc/cases"


def test_with_no_train_the_checks_on_headway_stops_and_gaps_fail(cli):
    ran = cli("sim", CASES / "no-trains.toml", "--json", "--report", "r.html", "--junit", "j.xml")
    result = json.loads(ran.out)
    assert ran.status == 1
    assert [check["detail"] for check in result["checks"] if not check["passed"]] == [
        "it has no value, since the run gave no samples of it"
    ] * 3
    valueless = {name for name, value in result["metrics"].items() if value is None}
    assert valueless == {
        *("headway_s", "min_gap_m", "worst_stop_error_m", "least_dwell_s", "worst_door_skew_s"),
        "frame_error_rate",
    }
    assert "it never happened, but no train moved" in ran.out


@pytest.mark.parametrize(("other", "has_gap"), [("s4-e", True), ("s4-w", False)])
def test_a_gap_is_measured_only_from_a_moving_train_to_one_on_its_way(other, has_gap):
    rig = metro("s1-e", {"at": other, "mode": "standby"})
    rig.run(10)
    assert rig.result().metrics["min_gap_m"] is None
    rig.run(18)
    assert rig.result().metrics["min_gap_m"] == (1000 if has_gap else None)


def stalls(rig):
    return [each.detail for each in rig._plant.progress() if not each.passed]


def test_trains_that_block_each_other_with_no_fault_fail_the_run():
    rig = load_scenario(CASES / "single-deadlock.toml")
    rig.inject("radio-loss", "train1", end="west", at_s=1, until_s=3)
    rig.run()
    failed = [check for check in rig.result().checks if not check.passed]
    assert [check.name for check in failed] == [
        "no train that should be running stands for 120 s beyond its dwell"
    ]
    assert "and no fault or order explains it" in failed[0].detail
    assert hazards(rig) == [], "a campaign takes it for a safe stop"


def impatient(*trains):
    return metro(*trains, longest_wait_s=8)


def test_a_train_that_is_given_no_route_stalls(mocker):
    def rig_of():
        return metro("s4-e", longest_wait_s=40)

    goes_wrong(mocker, rig_of, 60, [(Router, "wanted", ())], "train1 has stood at 2058 m on t1", stalls)


@pytest.mark.parametrize(
    ("order", "undo"),
    [("hold 1", "release 1"), ("block t1 420 430", "lift t1 420 430"), ("mto 1 forbid", "mto 1 select")],
)
def test_an_operators_order_explains_a_stand(order, undo):
    rig = impatient("s1-e")
    rig.act("operate", "ats", text=order, at_s=7)
    rig.act("operate", "ats", text=undo, at_s=26)
    rig.run(26)
    assert rig.value("train1.front_m") == 458
    rig.run(40)
    assert rig.value("train1.front_m") > 470
    assert stalls(rig) == []


@pytest.mark.parametrize(
    ("fault", "target", "until_s"), [("radio-loss", "train1", None), ("intrusion", "s1-e", 6)]
)
def test_a_fault_explains_a_stand_and_so_does_what_it_leaves(fault, target, until_s):
    rig = impatient("s1-e")
    rig.inject(fault, target, at_s=5, until_s=until_s)
    rig.run(26)
    assert (rig.value("train1.front_m"), stalls(rig)) == (458, [])


@pytest.mark.parametrize(
    "train",
    [
        "road1",
        {"at": "s1-e", "mode": "standby"},
        {"at": "s1-e", "mode": "ato", "starts_s": 99},
        works("s1-e", starts_s=99),
    ],
)
def test_a_train_that_is_not_due_to_run_may_stand(train):
    rig = impatient(train)
    rig.run(24)
    assert [each.detail for each in rig._plant.progress()] == ["no train had to run, with nothing in its way"]


def test_an_order_that_is_refused_explains_nothing(mocker):
    mocker.patch.object(AuthorityCalculator, "grant", return_value=None)
    rig = impatient("s1-e")
    rig.act("operate", "ats", text="hold 9", at_s=7)
    rig.run(24)
    assert len(stalls(rig)) == 1


@pytest.mark.proves("CB-5")
@pytest.mark.parametrize(
    "removal",
    [(AuthorityCalculator, "_speed_limits_on", []), (Restrictions, "to_tell", [])],
    ids=["zone", "supervisor"],
)
def test_a_temporary_limit_is_judged_from_the_operators_order(mocker, removal):
    def rig_of():
        rig = metro("s1-e")
        rig.act("operate", "ats", text="LIMIT t1 600 620 30", at_s=4)
        return rig

    goes_wrong(mocker, rig_of, 36, [removal], "in a limit of 30 km/h")


@pytest.mark.proves("CB-5")
def test_a_work_zone_is_judged_from_the_operators_order(mocker):
    def rig_of():
        rig = metro("s1-e")
        rig.act("operate", "ats", text="block t1 600 620", at_s=4)
        return rig

    goes_wrong(mocker, rig_of, 36, [(Restrictions, "to_tell", [])], "in a work zone")


@pytest.mark.parametrize(
    "orders",
    [
        {29: "limit t1 620 700 15"},
        {4: "limit t1 600 620 30", 10: "lift t1 600 620"},
        {4: "limit t2 600 620 30"},
    ],
)
def test_a_limit_does_not_bind_a_train_that_is_too_near_nor_once_lifted_nor_on_another_track(orders):
    rig = metro("s1-e")
    for at_s, text in orders.items():
        rig.act("operate", "ats", text=text, at_s=at_s)
    rig.run(50)
    places_m = dict(rig.history("train1.front_m"))
    assert max(kmh for at_s, kmh in rig.history("train1.speed_kmh") if 620 < places_m.get(at_s, 0) < 700) > 40
    assert hazards(rig) == []


def test_a_limit_that_the_firmwares_graph_loses_is_still_judged(mocker, tmp_path):
    def rig_of():
        return metro("road2", timetable={"dwell_s": 12, "period": [{"trains": 1}]})

    goes_wrong(mocker, rig_of, 60, [(Graph, "_limits_on", ())], "it passes 25 km/h")


def test_a_gradient_that_the_firmware_gets_the_wrong_way_round_is_still_felt(mocker, tmp_path):
    def rig_of():
        rig = ramp(tmp_path, -STEEPEST, block_m=400)
        rig.inject("stuck-effort", "train1", at_s=20)
        return rig

    gravity_at = Profile.gravity_at
    upside_down = (Profile, "gravity_at", lambda *args: Gravity._make(-each for each in gravity_at(*args)))
    goes_wrong(mocker, rig_of, 50, [upside_down], "it passes 395")


@pytest.mark.parametrize("name", [*shipped_lines(), CASES / "y.line.toml", CASES / "single.line.toml"])
def test_the_plant_and_the_firmware_read_the_same_track_from_a_line_file(name):
    line = load_line(name)
    plan, graph = TrackPlan(line), line.graph
    segments = [segment for track in plan.tracks.values() for segment in track]
    assert [(each.west_m, each.east_m, each.circuit, sorted(each.limits)) for each in segments] == [
        (each.west_m, each.east_m, graph.circuits[each.circuit].name, sorted(graph.limits[number]))
        for number, each in enumerate(graph.pieces)
    ]
    for blades, lie in ((0, Lie.NORMAL), (0.5, Lie.UNKNOWN), (1, Lie.REVERSE)):
        for point in plan.points.values():
            point.blades = blades
        for way in (EAST, WEST):
            onward = [
                graph.next_piece(number, way, [lie] * len(plan.points)) for number in range(len(segments))
            ]
            assert [each.onward(way) for each in segments] == [
                None if n is None else segments[n] for n in onward
            ]


@pytest.mark.parametrize(
    ("percent", "way", "fall_mps2"), [(0, EAST, 0), (-5, EAST, 0.4905), (-5, WEST, -0.4905)]
)
def test_the_judges_braking_curve_is_that_of_the_worst_train(tmp_path, percent, way, fall_mps2):
    """At 5 m/s it pulls at 1.2 m/s² for 1.2 s, and then brakes at 1.2 m/s²."""
    peak_mps = 5 + (1.2 + fall_mps2) * 1.2
    run_m = (5 + peak_mps) / 2 * 1.2 + peak_mps**2 / (2 * (1.2 - fall_mps2))
    braking = Braking(load_line(write_line(tmp_path, percent)))
    assert braking.stoppable_mps(600, 600 + way * run_m, way, 5) == pytest.approx(5)
    if fall_mps2 >= 0:
        assert braking.reach_m(5, 0) == pytest.approx(run_m)
        assert braking.speed_after_mps(5, 0, 3.2) == pytest.approx(peak_mps - 2 * (1.2 - fall_mps2))


@pytest.mark.parametrize(
    ("fault", "target", "detail"),
    [
        ("power-off", "ats-b", "in a limit of 30 km/h"),
        ("freeze", "zc-z1-b", "in a limit of 30 km/h"),
        ("partition", "ats", "1 of 1 could not be judged"),
    ],
)
def test_only_a_fault_on_an_orders_way_keeps_it_from_being_judged(mocker, fault, target, detail):
    mocker.patch.object(Restrictions, "to_tell", return_value=[])
    rig = metro("s1-e")
    rig.inject(fault, target, at_s=3)
    rig.act("operate", "ats", text="limit t1 600 620 30", at_s=6)
    rig.run(36)
    assert detail in next(each.detail for each in rig.invariants() if "temporary" in each.name)


def test_a_verdict_says_when_the_run_gave_it_nothing_to_judge():
    rig = metro("s1-e")
    rig.act("operate", "ats", text="limit t1 600 620 5", at_s=4)
    rig.run(18)
    details = [each.detail for each in rig.result().checks]
    assert "nothing to judge: none was in force" in details
    assert details[-1].endswith("the run is too short for this to fail")


def test_a_train_that_is_braking_when_its_mode_is_selected_is_no_hazard():
    rig = metro("s1-e")
    rig.act("select", "train1", mode="atpr", at_s=30)
    rig.act("select", "train1", mode="mto", at_s=32)
    rig.run(50)
    assert (rig.result().metrics["emergency_brakes"], hazards(rig)) == (1, [])


def test_two_changeovers_in_quick_succession_do_not_put_both_units_in_command():
    rig = metro("s1-e")
    for at_s in (16.5, 17):
        rig.act("operate", "train1", text="changeover", at_s=at_s)
    rig.run(20)
    assert (rig.result().metrics["changeovers"], hazards(rig)) == (2, [])
