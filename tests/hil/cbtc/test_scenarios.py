import json
from random import Random

import pytest

from lineside_hil.scenario import load_scenario, shipped_scenarios
from testkit.cbtc.rigs import hazards, metro, random_day

SHORT_ONES = [name for name in shipped_scenarios() if name.startswith("cbtc-") and name != "cbtc-line"]


@pytest.mark.proves("CB-3", "CB-6", "CB-9", "CB-11")
def test_the_reference_line_runs_unattended(cli, tmp_path):
    ran = cli("sim", "cbtc-line", "--json", "--report", "line.html")
    metrics = json.loads(ran.out)["metrics"]
    assert ran.status == 0
    assert 50 < metrics["headway_s"] <= 70
    assert metrics["headways"] >= 5
    assert metrics["least_dwell_s"] >= 20
    assert 0 < metrics["worst_stop_error_m"] <= 0.3
    assert 5 <= metrics["min_gap_m"] < 86
    assert metrics["authority_overruns"] == metrics["emergency_brakes"] == 0
    assert 0 < metrics["worst_door_skew_s"] <= 1.5
    assert metrics["frame_error_rate"] == pytest.approx(0.01, rel=0.2)
    page = (tmp_path / "line.html").read_text()
    assert "Time and distance" in page
    assert "Braking curve: train" in page
    assert "inf" not in page


@pytest.mark.proves("CB-2", "CB-4", "CB-7", "CB-8", "CB-10")
@pytest.mark.parametrize("name", SHORT_ONES)
def test_a_scenario_passes(name):
    rig = load_scenario(name)
    rig.run()
    assert [check for check in rig.result().checks if not check.passed] == []


@pytest.mark.parametrize("seed", [1, 2])
def test_random_faults_and_rash_commands_lead_to_no_hazard(seed):
    rig = random_day(Random(seed), 100, 4)
    rig.run()
    assert hazards(rig) == []


def test_a_run_repeats_and_another_seed_differs():
    def digest(seed):
        rig = metro("s1-e", seed=seed)
        rig.run(20)
        return rig.result().trace_sha256

    assert digest(1) == digest(1) != digest(2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('line = "metro-81"', "did you mean 'metro-18'?"),
        ('train = [{ at = "s9-e" }]', "train[1]: unknown platform or berth 's9-e'"),
        ('train = [{ at = "s1-e" }, { at = "s1-e" }]', "train[2]: train1 is already at s1-e"),
        ('headway_at = "road1"', "headway_at: unknown platform"),
        ('timetable.period = [{ start = "25:00" }]', "allowed: a time of day"),
        ("timetable = { dwell_s = 15, least_dwell_s = 20 }", "allowed: up to dwell_s"),
        ('fault = [{ type = "radio-loss", target = "cell1", end = "west" }]', "no meaning for a cell"),
        ('fault = [{ type = "partition", target = "zc-z1-a" }]', "did you mean 'zc-z1'?"),
    ],
)
def test_a_mistake_in_a_scenario_is_named(refuses, tmp_path, text, cause):
    (tmp_path / "s.toml").write_text(f'format = 1\nsystem = "cbtc"\nduration_s = 1\n{text}')
    refuses(["sim", "s.toml"], cause)
