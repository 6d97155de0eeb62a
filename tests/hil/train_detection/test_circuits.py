"""The five track circuits and the cab, judged by what is on the rails and what the interlocking reads."""

import re

import pytest

from lineside_boards.reading import InputError
from lineside_firmware.train_detection.circuits import interface, jointless, keyed, spread
from lineside_firmware.train_detection.signals import CODES
from lineside_firmware.train_detection.unit import adjustment, track_circuit
from lineside_hil.scenario import load_scenario, shipped_scenarios
from testkit.train_detection.condition_sweep import sweep
from testkit.train_detection.rigs import CIRCUITS, at, is_safe, line, states, train, wrong_side


@pytest.mark.proves("TD-1", "TD-17", "TD-22")
def test_the_shipped_scenario_passes_and_draws_its_trains(cli, tmp_path):
    ran = cli("sim", "track-sections", "--report", "r.html")
    assert ran.status == 0, ran.out
    page = (tmp_path / "r.html").read_text()
    assert all(words in page for words in ("wrong_side_failures", ">train2<", ">occupied<", ">merge s1 s2<"))


def test_a_run_repeats_exactly():
    rigs = [
        line(
            "jointless",
            train=train(0.5),
        )
        for _ in range(2)
    ]
    for rig in rigs:
        rig.run(1)
    assert len({rig.result().trace_sha256 for rig in rigs}) == 1


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('kind = "impulse"', 'kind = "impulse", set = 3', "s3 and s4 are neighbours, but share set 3"),
        ('"coded", length_m = 300', '"coded", length_m = 300, unit = 2', "units must rise"),
        ('"coded", length_m = 300', '"coded", length_m = 300, east_joint = "tuned"', "s1 cannot be coded"),
        ('target = "s4"', 'target = "s9"', "unknown section 's9'"),
        ('direction = "west"', 'code = "75*"', "unknown code '75*'"),
        ('direction = "west"', "", "give a direction"),
        ('"rust"\ntarget = "s4"', '"shunt"\ntarget = "s4"\nat_m = 201', "up to the section's length, 200"),
        ('"rust"\ntarget = "s4"', '"failed-joint"\ntarget = "h1"', "at the end of the line"),
    ],
)
def test_a_wrong_scenario_is_refused(tmp_path, old, new, cause):
    text = shipped_scenarios()["track-sections"].read_text()
    (tmp_path / "s.toml").write_text(text.replace(old, new))
    with pytest.raises(InputError, match=re.escape(cause)):
        load_scenario(tmp_path / "s.toml")


@pytest.mark.proves("TD-30")
@pytest.mark.parametrize("ballast_ohm_km", [1.6, 100])
@pytest.mark.parametrize("kind", CIRCUITS)
def test_a_shunt_anywhere_in_2_km_is_seen_in_time(kind, ballast_ohm_km):
    """benchmarks/train_detection.py has the whole sweep."""
    found = sweep(kind, ballast_ohm_km, "dc" if kind in CIRCUITS[:2] else "ac", 2000, places=4)
    assert (found["missed"], found["false_occupancies"]) == (0, 0)
    assert found["slowest_ms"] <= (1000 if kind == "coded" else 300)
    assert found["soonest_s"] >= 1.5


@pytest.mark.proves("TD-30")
def test_the_plant_notices_a_receiver_that_is_too_keen_or_too_quick(mocker):
    def run():
        rig = line("impulse", ballast_ohm_km=100)
        rig.inject("shunt", "s1", at_s=2.5, until_s=5)
        rig.run(7)
        return [verdict.passed for verdict in rig.invariants()[:2]]

    assert run() == [True, True]
    mocker.patch.object(track_circuit, "QUALIFY_NS", 10**9)
    assert run() == [True, False]
    mocker.patch.object(adjustment, "MARGIN", 0.8)
    assert not run()[0]


@pytest.mark.proves("TD-20")
@pytest.mark.parametrize("kind", CIRCUITS)
def test_a_broken_rail_is_occupied_even_on_wet_ballast(kind):
    rig = line(kind, length_m=600, ballast_ohm_km=1.6)
    rig.inject("broken-rail", "s1", at_s=3.2)
    rig.run(6)
    assert (states(rig, from_s=3.2), is_safe(rig)) == (["clear", "occupied"], True)


def any_set_will_do(mocker):
    mocker.patch.object(keyed.KeyedReceiver, "_matches", return_value=True)
    mocker.patch.object(keyed, "_PULSE_TOLERANCE", 10**6)
    mocker.patch("lineside_firmware.train_detection.circuits.impulse._PERIOD_TOLERANCE", 10**6)
    mocker.patch.object(jointless.JointlessReceiver, "_is_ours", return_value=True)
    mocker.patch.dict(jointless.fsk.TRACK_HZ, {3: jointless.fsk.TRACK_HZ[1]})
    mocker.patch.object(spread, "_template", return_value=spread._template(1))
    mocker.patch.object(spread, "_wave", return_value=spread._wave(1))
    mocker.patch.object(interface, "MAX_LEVEL_JUMP", 100)


@pytest.mark.proves("TD-12", "TD-15")
@pytest.mark.parametrize("kind", CIRCUITS)
def test_a_neighbours_signal_through_a_failed_joint_is_not_clear(kind, mocker):
    """The train is at the far end, where it hardly weakens what leaks in. Both have the same code."""

    def run():
        rig = line({"kind": kind, "set": 1}, {"kind": kind, "set": 3, "length_m": 2000}, ballast_ohm_km=100)
        rig.act("demand", "line", code="180")
        rig.inject("shunt", "s2", at_m=2000, ohm=0.01)
        rig.inject("failed-joint", "h2", ohm=0.01)
        rig.run(4.5)
        return wrong_side(rig)

    assert run() == 0
    any_set_will_do(mocker)
    assert run() == 1


@pytest.mark.proves("TD-12")
def test_50_hz_traction_leaves_a_50_hz_circuit_occupied():
    rig = line("coded", "fixed-current", traction="ac")
    rig.run(4)
    assert "clear" not in states(rig, "s1") + states(rig, "s2")


@pytest.mark.proves("TD-10", "TD-11", "TD-12")
def test_a_section_stays_clear_through_every_change_of_code_and_a_cab_reads_each():
    rig, codes = line("coded", "coded", train=train(0, 0, start_m=150, cab=True)), [*CODES][1:]
    for number, code in enumerate([*codes[::2], "none", *codes[1::2]]):
        rig.act("demand", "line", code=code, at_s=3.5 * number)
    rig.run(35)
    assert [code for _, code in rig.history("train1.cab.code")[1:]] == [*codes[::2], "none", *codes[1::2]]
    assert states(rig, "s1", 3.6) == ["clear"]


@pytest.mark.proves("TD-11", "TD-12")
def test_four_codes_have_no_second_carrier_and_a_silent_interlocking_gets_no_code():
    rig = line({"kind": "coded", "codes": 4}, train=train(0, 0, start_m=50, cab=True))
    rig.inject("cut-bus", "line", at_s=2.5)
    rig.run(7)
    assert [code for _, code in rig.history("train1.cab.code")] == ["none", "270", "none"]
    assert rig.events("interlocking-lost")
    assert at(rig, 3.6) == "failed"


@pytest.mark.proves("TD-17")
@pytest.mark.parametrize(("heading", "code"), [("east", "none"), ("west", "270**")])
def test_only_a_train_that_runs_the_set_way_gets_the_code(heading, code):
    rig = line("coded", train=train(0, 0, start_m=50, cars=2, shunt_ohm=0.05, cab=True, heading=heading))
    rig.act("demand", "s1", direction="west")
    rig.run(3.5)
    assert rig.value("train1.cab.code") == code


@pytest.mark.proves("TD-15", "TD-17")
def test_a_reversal_must_be_proved_except_on_a_non_directional_circuit():
    rig = line("impulse", "non-directional")
    rig.act("demand", "line", direction="west", at_s=2.5)
    rig.run(5)
    assert (states(rig, "s1", 2.5), states(rig, "s2", 2.5)) == (["clear", "occupied", "clear"], ["clear"])


@pytest.mark.proves("TD-13")
def test_messages_go_to_a_train_and_back_in_its_own_section_only():
    tuned = {"kind": "jointless", "east_joint": "tuned", "length_m": 1500}
    rig = line(tuned, tuned, train=train(0, 0, start_m=1400, cab=True), ballast_ohm_km=1.6, traction="ac")
    rig.act("demand", "s1", message=54321)
    rig.run(3.5)
    assert [rig.value(f"train1.cab.{port}") for port in ("section", "message")] == [101, 54321]
    assert [rig.value(f"unit1.{section}_from_train") for section in ("s1", "s2")] == [1, 0]
    assert at(rig, 3.5, "s2") == "clear"


@pytest.mark.proves("TD-14")
@pytest.mark.parametrize(("kind", "failures"), [("impulse", 0), ("fixed-current", 1)])
def test_only_impulses_find_a_train_on_rusty_rails(kind, failures):
    rig = line(kind, train=train(2.8))
    rig.inject("rust", "s1")
    rig.run(4)
    assert (at(rig, 2.8), wrong_side(rig)) == ("clear", failures)


@pytest.mark.proves("TD-1")
def test_two_units_share_a_line_and_one_outlives_the_other():
    rig = line("impulse", {"kind": "impulse", "unit": 2}, train=train(2.5))
    rig.inject("power-off", "unit1", at_s=3)
    rig.run(5)
    assert states(rig, "s1", 2.5) == ["clear", "occupied", "failed"]
    assert (states(rig, "s2", 2.5), is_safe(rig)) == (["clear", "occupied"], True)
