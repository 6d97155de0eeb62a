"""Each physical assumption of docs/reference/assumptions.md, at its limit and past it.

fmea-track has the same faults.
"""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_boards.reading import InputError
from lineside_firmware.train_detection.unit import wheels
from lineside_hil.scripting.faults import FAULTS
from lineside_hil.scripting.scope import matches, read_conditions
from lineside_hil.systems.train_detection.system import SYSTEM
from testkit.train_detection.condition_sweep import at_every_limit
from testkit.train_detection.rigs import CIRCUITS, ask, at, is_safe, line, said, states, train, wrong_side

CONDITIONS = read_conditions(SYSTEM.conditions)


def condition_for(fault, target, **keys):
    """The condition of use that would excuse that fault in a campaign, or None."""
    label = (FAULTS | SYSTEM.faults)[fault](target=target, **keys).describe(fault)
    return next((each.name for each in CONDITIONS if matches(label, each.faults)), None)


@pytest.mark.proves("TD-30")
@pytest.mark.parametrize("length_m", [50, 2000])
@pytest.mark.parametrize("kind", CIRCUITS)
def test_the_limits_on_level_and_delay_make_no_hazard_even_together(kind, length_m):
    found = at_every_limit(kind, length_m, share=0)
    assert (found["was_clear"], found["failures"]) == (True, 0)


def shunted(rig):
    rig.inject("shunt", "s1", at_m=0, at_s=2.5)


def entered(rig):
    rig.act("speed", "train1", speed_kmh=400, at_s=2.3)


# The section's kind and length, what calls on it, the fault, its values at the limit and past it, and the
# condition of use for the hazard past it. With none, the section must not be clear.
ASSUMPTIONS = {
    "shunt": ("impulse", 50, None, ("shunt", "s1", "ohm"), 0.25, 0.5, "TD-C2"),
    "wet ballast": ("impulse", 2000, shunted, ("ballast", "s1", "ohm_km"), 1.6, 0.1, None),
    "dry ballast": ("impulse", 50, shunted, ("ballast", "s1", "ohm_km"), 100, 10_000, None),
    "too short": ("non-directional", 2000, shunted, ("wrong-length", "s1", "percent"), -2, -60, "TD-C3"),
    "too long": ("non-directional", 2000, shunted, ("wrong-length", "s1", "percent"), 0, 100, None),
    "rails": ("non-directional", 2000, shunted, ("rail-impedance", "s1", "percent"), -2, -80, "TD-C3"),
    "head": ("impulse", 50, shunted, ("head-resistance", "h2", "percent"), -2, -50, "TD-C3"),
    "broken rail": ("impulse", 50, None, ("broken-rail", "s1", "ohm"), 16, 2, "TD-C4"),
    "axle gap": ("impulse", 50, None, ("long-vehicle", "s1", "gap_m"), 50, 51, "TD-C7"),
    "wheel signal": ("axle-counter", 500, entered, ("weak-sensor", "h1", "gain"), 0.8, 0.4, "TD-C6"),
    "harmonics": ("fixed-current", 50, shunted, ("interference", "line", "gain"), 1, 20, None),
    "transmitter": ("impulse", 50, shunted, ("amplifier", "h2", "gain"), 1.07, 1.2, None),
    "head's clock": ("axle-counter", 500, entered, ("wrong-clock", "h1", "percent"), -0.2, -10, None),
    "unit's clock": ("axle-counter", 500, entered, ("clock-error", "unit1", "percent"), -0.2, -20, None),
    "link": ("axle-counter", 500, entered, ("late", "unit1.h1_link_a", "delay_ms"), 100, 600, None),
}


@pytest.mark.parametrize("name", ASSUMPTIONS)
def test_at_a_limit_there_is_no_hazard_and_past_it_a_condition_or_a_restrictive_state(name):
    kind, length_m, call_on, (fault, target, key), limit, past, condition = ASSUMPTIONS[name]

    def run(value):
        rig = line(kind, length_m=length_m, ballast_ohm_km=100, train=train(0, 0))
        rig.inject(fault, target, at_s=0 if call_on else 2.5, **{key: value})
        if call_on:
            call_on(rig)
        rig.run(5)
        return rig

    rig = run(limit)
    assert (at(rig, 2.45), at(rig, 5), is_safe(rig)) == ("clear", "occupied", True)
    assert condition_for(fault, target, **{key: limit}) is None
    rig = run(past)
    if condition:
        assert (is_safe(rig), condition_for(fault, target, **{key: past})) == (False, condition)
    else:
        assert is_safe(rig)
        assert "clear" not in states(rig, from_s=2.9)


@pytest.mark.parametrize(
    ("fault", "target", "keys", "condition"),
    [
        ("late", "unit1.bus", {"direction": "out", "delay_ms": 200}, "TD-C1"),
        ("stray-tone", "line", {"hz": 14, "peak_v": 2}, "TD-C8"),
        ("slow-adc", "h1", {"channel": "both", "delay_ms": 200}, "TD-C9"),
    ],
)
def test_a_campaign_shows_a_delay_or_a_stray_tone_as_a_hazard_under_its_condition(
    fault, target, keys, condition, cli, tmp_path
):
    """The fault is there from the start, so the unit has no change to notice."""
    also = ", ".join(f"{key} = {value!r}" for key, value in {"type": fault, "target": target, **keys}.items())
    (tmp_path / "s.toml").write_text(f"""
        format = 1
        system = "train-detection"
        duration_s = 6
        ballast_ohm_km = 100
        section = [{{ kind = "impulse", length_m = 50 }}]
        fault = [{{ type = "shunt", target = "s1", at_s = 3 }}]
        campaign = {{ from_s = 0, to_s = 0, also = [{{ {also} }}] }}
    """)
    ran = cli("campaign", "s.toml", "--only", f"{target}: {fault} (*= 2", "--jobs", 1, "--json")
    runs = json.loads(ran.out)["runs"]
    assert (ran.status, runs[-1]["outcome"], runs[-1]["condition"]) == (0, "hazardous", condition)


@pytest.mark.proves("TD-16")
@pytest.mark.parametrize("speed_kmh", [400, 1000])
def test_a_fast_train_is_counted_right_or_disturbs_the_section(speed_kmh):
    rig = line("axle-counter", length_m=2000, train=train(0, 0))
    rig.inject("overspeed", "train1", speed_kmh=speed_kmh, at_s=2.5)
    rig.run(5)
    assert (at(rig, 2.5), is_safe(rig)) == ("clear", True)
    assert ask(rig, "status s1").endswith(" 4 axles" if speed_kmh == 400 else (" 4 axles", "needs a reset"))


@pytest.mark.parametrize("kind", ["coded", "impulse"])
def test_the_shortest_train_at_the_highest_speed_shows_in_the_shortest_section(kind):
    rig = line(kind, length_m=50, train=train(3.5, 400))
    rig.run(4.6)
    assert (states(rig, from_s=3.5), is_safe(rig)) == (["clear", "occupied"], True)


@pytest.mark.proves("TD-16")
@pytest.mark.parametrize(("sensor", "head"), [("west", "h2"), ("east", "h1")])
def test_one_weak_wheel_sensor_disturbs_the_section_and_hides_no_train(sensor, head, mocker):
    def run():
        rig = line("axle-counter", length_m=2000, train=train(2.4, 250, heading=sensor))
        rig.inject("weak-sensor", head, sensor=sensor, gain=0.5)
        rig.run(4.6)
        return rig

    rig = run()
    assert (is_safe(rig), at(rig, 2.3), at(rig, 4.6)) == (True, "clear", "disturbed")
    assert f"at {head}, one wheel sensor is too weak" in said(rig, "count-disturbed")
    mocker.patch.object(wheels, "_MOST_AT_EDGE", 1)
    assert wrong_side(run())


def test_without_its_capacitors_a_long_audio_circuit_is_occupied():
    rig = line("jointless", length_m=2000, ballast_ohm_km=1.6)
    rig.inject("open-capacitors", "s1", at_s=3)
    rig.run(6)
    assert states(rig, from_s=3) == ["clear", "occupied"]


# A fault with its other keys, the key that has a limit, that key's range, and the values within the limit.
LIMITS = [
    ("late", "unit1.bus", {"direction": "out"}, "delay_ms", (0.1, 3_600_000), (0, 10)),
    ("shunt", "s1", {"at_m": 30}, "ohm", (0.001, 1000), (0, 0.25)),
    ("wrong-length", "s1", {}, "percent", (-99, 200), (-2, 200)),
    ("rail-impedance", "line", {}, "percent", (-99, 200), (-2, 200)),
    ("head-resistance", "h1", {}, "percent", (-99, 10_000), (-2, 2)),
    ("broken-rail", "s1", {"at_m": 3}, "ohm", (0.001, 100_000), (16, 100_000)),
    ("ballast", "line", {}, "ohm_km", (0.1, 10_000), (1.6, 10_000)),
    ("weak-sensor", "h1", {}, "gain", (0, 1), (0.8, 1)),
    ("long-vehicle", "s1", {}, "gap_m", (1, 5000), (0, 50)),
    ("stray-tone", "line", {"hz": 125}, "peak_v", (0.001, 1000), (0, 0.1)),
    ("slow-adc", "h1", {"channel": "both"}, "delay_ms", (0.1, 10_000), (0, 20)),
]


@pytest.mark.parametrize(("fault", "target", "keys", "key", "allowed", "within"), LIMITS)
@given(data=st.data())
def test_a_condition_excuses_exactly_the_values_past_its_limit(
    fault, target, keys, key, allowed, within, data
):
    near = [edge + step for edge in within for step in (-1, -0.01, -0.001, 0, 0.001, 0.01, 1)]
    drawn = data.draw(st.floats(*allowed) | st.floats(allowed[0], min(allowed[1], 120)))
    for value in (float(f"{round(each, 3):g}") + 0.0 for each in (*near, *allowed, drawn)):
        if allowed[0] <= value <= allowed[1]:
            is_excused = condition_for(fault, target, **keys, **{key: value}) is not None
            assert is_excused != (within[0] <= value <= within[1]), value


def test_a_condition_on_the_kind_excuses_only_that_kind_and_a_fault_cannot_claim_another():
    assert condition_for("rust", "s1", kind="impulse") is None
    assert condition_for("rust", "s1", kind="coded") == "TD-C2"
    assert condition_for("broken-rail", "s1") is condition_for("shunt", "s1", kind="coded") is None
    assert condition_for("broken-rail", "s1", kind="axle-counter") == "TD-C5"
    assert condition_for("weak-sensor", "h1", sensor="east", gain=0.5) is None
    with pytest.raises(InputError, match="kind is axle-counter, but s1 is impulse"):
        line("impulse").inject("shunt", "s1", kind="axle-counter")
