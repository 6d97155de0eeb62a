"""Each assumption in docs/reference/assumptions.md: no hazard at its limit, and what lies past it."""

from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lineside_boards import catalogue
from lineside_boards.reading import validate
from lineside_firmware.autopilot.standstill import by_carpet
from lineside_hil.scripting.scope import matches, read_conditions
from lineside_hil.system import find_system
from lineside_hil.systems.autopilot.hazards import DANGER, DOORS, SPEED
from lineside_hil.systems.autopilot.planning.line import Line
from lineside_hil.systems.autopilot.planning.plan import plan_carpet
from testkit.autopilot.rigs import blind, hazards, run_up_to, runaway, straight

WEAKEST = ("weak-brake", "train", {"percent": 0})
WORST_PLACES_M = {"pa": 480, "cmc": 540, "cml": 635}


def excuse(rig):
    """The condition of use that a campaign would give the run's last fault."""
    label, conditions = rig.events("fault")[-1].text, read_conditions(find_system("autopilot").conditions)
    return next((each.name for each in conditions if matches(label, each.faults)), None)


def deceleration_mps2(rig):
    """Over two seconds, once the brake has bitten."""
    rig.run(rig.now_s + 2)
    before_kmh = rig.value("train.speed_kmh")
    rig.run(rig.now_s + 2)
    return (before_kmh - rig.value("train.speed_kmh")) / 3.6 / 2


@pytest.mark.parametrize(
    ("fault", "keys", "weather", "mps2"),
    [
        ("weak-brake", {"percent": 0}, "dry", 1.373),
        ("weak-brake", {"percent": 40}, "dry", 0.6 * 1.373),
        ("locked-wheels", {}, "dry", 0.75 * 0.30 * 9.81 + 0.1),
        ("locked-wheels", {}, "wet", 0.75 * 0.14 * 9.81 + 0.1),
        ("steady-slide", {"percent": 15}, "wet", 0.14 * 9.81 + 0.1),
        ("steady-slide", {"percent": 57.5}, "wet", 0.875 * 0.14 * 9.81 + 0.1),
        ("steeper-descent", {"percent": 5}, "wet", (0.14 - 0.05) * 9.81 + 0.1),
    ],
)
def test_the_plant_brakes_at_the_rate_that_each_fault_says(fault, keys, weather, mps2):
    rig = run_up_to(straight("pa", weather=weather), 35)
    rig.inject(fault, "train", **keys)
    rig.inject("carrier-lost", "carpet")
    assert deceleration_mps2(rig) == pytest.approx(mps2, abs=0.025)


@pytest.mark.parametrize(
    ("fault", "percent", "share"), [("spin", 10, 1.1), ("oversize-wheels", 25, 0.8), ("steady-slide", 50, 1)]
)
def test_the_sensors_count_what_the_wheels_turn_as_the_train_pulls_away(fault, percent, share):
    rig = straight("clt2", wheel_wear_percent=0)
    rig.inject(fault, "train", percent=percent)
    rig.run(25)
    counted_m = 2 * len(rig.history("cml.transmitter"))
    assert counted_m == pytest.approx(share * (rig.value("train.position_m") - 150), abs=3)


@pytest.mark.parametrize("mode", WORST_PLACES_M)
def test_with_every_limit_reached_at_once_a_runaway_stops_in_the_shortest_overlap(mode):
    """It pulls empty on the steepest descent, with new wheels, and brakes as badly as it may."""
    # A greater slide would only trip CML sooner.
    slide = ("steady-slide", "train", {"percent": 3 if mode == "cml" else 15})
    rig = runaway(mode, WORST_PLACES_M[mode], slide, WEAKEST)
    assert (hazards(rig), excuse(rig)) == ([], None)
    assert rig.value("train.position_m") > 660


@pytest.mark.parametrize("weather", ["dry", "wet"])
def test_a_full_train_with_one_car_isolated_stops_in_the_shortest_overlap(weather):
    isolated = ("amplifier-stuck", "ald3", {})
    rig = runaway("cml", 635, isolated, passengers=1500, weather=weather)
    assert (hazards(rig), rig.value("train.cars_braking")) == ([], 8)


@pytest.mark.parametrize(
    ("fault", "keys", "condition"),
    [
        ("weak-brake", {"percent": 30}, "PA-C6"),
        ("slow-brake", {"delay_ms": 2000}, "PA-C6"),
        ("steeper-descent", {"percent": 4}, "PA-C8"),
    ],
)
def test_past_the_limit_of_the_brake_or_the_gradient_the_overrun_has_a_condition(fault, keys, condition):
    rig = runaway("cml", 635, WEAKEST, (fault, "train", keys))
    assert (DANGER in hazards(rig), excuse(rig)) == (True, condition)


@pytest.mark.parametrize(("percent", "found"), [(27, []), (45, [DOORS])])
def test_the_braking_time_holds_down_to_the_rate_that_it_assumes(percent, found):
    """27 % short of 1.37 m/s² leaves 0.6 m/s² on the steepest descent."""
    rig = run_up_to(straight("cml", -4), 30)
    rig.inject("misbehaves", "driver", habit="opens-doors")
    blind(rig, "dead", 1000)
    rig.inject("weak-brake", "train", percent=percent)
    rig.run(rig.now_s + 25)
    assert (hazards(rig), rig.value("train.doors"), excuse(rig)) == (found, "both", "PA-C6")


def speeding_in_cml(fault, target, wear_percent=0, **keys):
    rig = straight("cml", passengers=0, wheel_wear_percent=wear_percent)
    rig.inject("speeding", "driver")
    rig.inject(fault, target, **keys)
    rig.run(25)
    return rig


@pytest.mark.parametrize(
    ("fault", "target", "keys", "condition"),
    [
        ("oversize-wheels", "train", {"percent": 0}, None),
        ("oversize-wheels", "train", {"percent": 20}, "PA-C7"),
        ("clock-error", "cml", {"percent": 1}, None),
        ("clock-error", "cml", {"percent": 20}, "PA-C3"),
        ("spin", "train", {"percent": 5}, None),
        ("spin", "train", {"percent": 100}, None),
        ("late", "cml.wheel", {"delay_ms": 100, "wear_percent": 4}, None),
        ("late", "cml.wheel", {"delay_ms": 2000, "wear_percent": 15}, None),
    ],
    ids=str,
)
def test_a_speeding_driver_is_tripped_unless_a_condition_of_use_is_broken(fault, target, keys, condition):
    rig = speeding_in_cml(fault, target, **keys)
    if condition is None:
        assert (hazards(rig), len(rig.events("emergency-brake"))) == ([], 1)
    else:
        assert (hazards(rig), excuse(rig)) == ([SPEED], condition)


@pytest.mark.proves("PA-62")
@pytest.mark.parametrize(("percent", "is_unreliable"), [(3, False), (10, True), (100, True)])
def test_a_slide_is_too_small_to_matter_or_else_trips_cml(percent, is_unreliable):
    rig = straight("cml", -4)
    rig.inject("steady-slide", "train", percent=percent)
    rig.run(35)
    assert hazards(rig) == []
    assert len(rig.events("wheels-doubted")) == len(rig.events("emergency-brake")) == is_unreliable


@pytest.mark.proves("PA-62")
@pytest.mark.parametrize(
    ("over_s", "emergency", "found"), [(1.5, False, []), (6, True, []), (6, False, [DOORS])]
)
def test_only_a_gradual_slide_under_the_service_brake_passes_for_a_stop(over_s, emergency, found):
    rig = straight("cml", -4, weather="wet")
    rig.inject("misbehaves", "driver", habit="opens-doors", at_s=12)
    rig.run(25)
    if emergency:
        rig.inject("carrier-lost", "carpet")
    rig.inject("steady-slide", "train", percent=100, over_s=over_s)
    rig.run(45)
    assert (hazards(rig), excuse(rig)) == (found, "PA-C9")


@pytest.mark.parametrize(("delay_ms", "brakes"), [(40, 0), (1000, 1)])
def test_late_crossings_are_borne_or_else_brake_the_train(delay_ms, brakes):
    rig = run_up_to(straight("pa"), 20)
    rig.inject("late", "safety.crossing", delay_ms=delay_ms)
    rig.run(rig.now_s + 10)
    assert (hazards(rig), len(rig.events("emergency-brake"))) == ([], brakes)


@pytest.mark.parametrize(("starts_at_rest", "found"), [("true", [DOORS]), ("false", [])])
def test_boards_that_restart_on_a_sliding_train_are_safe_only_if_they_do_not_assume_rest(
    tmp_path, starts_at_rest, found
):
    boards = {}
    for role, name in {"cml": "cml-cmr", "rl": "rl"}.items():
        text = catalogue.shipped_boards()[name].read_text()
        own_file = tmp_path / f"{role}.toml"
        own_file.write_text(text.replace("starts_at_rest = true", f"starts_at_rest = {starts_at_rest}"))
        boards[role] = str(own_file)
    rig = straight("cml", -4, weather="wet", boards=boards)
    blind(run_up_to(rig, 40), "locked", 1000)
    rig.inject("restart", "cml", at_s=rig.now_s + 1)
    rig.inject("misbehaves", "driver", habit="opens-doors")
    rig.run(rig.now_s + 15)
    assert hazards(rig) == found


@pytest.mark.proves("PA-61")
@settings(max_examples=8)
@given(
    st.sampled_from([-4, 0, 4]),
    st.integers(20, 85),
    st.sampled_from([0.6, 1.0]),
    st.sampled_from([0.65, 0.85]),
)
def test_the_planner_lays_no_segment_longer_than_the_carpets_proof_assumes(percent, kmh, rising, slowing):
    line = {
        "length_m": 2400,
        "max_kmh": kmh,
        "acceleration_mps2": rising,
        "braking_mps2": slowing,
        "station": [{"name": "A", "at_m": 150}, {"name": "B", "at_m": 2200, "doors": "left"}],
        "signal": [{"name": "S1", "at_m": 1100, "overlap_m": 200}],
        "gradient": [{"from_m": 0, "to_m": 2400, "percent": percent}],
    }
    plan = plan_carpet(validate(Line, line))
    door_m = by_carpet.DOOR_SEGMENT_M
    longest_m = {
        "AM": by_carpet.LONGEST_SEGMENT_M,
        "ZR": by_carpet.REARM_SEGMENT_M,
        "OD": door_m,
        "OG": door_m,
    }
    for cable in (plan.running, plan.approaches[0].programme):
        for zone in (zone for zone in cable.zones if zone.tone in longest_m):
            segments = pairwise(cable.crossings_m)
            lengths_m = [end - start for start, end in segments if start < zone.to_m and end > zone.from_m]
            assert max(lengths_m) <= longest_m[zone.tone]
