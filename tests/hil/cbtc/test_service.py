"""The line at work: the timetable, the operator's commands, and what is done when equipment changes."""

import pytest

from lineside_firmware.cbtc.messages import Report, UnitId
from lineside_firmware.cbtc.supervision.dispatch import Dispatcher
from lineside_firmware.cbtc.supervision.timetable import Timetable
from lineside_hil.systems.cbtc.line_file import load_line, shipped_lines
from testkit.cbtc.rigs import hazards, metro, operate, texts
from testkit.manual_commands import BLOCK
from testkit.paths import ROOT


def top_kmh(rig, train="train1", from_m=0, to_m=9999):
    places = dict(rig.history(f"{train}.front_m"))
    return max(
        kmh for at_s, kmh in rig.history(f"{train}.speed_kmh") if from_m <= places.get(at_s, -1) <= to_m
    )


@pytest.mark.proves("CB-9")
def test_the_timetable_withdraws_a_train_and_injects_one():
    periods = [{"start": "06:00", "trains": 0}, {"start": "06:03", "trains": 1}]
    rig = metro("s1-w", timetable={"dwell_s": 12, "period": periods})
    rig.run(140)
    assert texts(rig, "train-withdrawn") == ["train 1 is stabled at road1"]
    assert (rig.value("train1-a.mode"), rig.value("train1.front_m")) == (
        "standby",
        pytest.approx(12, abs=0.3),
    )
    assert operate(rig, "clock 06:03") == "done: the timetable follows it"
    rig.run(165)
    assert texts(rig, "train-injected") == ["train 1 leaves road1"]
    assert rig.value("train1-a.mode") == "mto"
    assert rig.value("train1.front_m") > 110
    assert hazards(rig) == []


@pytest.mark.proves("CB-9")
def test_a_train_that_is_early_is_held_and_slowed_and_the_report_shows_it():
    rig = metro("s2-e", "s1-e", timetable={"dwell_s": 12, "cruise_kmh": 60, "period": [{"headway_s": 100}]})
    rig.run(125)
    assert rig.result().metrics["least_dwell_s"] == pytest.approx(12, abs=2)
    assert rig.result().metrics["headway_s"] == pytest.approx(12 + 30 + 42, abs=4)
    assert top_kmh(rig, "train1") == pytest.approx(60, abs=1.5)
    assert top_kmh(rig, "train2", from_m=910) == pytest.approx(44, abs=3)
    assert "s2-e: 2 left, every 8" in operate(rig, "report")


def test_a_train_that_is_late_gets_the_least_dwell_and_no_cap():
    timetable = Timetable(least_dwell_s=15)
    assert [timetable.regulate(since_s, 90) for since_s in (None, 200, 72, 70, 60)] == [
        *[(20, 65), (15, 0), (18, 0), (20, 65), (30, 65)]
    ]


@pytest.mark.proves("CB-9")
def test_a_short_service_turns_back_in_mid_line_ahead_of_a_through_train():
    rig = metro("s09-e", "s08-e", line="metro-18")
    rig.run(7)
    assert operate(rig, "inject 1 short") == "done: it runs short"
    rig.run(150)
    assert rig.value("train1.front_m") < 7232
    assert rig.value("train2.front_m") > 7500
    assert (rig.result().metrics["turn_backs"], hazards(rig)) == (1, [])


@pytest.mark.proves("CB-3")
def test_a_train_crosses_a_border_between_zones_without_slowing():
    rig = metro("s2-e")
    rig.run(48)
    places = dict(rig.history("train1.front_m"))
    speeds = [kmh for at_s, kmh in rig.history("train1.speed_kmh") if 1170 < places.get(at_s, 0) < 1370]
    assert rig.result().metrics["zone_crossings"] == 1
    assert min(speeds) > 63
    assert "train 1" in operate(rig, "status", "zc-z2")


@pytest.mark.proves("CB-5")
def test_a_temporary_limit_is_kept_by_the_whole_train_and_through_a_restart():
    rig = metro("s1-e")
    rig.run(4)
    assert operate(rig, "limit t1 600 620 30").startswith("done")
    assert "have not reached zc-z1, zc-z2" in operate(rig, "status")
    for unit in ("ats-a", "ats-b", "zc-z1-a", "zc-z1-b", "zc-z2-a", "zc-z2-b"):
        rig.inject("power-off", unit, at_s=6, until_s=7)
    rig.run(65)
    assert "limit of 30 km/h: t1 600 620\ntrain" in operate(rig, "status")
    assert 18 < top_kmh(rig, from_m=600, to_m=706) <= 30 < top_kmh(rig, from_m=707)
    assert rig.result().metrics["emergency_brakes"] == 0


def test_no_train_moves_while_the_kept_restrictions_are_lost():
    rig = metro("s1-e")
    rig._world.simulated("ats-a").image.ports["commands"].kept = "(damaged)"
    rig.run(22)
    assert rig.events("restrictions-lost")
    assert top_kmh(rig) == 0
    assert operate(rig, "confirm").startswith("done")
    rig.run(26)
    assert rig.value("train1.speed_kmh") > 0


@pytest.mark.proves("CB-7")
def test_the_supervisor_forbids_and_selects_mto():
    rig = metro("s1-e")
    rig.run(7)
    operate(rig, "mto 1 forbid")
    rig.run(22)
    assert (rig.value("train1-a.mode"), top_kmh(rig)) == ("ato", 0)
    operate(rig, "mto 1 select")
    rig.run(27)
    assert rig.value("train1-a.mode") == "mto"
    assert top_kmh(rig) > 0


@pytest.mark.proves("CB-10")
def test_maintenance_forces_changeovers_singly_and_by_type_under_running_trains():
    rig = metro("s1-e", "s2-e")
    rig.run(20)
    for words in ("zone-controllers", "interlockings", "radios", "trains", "ats"):
        assert operate(rig, f"changeover {words}").startswith("done")
        rig.run(rig.now_s + 4)
    assert operate(rig, "changeover", "il-z1") == "done: its partner takes over"
    rig.run(rig.now_s + 4)
    lines = operate(rig, "pairs").removeprefix("done: ").splitlines()
    assert (
        sorted(line.split(": ")[1] for line in lines)
        == ["unit a, with a spare"] + ["unit b, with a spare"] * 7
    )
    assert texts(rig, "in-command").count("it takes over from its partner") == 10
    assert (rig.result().metrics["emergency_brakes"], hazards(rig)) == (0, [])
    rig.inject("power-off", "zc-z1-a")
    rig.run(rig.now_s + 3)
    assert operate(rig, "changeover", "zc-z1") == "refused: its partner is not standing by"
    assert "zc-z1 cannot, with no spare" in operate(rig, "changeover zone-controllers")


@pytest.mark.proves("CB-4")
def test_the_ground_updates_a_trains_line_and_both_units_keep_it(tmp_path):
    text = shipped_lines()["metro-4"].read_text()
    (tmp_path / "old.toml").write_text(
        text.replace("percent = 2.5", "percent = 1").replace("id = 1007", "id = 7")
    )
    rig = metro({"at": "s1-e", "line": str(tmp_path / "old.toml")})
    while len(rig.events("line-updated")) < 2 and rig.now_s < 40:
        assert top_kmh(rig) == 0
        rig.run(rig.now_s + 1)
    assert {event.source for event in rig.events("line-updated")} == {"train1-a", "train1-b"}
    rig.inject("power-off", "train1-a")
    rig.inject("power-off", "train1-b", until_s=rig.now_s + 1)
    rig.run(rig.now_s + 32)
    assert len(rig.events("line-updated")) == 2
    assert top_kmh(rig) > 0


@pytest.mark.proves("CB-4", "CB-11")
@pytest.mark.parametrize(("how", "end"), [("stuck", "west"), ("silent", "east")])
def test_a_train_docks_on_one_odometer_and_one_radio(how, end):
    rig = metro("s1-e")
    rig.inject("dead-odometer", "train1", how=how, at_s=10 if how == "stuck" else 30)
    rig.inject("radio-loss", "train1", end=end)
    rig.run(60)
    metrics = rig.result().metrics
    assert texts(rig, "odometer-failed") == [f"odometer 1: it is {how}"]
    assert (metrics["stops"], metrics["emergency_brakes"]) == (1, 0)
    assert metrics["worst_stop_error_m"] <= 0.3


@pytest.mark.proves("CB-4")
def test_a_train_whose_odometers_both_stick_at_rest_does_not_run_on_unseen():
    rig = metro("s1-e")
    rig.inject("dead-odometer", "train1", wheels="both", at_s=10)
    rig.run(32)
    assert "no movement under traction" in texts(rig, "protection-trip")[0]
    assert rig.value("train1.speed_kmh") == 0


@pytest.mark.proves("CB-8")
def test_a_local_panel_works_the_doors_only_with_its_key_and_holds_the_train():
    rig = metro("s1-e")
    rig.act("set", "doors-s1.s1-w_local_open", value=True)
    rig.act("set", "doors-s1.s1-e_local", value=True, until_s=22)
    rig.act("set", "doors-s1.s1-e_local_open", value=True, at_s=8)
    rig.run(22)
    assert rig.history("doors-s1.s1-e_open") == [(0, False), (8, True)]
    assert rig.history("doors-s1.s1-w_open") == [(0, False)]
    assert top_kmh(rig) == 0
    rig.run(30)
    assert top_kmh(rig) > 0


@pytest.mark.proves("CB-1")
def test_a_local_panel_takes_a_point_from_the_routes():
    rig = metro()
    rig.act("point-key", "p-east-1", lie="reverse", at_s=3)
    rig.run(8)
    operate(rig, "route s4-e:t1")
    rig.run(9)
    assert "point p-east-1: reverse" in operate(rig, "status", "il-z2")
    assert texts(rig, "route-refused") == ["s4-e:t1: point p-east-1 is held by its local panel"]


@pytest.mark.proves("CB-9", "CB-12")
def test_the_supervisor_shows_each_stations_alarms_by_name():
    rig = metro()
    rig.inject("stuck", "doors-s2.fire_normal", value=False, until_s=12)
    rig.inject("stuck", "doors-s3.dc_v", value=44.9)
    rig.inject("unplug", "doors-s4")
    rig.run(11)
    assert operate(rig, "alarms") == "done: s2 fire\ns3 dc-supply\ns4 no-answer"
    rig.run(14)
    assert "s2 fire: it is normal again" in texts(rig, "station-normal")


def test_a_command_that_is_wrong_is_refused_with_its_cause():
    rig = metro("s1-e")
    rig.run(7)
    causes = {
        "rout x": "did you mean 'route'?",
        "route s1-w:depot": "did you mean 's1-w:depot-in'?",
        "cancel s1-e:s2-e": "it is plain line",
        "hold": "give it as: hold TRAIN",
        "hold 2": "unknown train '2' (there are 1)",
        "inject 1 mian": "did you mean 'main'?",
        "mto 1 maybe": "unknown choice",
        "limit t1 1 2 5": "from 15 to 120",
        "block t1 nan 2": "found the west end 'nan'; allowed: a number",
        "block t1 2 1": "two rising places",
        "block t1 1,200 1300": "with a point for decimals",
        "block t2 0 400": "from 320 to 2130 m",
        "lift t1 1 2": "no limit or block has just those ends",
        "clock 6": "a time of day",
        "changeover toasters": "unknown pair or type",
    }
    for command, cause in causes.items():
        answer = operate(rig, command)
        assert answer.startswith("refused: ")
        assert cause in answer
    rig._world.simulated("ats-b").put("commands", "hold 1")
    rig.run(8)
    assert "this unit is standing by" in texts(rig, "command-refused")[-1]


@pytest.mark.proves("CB-3")
def test_the_manuals_shuttle_turns_back_at_both_ends_of_its_single_line(tmp_path):
    page = (ROOT / "docs/systems/cbtc/planning.md").read_text()
    (tmp_path / "l.toml").write_text(next(body for _, name, body in BLOCK.findall(page) if name))
    rig = metro("town-1", line=str(tmp_path / "l.toml"))
    rig.run(150)
    assert (rig.result().metrics["turn_backs"], hazards(rig)) == (2, [])


@pytest.mark.proves("CB-9", "CB-11")
@pytest.mark.parametrize(("ahead", "stop"), [(8, "s16-e"), (9, "s15-e")])
def test_a_train_is_held_back_from_a_cell_that_has_no_slot_for_it(ahead, stop):
    line = load_line("metro-18")
    names = [each.name for each in line.graph.stops]
    reports = {n: Report(track=0, at_m=11_900 + 100 * n) for n in range(1, ahead + 1)}
    reports[99] = Report(track=0, at_m=11_355, stop=names.index("s15-e"), arrived=True)
    dispatcher = Dispatcher(line.routes, Timetable(), print)
    dispatcher.step(reports, 0)
    assert names[dispatcher.order(99, UnitId.NEITHER).stop] == stop


@pytest.mark.proves("CB-11")
def test_a_train_changes_cell_by_its_position_while_it_can_still_hear_the_last():
    rig = metro("s2-e")
    for front_m, channels in ((1140, [b"\1\1", b"\3\1"]), (1175, [b"\2\1", b"\4\1"])):
        while rig.value("train1.front_m") < front_m and rig.now_s < 60:
            rig.run(rig.now_s + 0.5)
        assert [end.tuned for end in rig._plant.radios["train1"].values()] == channels


@pytest.mark.proves("CB-11")
@pytest.mark.parametrize(
    ("antenna_m", "delay_ms", "moves"), [(900, 100, True), (2000, 100, False), (900, 6000, False)]
)
def test_a_train_stands_if_its_radio_is_out_of_range_or_late(antenna_m, delay_ms, moves):
    rig = metro("s1-e")
    for cell in rig._plant.air.cells.values():
        cell.antennas_m = [antenna_m]
    rig.inject("radio-loss", "train1", delay_ms=delay_ms)
    rig.run(30)
    assert (top_kmh(rig) > 0) == moves


@pytest.mark.proves("CB-9")
def test_an_operator_withdraws_a_train_and_its_status_says_where_it_is():
    rig = metro("s1-w", "road2")
    rig.run(7)
    assert operate(rig, "withdraw 2") == "refused: it is not in service"
    assert operate(rig, "withdraw 1").startswith("done")
    assert "mode: mto\nposition: 415.00 m on t2, within 0.50 m" in operate(rig, "status", "train1")
    rig.run(150)
    assert texts(rig, "train-withdrawn") == ["train 1 is stabled at road1"]
    assert rig.value("train1.front_m") == pytest.approx(12, abs=0.3)
