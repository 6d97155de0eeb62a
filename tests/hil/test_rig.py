"""The scenario file and the API behind it."""

import re

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from lineside_boards.catalogue import shipped_boards
from lineside_boards.reading import InputError
from lineside_hil.rig import Rig
from lineside_hil.scenario import load_scenario, shipped_scenarios
from testkit.tren_tierra.supervision import alarms, scan_s

DEMO = shipped_scenarios()["fixed-post-band"].read_text()


@pytest.fixture
def edited(tmp_path):
    def edit(old, new):
        assert old in DEMO
        (tmp_path / "my.toml").write_text(DEMO.replace(old, new, 1))
        return load_scenario(tmp_path / "my.toml")

    return edit


def passing_train(seed, fidelity, steps=(6,)):
    band = {
        "posts": 2,
        "spacing_km": 0.3,
        "range_km": 0.25,
        "train": [{"name": "t", "km": 0.4, "speed_kmh": 150}],
    }
    rig = Rig("tren-tierra", seed=seed, fidelity=fidelity, band=[band])
    rig.act("call", "t", at_s=0.1)
    for until_s in steps:
        rig.run(until_s)
    return rig.result().trace_sha256


@pytest.mark.parametrize("fidelity", ["event", "audio"])
def test_the_seed_alone_decides_the_trace(fidelity):
    assert passing_train(1, fidelity) == passing_train(1, fidelity, steps=(0.013, 2.5, 6))
    assert passing_train(1, fidelity) != passing_train(2, fidelity)


@pytest.fixture(scope="module")
def door_run():
    rig = Rig("tren-tierra", band=[{"posts": 1, "train": [{"name": "t", "km": 8}]}])
    rig.inject("door-open", "post1", at_s=10, until_s=20)
    rig.act("call", "t", at_s=52, until_s=54)
    rig.inject("line-cut", "post1", at_s=53, until_s=53.2)
    rig.run(60)
    return rig


DOOR = {"type": "signal", "signal": "post1.supervision.door_closed"}


@pytest.mark.parametrize(
    ("check", "passes"),
    [
        (DOOR | {"equals": True}, True),
        (DOOR | {"equals": True, "to_s": 15}, False),
        (DOOR | {"equals": True, "when": "always"}, False),
        (DOOR | {"equals": False, "when": "always", "from_s": 10, "to_s": 19.9}, True),
        (DOOR | {"equals": False, "when": "ever"}, True),
        (DOOR | {"equals": False, "when": "ever", "from_s": 20}, False),
        (DOOR | {"equals": False, "when": "never"}, False),
        (DOOR | {"equals": False, "when": "never", "to_s": 9}, True),
        ({"type": "signal", "signal": "post1.supervision.supply_v", "min": 14, "max": 15}, True),
        ({"type": "signal", "signal": "post1.supervision.supply_v", "max": 14}, False),
        ({"type": "signal", "signal": "centre.band1_table", "contains": "door"}, True),
        ({"type": "signal", "signal": "centre.console", "contains": "a", "when": "always"}, False),
        ({"type": "event", "event": "alarm", "source": "centre", "contains": "door"}, True),
        ({"type": "event", "event": "alarm", "source": "centre", "to_s": 40}, False),
        ({"type": "event", "event": "heard", "source": "t"}, True),
        ({"type": "event", "event": "heard", "source": "centre"}, False),
        ({"type": "event", "event": "loop", "min": 2, "max": 2}, True),
        ({"type": "event", "event": "loop", "max": 1}, False),
        ({"type": "metric", "metric": "alarms", "max": 0}, False),
        ({"type": "metric", "metric": "longest_break_ms", "min": 200, "max": 200}, True),
        ({"type": "alarm-table", "expect": [{"post": 1, "alarm": "door"}]}, True),
        ({"type": "alarm-table", "expect": []}, False),
        ({"type": "alarm-table", "expect": [{"post": 1, "alarm": a} for a in ("door", "mains")]}, False),
        ({"type": "handover", "train": "t", "via": [1], "max_break_ms": 200}, True),
        ({"type": "handover", "train": "t", "via": [1]}, False),
        ({"type": "handover", "train": "t", "via": [1, 2], "max_break_ms": 200}, False),
    ],
)
def test_each_check_can_pass_and_fail(door_run, check, passes):
    assert door_run.check(**check).passed is passes


@pytest.mark.parametrize(
    ("check", "cause"),
    [
        (DOOR, "give one of"),
        (DOOR | {"equals": 2}, "can never be"),
        (DOOR | {"equals": "1"}, "does not suit"),
        (DOOR | {"equals": True, "from_s": 61}, "the run ends at 60 s"),
        (DOOR | {"min": 2, "max": 1}, "above max"),
        ({"type": "signal", "signal": "post1.control.path", "equals": "raido"}, "did you mean 'radio'"),
        ({"type": "event", "event": "alram", "max": 0}, "did you mean 'alarm'"),
        ({"type": "event", "event": "alarm", "source": "center", "max": 0}, "did you mean 'centre'"),
        ({"type": "event", "event": "alarm", "source": "band1", "max": 0}, "unknown source"),
        ({"type": "metric", "metric": "alarms"}, "give min, max or both"),
    ],
)
def test_a_check_that_could_not_fail_is_refused(door_run, check, cause):
    with pytest.raises(InputError, match=cause):
        door_run.check(**check)


def test_a_stopped_centre_lights_its_lamp_and_has_no_table_to_pass_a_check():
    rig = Rig("tren-tierra", band=[{"posts": 1}])
    rig.inject("power-off", "centre", at_s=1)
    rig.run(2)
    assert rig.value("centre.band1_lamp") is True
    assert rig.check("alarm-table", expect=[])[1:] == (False, "the centre is not running")


def test_overlapping_faults_end_one_at_a_time():
    rig = Rig("tren-tierra", band=[{"posts": 1}])
    rig.inject("supply", "post1", supply_v=12, at_s=1, until_s=4)
    rig.inject("supply", "post1", supply_v=11, at_s=2, until_s=3)
    rig.inject("stuck", "post1.supervision.supply_v", value=9, at_s=3.5, until_s=5)
    rig.run(6)
    assert rig.history("post1.supervision.supply_v") == [
        (0, 14.1),
        (1, 12),
        (2, 11),
        (3, 12),
        (3.5, 9),
        (5, 14.1),
    ]


def test_time_cannot_go_back():
    rig = Rig("tren-tierra", band=[{"posts": 1}])
    rig.run(5)
    with pytest.raises(InputError, match="already 5 s"):
        rig.inject("door-open", "post1", at_s=4)
    with pytest.raises(InputError, match="allowed: from 5"):
        rig.run(4)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("min_battery_v = 11.0", "min_battery_v = 12.5", {"2:supply"}),
        ('position = "last"', 'position = "through"', {"1:receive-pair", "2:receive-pair"}),
    ],
)
def test_a_users_board_file_is_tested_as_it_stands(tmp_path, old, new, expected):
    text = shipped_boards()["supervision-unit"].read_text().replace('= "through"', '= "last"')
    (tmp_path / "mine.toml").write_text(text.replace(old, new))
    posts = [{"number": 2, "supervision_board": "mine.toml"}]
    rig = Rig("tren-tierra", folder=tmp_path, band=[{"posts": 2, "post": posts}])
    rig.inject("battery", "post2", battery_v=12)
    rig.run(scan_s(2))
    assert alarms(rig) == expected


def test_a_users_centre_keeps_its_limits_and_must_know_the_band(tmp_path):
    text = shipped_boards()["central-post"].read_text()
    (tmp_path / "mine.toml").write_text(text.replace("max_temperature_c = 55.0", "max_temperature_c = 30"))
    centre = {"folder": tmp_path, "centre_board": "mine.toml"}
    rig = Rig("tren-tierra", **centre, band=[{"posts": 1}])
    rig.inject("temperature", "post1", temperature_c=35)
    rig.run(scan_s(1))
    assert alarms(rig) == {"1:temperature"}
    with pytest.raises(InputError, match="unknown band 'north'"):
        Rig("tren-tierra", **centre, band=[{"name": "north", "posts": 1}])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("duration_s", "duraton_s", "unknown key 'duraton_s'; did you mean 'duration_s'?"),
        (
            "duration_s = 225",
            "duration_s = -1",
            "duration_s: found -1; allowed: a number above 0 up to 86400",
        ),
        ("duration_s = 225", "duration_s = 60", "action[1]: at_s is 65.4, but the run ends at 60 s"),
        ("duration_s = 225", "duration_s = 100", "check[4]: the check looks at 122 s"),
        ("system =", "sytem =", "did you mean 'system'?"),
        ('"tren-tierra"', '"tren_tierra"', "did you mean 'tren-tierra'?"),
        ('"audio"', '"events"', "did you mean 'event'?"),
        ("[[band]]", "[[bands]]", "did you mean 'band'?"),
        ("[[band]]", "[band]", "[[band]]"),
        ("posts = 6", "posts = 64", "band[1].posts: found 64; allowed: a whole number from 1 up to 63"),
        ("posts = 6", "posts = 5", "found post 6, but the band has posts 1 to 5"),
        ("spacing_km", "spacing", "band[1]: unknown key 'spacing'; did you mean 'spacing_km'?"),
        ("km = 3.0", "km = 1.0", "post 2 is at km 1, before post 1"),
        ("number = 2", "number = 1", "post 1 appears 2 times"),
        ("branch_from = 3", "branch_from = 5", "an earlier post whose main line goes on"),
        (
            "branch_from = 3",
            'control_board = "central-post"',
            "post 6: the board central-post has no PathGates",
        ),
        ("branch_from = 3", 'supervision_board = "gone.toml"', "gone.toml: cannot be read"),
        ("branch_from = 3", "settings = { max_vswr = 99 }", "post 6: settings: max_vswr: found 99"),
        ('name = "talgo"', 'name = "post1"', "kept for the rig's own use"),
        ('name = "north"', 'name = "Línea 1"', "lower-case letters"),
        ('"door-open"', '"door"', "fault[1]: unknown type 'door'; did you mean 'door-open'?"),
        ('"post1"', '"post9"', "fault[1]: unknown post 'post9'"),
        ('"door-open"', '"freeze"', "unknown board 'post1'; did you mean 'post1.control'?"),
        ('"door-open"', '"invalid"', "as BOARD.PORT"),
        ("vswr = 6", "vswr = 0.5", "fault[2].vswr: found 0.5; allowed: a number from 1 up to 100"),
        ("until_s = 122", "until_s = 60", "allowed: after at_s"),
        ('alarm = "door"', 'alarm = "dor"', "check[1]: unknown alarm 'dor'; did you mean 'door'?"),
        ("north.transmit_pair", "north.transmit", "did you mean 'north.transmit_pair'?"),
    ],
)
def test_a_mistake_in_a_scenario_is_refused_before_the_run(edited, old, new, cause):
    with pytest.raises(InputError) as refused:
        edited(old, new)
    assert "my.toml: " in str(refused.value)
    assert cause in str(refused.value)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=120)
@given(
    st.sampled_from(re.findall(r'\w+ = (?:"[^"]*"|[\d.]+)', DEMO)),
    st.sampled_from(["[]", "{}", '""', "0", "-1", "nan", "1e99", "true", '["a"]', "{ a = 1 }", "07:32:00"]),
)
def test_any_value_in_any_place_gives_a_rig_or_names_the_file(edited, setting, value):
    try:
        rig = edited(setting, f"{setting.split()[0]} = {value}")
    except InputError as error:
        outcome = str(error)
    else:
        rig.run(0.05)
        outcome = f"{rig.name}.toml: "
    assert "my.toml: " in outcome


def test_a_cbtc_plot_marks_each_fault_that_the_rig_applied():
    rig = Rig("cbtc", train=[{"at": "s1-e"}])
    rig.inject("radio-loss", "train1", end="west", at_s=0.5)
    rig.act("operate", "ats", text="hold 1", at_s=0.5)
    rig.run(1)
    assert rig.result().plots[0].marks == [(0.5, "train1: radio-loss")]


def test_a_train_detection_plot_marks_each_fault_and_each_command():
    rig = Rig("train-detection", section=[{}])
    rig.act("maintain", "unit1", text="status", at_s=0.25)
    rig.inject("clock-error", "unit1", percent=1, at_s=0.5)
    rig.run(1)
    assert rig.result().plots[0].marks == [(0.25, "status"), (0.5, "unit1: clock-error")]
