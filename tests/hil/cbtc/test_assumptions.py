"""The train at the limit of each assumption in docs/reference/assumptions.md, and past it."""

import pytest

from lineside_firmware.cbtc.carborne import sensing
from lineside_hil.scripting.scope import matches, read_conditions
from lineside_hil.systems.cbtc.system import SYSTEM
from testkit.cbtc.gradient_line import STEEPEST, at_every_limit, ramp, run_until, true_kmh
from testkit.cbtc.rigs import hazards, metro, texts, works

CONDITIONS = read_conditions(SYSTEM.conditions)


def conditions_for(rig):
    """Return the conditions of use that would excuse the run's faults in a campaign."""
    labels = texts(rig, "fault")
    return [each.name for each in CONDITIONS if any(matches(label, each.faults) for label in labels)]


def runaways(folder, percent=-STEEPEST, fault=None):
    """Yield a finished run for each of four ends of authority, and the room that the train left before it.

    It is at every limit, and takes full traction. The ends differ by less than it gains in a cycle, so that
    one of them is met at the worst moment.
    """
    for limit_m in (395, 397, 399, 401):
        rig = at_every_limit(ramp(folder, percent, block_m=limit_m + 5))
        assert run_until(rig, lambda rig=rig: true_kmh(rig) > 36)
        rig.inject("stuck-effort", "train1")
        if fault:
            rig.inject(**fault)
        assert run_until(rig, lambda rig=rig: not true_kmh(rig))
        yield rig, limit_m - rig._plant.trains[0].vehicle.front_m


@pytest.mark.proves("CB-5")
@pytest.mark.parametrize("percent", [0, -STEEPEST, STEEPEST])
def test_at_every_limit_at_once_a_runaway_stops_within_its_authority(tmp_path, percent):
    runs = list(runaways(tmp_path, percent))
    assert [(hazards(rig), conditions_for(rig)) for rig, _ in runs] == [([], [])] * 4
    assert 0 < min(room_m for _, room_m in runs) < 8, "the plant comes near to the limit"


@pytest.mark.proves("CB-5")
@pytest.mark.parametrize("percent", [0, -STEEPEST])
def test_at_every_limit_at_once_a_runaway_keeps_a_low_temporary_limit(tmp_path, percent):
    rig = at_every_limit(ramp(tmp_path, percent))
    rig.act("operate", "ats", text="limit main 250 400 15", at_s=3)
    rig.inject("stuck-effort", "train1", at_s=20)
    rig.run(70)
    assert rig.value("train1.front_m") > 250
    assert hazards(rig) == []


@pytest.mark.proves("CB-5")
def test_protection_allows_for_the_age_of_a_reading(mocker, tmp_path):
    mocker.patch.object(sensing, "READING_AGE_S", -0.1)
    assert any(hazards(rig) for rig, _ in runaways(tmp_path))


@pytest.mark.parametrize(
    ("fault", "condition"),
    [
        ({"type": "weak-brake", "percent": 10}, "CB-C3"),
        ({"type": "slow-brake", "extra_s": 0.5}, "CB-C3"),
        ({"type": "strong-traction", "percent": 60}, "CB-C3"),
        ({"type": "worn-wheels", "percent": -10, "in_all": True}, "CB-C5"),
        ({"type": "late", "target": "train1-a.bus", "delay_ms": 200}, "CB-C8"),
    ],
    ids=lambda each: each["type"] if isinstance(each, dict) else each,
)
def test_past_a_limit_the_plant_shows_the_hazard_and_a_condition_names_it(tmp_path, fault, condition):
    runs = runaways(tmp_path, fault={"target": "train1"} | fault)
    rig = next(rig for rig, room_m in runs if room_m < 0)
    assert "it passes" in hazards(rig)[0]
    assert conditions_for(rig) == [condition]


def test_a_slide_of_both_wheels_that_builds_up_gradually_is_a_hazard_under_a_condition(tmp_path):
    rig = ramp(tmp_path, block_m=290)
    rig.inject("steady-slide", "train1", percent=50, over_s=15)
    rig.run(60)
    assert "it passes 285.0 m" in hazards(rig)[0]
    assert conditions_for(rig) == ["CB-C4"]


@pytest.mark.proves("CB-4")
@pytest.mark.parametrize(("by_m", "is_lost"), [(0.12, False), (30, True)])
def test_a_balise_that_is_far_out_of_place_stops_the_train(tmp_path, by_m, is_lost):
    rig = ramp(tmp_path)
    rig.inject("misplaced-balise", "300", by_m=-by_m)
    rig.run(55)
    assert (bool(rig.events("position-lost")), true_kmh(rig) == 0, hazards(rig)) == (is_lost, is_lost, [])


def test_a_balise_a_little_out_of_place_at_a_platform_is_a_hazard_under_a_condition():
    rig = metro("s1-e")
    for balise in ("1010", "1011"):
        rig.inject("misplaced-balise", balise, by_m=1)
    rig.run(60)
    assert "docked" in hazards(rig)[0]
    assert conditions_for(rig) == ["CB-C5"]


@pytest.mark.proves("CB-4")
@pytest.mark.parametrize(("wheels", "condition"), [("first", []), ("both", ["CB-C4"])])
def test_a_train_leaves_a_limit_too_soon_only_if_both_its_wheels_spin_gradually(tmp_path, wheels, condition):
    rig = ramp(tmp_path, STEEPEST)
    rig.act("operate", "ats", text="limit main 110 160 15", at_s=3)
    assert run_until(rig, lambda: rig.value("train1.front_m") > 115)
    rig.inject("spin", "train1", wheels=wheels, percent=25, over_s=3)
    rig.run(rig.now_s + 100)
    assert (any("in a limit of 15" in each for each in hazards(rig)), conditions_for(rig)) == (
        bool(condition),
        condition,
    )


@pytest.mark.proves("CB-2")
@pytest.mark.parametrize(("drop_s", "condition"), [(1, []), (600, ["CB-C6"])])
def test_a_works_train_is_followed_only_while_it_drops_each_circuit_in_time(drop_s, condition):
    rig = metro("s1-e", works("s2-e", length_m=15))
    for circuit in ("c109", "c110"):
        rig.inject("poor-shunt", circuit, drop_s=drop_s)
    rig.inject("stuck-effort", "train2", effort=-1, at_s=11.5)
    rig.run(85)
    assert (bool(hazards(rig)), conditions_for(rig)) == (bool(condition), condition)


@pytest.mark.proves("CB-4")
def test_a_brake_stronger_than_any_train_has_is_taken_for_a_slide_and_is_safe(tmp_path):
    rig = ramp(tmp_path, STEEPEST, block_m=400)
    rig.inject("weak-brake", "train1", percent=-100)
    rig.inject("stuck-effort", "train1", at_s=24)
    rig.run(75)
    assert texts(rig, "protection-trip")
    assert hazards(rig) == []
