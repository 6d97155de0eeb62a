"""A run that proved nothing does not pass: metrics with no samples, and a train that only stands."""

import json

import pytest

from lineside_firmware.autopilot.cml import limit
from lineside_firmware.autopilot.departure import DepartureLogic
from lineside_firmware.autopilot.dynamic_safety import by_count, by_time
from lineside_firmware.autopilot.regulation import Regulation
from lineside_hal.ports import MS
from lineside_hil.rig import Rig
from lineside_hil.systems.autopilot.hazards import SPEED
from lineside_hil.systems.autopilot.progress import PROGRESS
from testkit.autopilot.rigs import after_step, hazards, straight
from testkit.paths import ROOT

LINE = {
    "length_m": 900,
    "station": [{"name": "A", "at_m": 200, "dwell_s": 5}, {"name": "B", "at_m": 800}],
    "signal": [{"name": "S1", "at_m": 420}],
}


def failures(rig):
    return {check.name: check.detail for check in rig.result().checks if not check.passed}


def test_a_pilot_that_is_off_has_no_stopping_error_to_pass_on(cli):
    ran = cli("sim", str(ROOT / "tests/hil/autopilot/cases/pilot-off.toml"), "--json")
    result = json.loads(ran.out)
    failed = [
        (check["name"], "no samples" in check["detail"]) for check in result["checks"] if not check["passed"]
    ]
    assert (ran.status, failed) == (1, [("worst_stop_error_m is at most 0.3", True)])
    assert [name for name, value in result["metrics"].items() if value is None] == [
        "worst_stop_error_m",
        "worst_jerk_mps3",
        "worst_stop_jolt_mps2",
        "worst_overspeed_kmh",
    ]


def test_jerk_has_no_value_in_a_manual_mode_and_nor_has_a_stop_before_the_first():
    rig = straight("cmc")
    rig.run(15)
    metrics = rig.result().metrics
    assert (metrics["worst_jerk_mps3"], metrics["worst_stop_error_m"]) == (None, None)
    assert metrics["worst_overspeed_kmh"] == 0


@pytest.mark.parametrize(("mode", "passed"), [("off", False), ("pa", True)])
def test_making_no_stop_counts_only_for_a_train_that_moved(mode, passed):
    rig = straight(mode)
    rig.run(12)
    assert rig.check("stops", expect=[]).passed == passed
    assert not rig.check("stops-short", danger_m=2000).passed


@pytest.mark.parametrize("mode", ["pa", "cml"])
def test_the_plant_has_its_own_trip_speeds(mode, mocker):
    mocker.patch.object(limit, "VM_KMH", 60)
    mocker.patch.multiple(by_time, THRESHOLD_NS=150 * MS)
    mocker.patch.dict(by_count.SD1_TICKS, {False: 120})
    rig = Rig(
        "autopilot",
        line=LINE | {"length_m": 1500, "max_kmh": 30 if mode == "pa" else 75, "signal": []},
        mode=mode,
    )
    rig.inject("stuck-traction", "train", at_s=9)
    rig.run(30)
    assert hazards(rig) == [SPEED]


def never_departs(mocker):
    after_step(mocker, DepartureLogic, lambda self: self.ports.adp.set(False))


def stalls(rig, until_s):
    rig.run(until_s)
    assert hazards(rig) == []
    return failures(rig).get(PROGRESS)


def test_a_train_that_never_leaves_fails_a_minute_after_its_dwell(mocker):
    never_departs(mocker)
    rig = Rig("autopilot", line=LINE)
    assert (stalls(rig, 64), stalls(rig, 66)) == (None, "it stood at 200.0 m from 0.0 s")


@pytest.mark.parametrize(
    ("give", "cause", "keys"),
    [
        (Rig.act, ("dbo", "train"), {}),
        (Rig.act, ("set", "safety.doors_closed"), {"value": False}),
        (Rig.inject, ("power-off", "safety"), {}),
    ],
    ids=["dbo", "held input", "fault"],
)
def test_a_cause_explains_a_stand_at_a_station_only_while_it_lasts(give, cause, keys, mocker):
    never_departs(mocker)
    rig = Rig("autopilot", line=LINE)
    give(rig, *cause, **keys, until_s=10)
    assert (stalls(rig, 74), stalls(rig, 76)) == (None, "it stood at 200.0 m from 9.9 s")


def test_a_restart_or_a_signal_further_on_does_not_explain_a_stand(mocker):
    never_departs(mocker)
    rig = Rig("autopilot", line="six-stations")
    rig.inject("restart", "cml", at_s=1)
    rig.act("stop-signal", "S1")
    assert stalls(rig, 72)


def test_a_signal_explains_a_stand_until_it_clears(mocker):
    rig = Rig("autopilot", line=LINE)
    rig.act("stop-signal", "S1", until_s=120)
    assert not stalls(rig, 119)
    never_departs(mocker)
    assert stalls(rig, 181).endswith("from 119.9 s")


def test_a_fault_that_has_ended_explains_a_train_that_it_stranded():
    rig = Rig("autopilot", line=LINE)
    rig.inject("carrier-lost", "carpet", at_s=15, until_s=16)
    assert not stalls(rig, 90)


def test_a_train_that_is_placed_where_it_cannot_start_has_no_excuse():
    assert stalls(Rig("autopilot", line=LINE, start_m=300), 61)


def test_a_train_may_stand_at_the_end_of_the_line():
    rig = Rig(
        "autopilot", line=LINE | {"signal": [], "station": [LINE["station"][0], {"name": "B", "at_m": 400}]}
    )
    assert not stalls(rig, 130)
    assert rig.value("train.position_m") == pytest.approx(400, abs=0.5)


@pytest.mark.parametrize(
    ("duration_s", "until_s"), [(30, 20), (900, None)], ids=["no headway", "never released"]
)
def test_regulation_has_no_recovery_without_a_headway_after_the_release(duration_s, until_s):
    rig = Rig("regulation", duration_s=duration_s)
    rig.inject("hold-train", "train1", at_s=1, until_s=until_s)
    rig.run()
    assert (set(rig.result().metrics.values()), failures(rig)) == ({None}, {})


def test_a_regulator_that_holds_a_train_for_no_cause_fails_the_run(mocker):
    after_step(mocker, Regulation, lambda self: self.ports.stations["s2"].dbo.set(True))
    rig = Rig("regulation", duration_s=600)
    rig.run()
    assert list(failures(rig)) == ["no train stands 300 s past its dwell without a fault or an order"]


def test_doors_that_were_opened_in_a_lower_mode_have_their_time_to_close():
    rig = Rig("autopilot", mode="clt2", line="test-track")
    rig.inject("misbehaves", "driver", habit="opens-doors")
    rig.act("select-mode", "driver", mode="cmc", at_s=10)
    rig.run(20)
    assert [doors for _, doors in rig.history("train.doors")][-2:] == ["both", "right"]
    assert [each.detail for each in rig.invariants() if not each.passed] == []
