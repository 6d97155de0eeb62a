"""A check passes only on something that the run has shown."""

import math

import pytest

from lineside_boards.reading import InputError
from lineside_hil.rig import Rig
from lineside_hil.simulation.result import Verdict
from lineside_hil.simulation.trace import Shape
from lineside_hil.systems.tren_tierra.plant import Network

SUPPLY = "post1.supervision.supply_v"
DOOR = "post1.supervision.door_closed"


def band(**keys):
    return Rig("tren-tierra", band=[{"posts": 1, "train": [{"name": "t", "km": 8}]}], **keys)


@pytest.fixture(scope="module")
def run():
    """Its supply cannot be read from 1 s to 2 s. Two more signals never have a valid value."""
    rig = band()
    rig._world.trace.probe("not_a_number", Shape.REAL, math.nan)
    rig._world.trace.probe("no_state", Shape.TEXT, None)
    rig.inject("invalid", SUPPLY, at_s=1, until_s=2)
    rig.run(3)
    return rig


@pytest.mark.parametrize("when", ["end", "always", "ever", "never"])
@pytest.mark.parametrize(
    "keys",
    [
        {"signal": SUPPLY, "max": 5, "from_s": 1.2, "to_s": 1.8},
        {"signal": "not_a_number", "min": 5},
        {"signal": "no_state", "contains": "on"},
        {"signal": "no_state", "equals": "on"},
    ],
)
def test_a_signal_with_no_valid_value_passes_no_check(run, keys, when):
    verdict = run.check("signal", when=when, **keys)
    assert (verdict.passed, verdict.detail.partition(",")[0]) == (False, "it had no valid value")


def test_an_invalid_spell_meets_no_condition_and_the_rest_is_judged(run):
    assert run.check("signal", signal=SUPPLY, when="never", max=5).passed
    assert not run.check("signal", signal=SUPPLY, when="always", min=5).passed


@pytest.mark.parametrize("window", [{"from_s": 3}, {"from_s": 1, "to_s": 1}, {"to_s": 0}])
@pytest.mark.parametrize(
    "check",
    [
        {"type": "event", "event": "alarm", "max": 0},
        {"type": "signal", "signal": "centre.console", "when": "never", "contains": "error"},
    ],
)
def test_absence_needs_a_window_of_some_length(run, check, window):
    assert run.check(**check).passed
    assert run.check(**check, **window)[1:] == (
        False,
        "its window has no length, so nothing could have happened in it",
    )


@pytest.mark.parametrize(
    ("check", "cause"),
    [
        ({"type": "event", "event": "alarm", "min": 0}, "any count meets"),
        ({"type": "signal", "signal": DOOR, "when": "always", "min": 0}, "cannot tell those apart"),
        ({"type": "signal", "signal": DOOR, "when": "never", "min": 2}, "cannot tell those apart"),
        ({"type": "signal", "signal": "t.heard_via", "when": "never", "equals": 1.5}, "can never be"),
        ({"type": "signal", "signal": SUPPLY, "when": "never", "equals": math.inf}, "can never be"),
        ({"type": "signal", "signal": "post1.control.path", "when": "never", "contains": "raido"}, "radio"),
    ],
)
def test_a_check_that_no_run_could_change_still_loads_but_fails(run, check, cause):
    verdict = run.check(**check)
    assert not verdict.passed
    assert cause in verdict.detail


@pytest.mark.parametrize(("key", "cause"), [("equals", "can never be"), ("min", "min: found nan")])
def test_a_check_against_nan_is_refused(run, key, cause):
    with pytest.raises(InputError, match=cause):
        run.check("signal", signal=SUPPLY, when="never", **{key: math.nan})


@pytest.mark.parametrize("duration_s", [None, 1e-12])
def test_a_run_of_no_time_passes_nothing(duration_s):
    rig = band(duration_s=duration_s)
    rig.run(duration_s or 0)
    assert [name for name, passed, _ in rig.result().checks if not passed] == ["the run takes some time"]
    assert not rig.check("alarm-table", expect=[]).passed
    assert not rig.check("signal", signal="t.calling", when="never", equals=True).passed
    assert rig.check("signal", signal="t.calling", equals=False).passed
    assert "no time has been simulated" in rig.check("metric", metric="alarms", max=0).detail


def test_a_run_with_nothing_to_judge_it_fails(mocker):
    rig = band()
    mocker.patch.object(rig, "invariants", return_value=[])
    rig.run(1)
    assert rig.result().checks == [("something is judged", False, "there is no check and no invariant")]


def test_the_fixture_judges_a_scenario_that_is_run_past_its_end(lineside, tmp_path):
    (tmp_path / "s.toml").write_text(
        'format = 1\nsystem = "tren-tierra"\nduration_s = 1\nband = [{ posts = 1 }]\n'
        'check = [{ type = "metric", metric = "scans", min = 1 }]'
    )
    with pytest.raises(AssertionError, match="scans is at least 1"):
        lineside.scenario(tmp_path / "s.toml").run(2)


def test_the_fixture_fails_a_railway_that_makes_no_progress(lineside, mocker):
    mocker.patch.object(Network, "progress", return_value=[Verdict("trains run", False, "t stands")])
    with pytest.raises(AssertionError, match="t stands"):
        lineside.rig("tren-tierra", band=[{"posts": 1}]).run(1)
