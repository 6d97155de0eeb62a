"""Wheels that count nothing prove no standstill. Each case is judged on the plant."""

from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lineside_firmware.cbtc.carborne.brake import Brake
from lineside_firmware.cbtc.carborne.controller import Carborne
from lineside_firmware.cbtc.carborne.effort import Effort, MasterController
from lineside_firmware.cbtc.carborne.odometry import Odometry, Wheel
from lineside_firmware.cbtc.carborne.position import Position
from lineside_firmware.cbtc.carborne.sensing import Sensing
from lineside_firmware.cbtc.carborne.unseen import Unseen
from lineside_hil.scenario import load_scenario
from testkit.cbtc.gradient_line import STEEPEST, Mishap, draw_mishap, ramp, run_until, suffer, true_kmh
from testkit.cbtc.rigs import goes_wrong, hazards, metro, operate, texts
from testkit.paths import ROOT

RELEASED = "its emergency brake is released"


def believes_wheels_that_count_nothing(mocker):
    def reconsider(odometry, wheel, speed_mps, span_s, forces):
        if odometry._is_possible(speed_mps, span_s):
            wheel.believe()

    mocker.patch.object(Odometry, "_reconsider", reconsider)
    mocker.patch.object(Odometry, "is_locked", False)
    mocker.patch.object(Unseen, "step", return_value=0)
    mocker.patch.object(Position, "lose")


def takes_the_wheels_word_under_the_brake(mocker):
    mocker.patch.object(
        Sensing, "seems_to_stand", property(lambda own: own.works and not own.odometry.fastest_mps)
    )


TRUSTING = [believes_wheels_that_count_nothing, takes_the_wheels_word_under_the_brake]


@pytest.mark.proves("CB-13")
def test_odometers_that_both_stop_at_speed_hold_the_brake_until_the_train_stands(mocker):
    def rig_of():
        return load_scenario(ROOT / "tests/hil/cbtc/cases/locked-wheels.toml")

    rig = rig_of()
    rig.run()
    assert rig.result().passed
    assert (rig.value("train1.speed_kmh"), rig.result().metrics["emergency_brakes"]) == (0, 1)
    goes_wrong(mocker, rig_of, 62, TRUSTING, RELEASED)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("ramps")


@pytest.mark.proves("CB-13", "CB-14")
@settings(max_examples=16)
@given(st.integers(0, 2**32))
def test_wheels_that_lock_or_stick_at_any_speed_for_any_time_cause_no_hazard(folder, seed):
    """`benchmarks/cbtc.py` draws many more."""
    mishap = draw_mishap(Random(seed))
    assert suffer(folder, mishap)[1] == [], mishap


@pytest.mark.proves("CB-13")
@pytest.mark.parametrize("fault", ["locked-wheels", "dead-odometer"])
@pytest.mark.parametrize("percent", [0, -STEEPEST])
def test_at_80_kmh_on_the_level_and_on_the_steepest_fall(mocker, folder, fault, percent):
    mishap = Mishap(fault, 80, False, None, percent, "mto", None, 1)
    onset_kmh, found = suffer(folder, mishap)
    assert (onset_kmh, found) == (pytest.approx(80, abs=0.5), [])
    for removal in TRUSTING:
        removal(mocker)
    assert suffer(folder, mishap)[1] != []


@pytest.mark.proves("CB-13")
def test_wheels_that_lock_too_gradually_to_be_doubted_do_not_release_the_brake(mocker, folder):
    def rig_of():
        rig = ramp(folder, mode="atpr")
        rig.inject("stuck-effort", "train1")
        rig.inject("locked-wheels", "train1", over_s=5)
        rig.inject("weak-brake", "train1")
        return rig

    mocker.patch.object(Odometry, "_has_jumped", return_value=False)
    goes_wrong(mocker, rig_of, 18, [takes_the_wheels_word_under_the_brake], RELEASED)


@pytest.mark.proves("CB-14")
@pytest.mark.parametrize(
    ("mode", "block_m", "removal", "hazard"),
    [
        ("mto", 122, (Unseen, "step", 0), "it passes 117"),
        ("atpm", 150, (MasterController, "effort", Effort()), RELEASED),
    ],
)
def test_odometers_that_stick_at_rest_do_not_hide_a_start_towards_a_near_limit(
    mocker, folder, mode, block_m, removal, hazard
):
    def rig_of():
        rig = ramp(folder, -STEEPEST, mode, block_m)
        rig.inject("dead-odometer", "train1", wheels="both", at_s=8)
        return rig

    goes_wrong(mocker, rig_of, 32, [removal], hazard)


@pytest.mark.proves("CB-14")
def test_a_steady_slide_that_began_suddenly_stays_in_doubt(mocker, folder):
    def rig_of():
        rig = ramp(folder, block_m=540)
        rig.inject("steady-slide", "train1", percent=6, over_s=0.1, at_s=15)
        rig.inject("weak-brake", "train1")
        return rig

    goes_wrong(mocker, rig_of, 65, [(Wheel, "may_still_slip", False)], "it passes 535")


def driven_by_hand(folder):
    """In ATPR it needs neither a position nor an authority, so nothing else keeps the brake on."""
    rig = ramp(folder, mode="atpr")
    rig.run(20)
    assert true_kmh(rig) > 10
    return rig


@pytest.mark.proves("CB-13")
def test_a_unit_that_starts_cold_on_a_moving_train_keeps_the_brake_on(mocker, folder):
    def rig_of():
        rig = driven_by_hand(folder)
        rig.inject("locked-wheels", "train1")
        rig.inject("power-off", "train1-b")
        rig.inject("freeze", "train1-a", until_s=21.2)
        return rig

    rig = rig_of()
    rig.run(56)
    assert true_kmh(rig) > 0, "it goes on once the longest stop has passed"
    goes_wrong(mocker, rig_of, 30, [(Brake, "assume_worst", None)], RELEASED)


@pytest.mark.proves("CB-10", "CB-13")
def test_a_unit_that_takes_over_late_does_not_release_a_brake_that_has_applied(mocker, folder):
    def rig_of():
        rig = driven_by_hand(folder)
        rig.inject("late", "train1-b.partner_idle", delay_ms=600)
        rig.inject("power-off", "train1-a", at_s=21)
        return rig

    goes_wrong(mocker, rig_of, 26, [(Carborne, "_is_prompt", True)], RELEASED)


@pytest.mark.proves("CB-10", "CB-13")
@pytest.mark.parametrize("upset", ["changeover", "selector", "silence"])
def test_nothing_that_happens_during_a_slide_releases_the_brake(folder, upset):
    rig = ramp(folder)
    run_until(rig, lambda: true_kmh(rig) > 60)
    rig.inject("locked-wheels", "train1")
    rig.inject("stuck-effort", "train1", effort=-1, until_s=rig.now_s + 2)
    rig.run(rig.now_s + 5)
    assert "its wheels have stopped turning" in texts(rig, "protection-trip")[0]
    if upset == "changeover":
        assert operate(rig, "changeover", "train1").startswith("done")
    elif upset == "silence":
        rig.inject("dead-odometer", "train1", wheels="both", how="silent", until_s=rig.now_s + 1)
    rig.act("select", "train1", mode="atpr", at_s=rig.now_s + 2)
    assert run_until(rig, lambda: not true_kmh(rig))
    assert run_until(rig, lambda: true_kmh(rig), last_s=rig.now_s + 30), "it can be driven on"
    assert hazards(rig) == []


@pytest.mark.proves("CB-7", "CB-13")
def test_leaving_bypass_on_the_move_stops_the_train(folder):
    rig = ramp(folder, mode="bypass")
    rig.act("select", "train1", mode="atpr", at_s=20)
    rig.run(20)
    assert true_kmh(rig) > 10
    assert run_until(rig, lambda: not true_kmh(rig), last_s=30)
    assert run_until(rig, lambda: true_kmh(rig), last_s=36)
    assert hazards(rig) == []


@pytest.mark.proves("CB-13")
def test_a_changeover_that_is_ordered_at_speed_does_not_let_the_brake_lapse(mocker):
    def rig_of():
        rig = metro("s3-w", seed=3)
        rig.act("operate", "train1", text="changeover", at_s=45)
        return rig

    def skips_its_last_cycle(mocker):
        work = Carborne.work
        mocker.patch.object(
            Carborne, "work", lambda own, now: work(own, now) if own._standby.in_command else b""
        )

    goes_wrong(mocker, rig_of, 48, [skips_its_last_cycle], RELEASED)


@pytest.mark.proves("CB-13")
def test_a_turn_of_the_selector_through_bypass_does_not_end_the_wait(mocker, tmp_path):
    def rig_of():
        rig = ramp(tmp_path)
        run_until(rig, lambda: true_kmh(rig) > 60)
        rig.inject("dead-odometer", "train1", wheels="both")
        rig.inject("dead-odometer", "train1", wheels="both", how="silent", until_s=rig.now_s + 1)
        rig.act("select", "train1", mode="bypass", at_s=rig.now_s + 2)
        rig.act("select", "train1", mode="atpr", at_s=rig.now_s + 2.4)
        return rig

    goes_wrong(
        mocker, rig_of, 50, [(Brake, "bridge", lambda own, wheels_mps, _: own.apply(wheels_mps))], RELEASED
    )
