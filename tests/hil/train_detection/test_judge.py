"""The judge excuses nothing that a controller cannot see, and says when it had nothing to judge."""

import json

import pytest

from lineside_firmware.train_detection.circuits import interface
from lineside_firmware.train_detection.interlocking import Status
from lineside_hal.ports import MS, from_s
from lineside_hil.systems.train_detection.bus import State
from lineside_hil.systems.train_detection.checks import Obstruction, judge
from lineside_hil.systems.train_detection.interlocking import Reading
from testkit.paths import ROOT
from testkit.train_detection.rigs import at, command, is_safe, line, train, wrong_side

pytestmark = pytest.mark.proves("TD-30")


def test_a_section_that_reads_clear_under_a_poor_shunt_fails_the_run(cli):
    ran = cli("sim", ROOT / "tests/hil/train_detection/cases/shunt05-nochecks.toml", "--json")
    failed = [check["detail"] for check in json.loads(ran.out)["checks"] if not check["passed"]]
    assert (ran.status, failed) == (1, ["s1 was obstructed from 3.48 s, but clear until 9.00 s"])


@pytest.mark.parametrize(
    ("kind", "fault", "keys"),
    [("impulse", "shunt", {"ohm": 1000}), ("axle-counter", "shunt", {}), ("axle-counter", "broken-rail", {})],
)
def test_what_a_section_cannot_see_still_obstructs_it(kind, fault, keys):
    rig = line(kind)
    rig.inject(fault, "s1", at_s=2.5, **keys)
    rig.run(3)
    assert (rig.value("s1.obstructed"), at(rig, 3), is_safe(rig)) == (True, "clear", False)


@pytest.mark.parametrize(("text", "failures"), [("status", 1), ("kind s1 coded", 0)])
def test_a_unit_gains_no_time_by_calling_a_section_coded_unless_it_was_told_to(text, failures, mocker):
    frame = Status.frame
    mocker.patch.object(Status, "frame", lambda status, *args: frame(status._replace(kind="coded"), *args))
    mocker.patch.object(interface, "HOLD", 700 * 8)
    rig = line("impulse")
    command(rig, text, at_s=0.1)
    rig.inject("shunt", "s1", at_s=4)
    rig.run(5.2)
    assert (at(rig, 4), wrong_side(rig)) == ("clear", failures)


def test_a_section_that_is_merged_with_a_coded_one_has_its_time():
    rig = line("coded", "jointless")
    rig.inject("power-off", "h2")
    command(rig, "merge s1 s2", at_s=3.2)
    rig.inject("shunt", "s2", at_s=7)
    rig.run(8.2)
    metrics = rig.result().metrics
    assert (metrics["obstructions_judged"], metrics["slowest_other_ms"]) == (1, None)
    assert is_safe(rig)


def test_a_run_with_no_obstruction_has_no_times_and_says_so():
    rig = line("impulse")
    rig.run(2.5)
    assert all(each.detail.startswith("nothing to judge") for each in rig.invariants()[:2])
    for metric in ("slowest_coded_ms", "slowest_other_ms"):
        assert not rig.check("metric", metric=metric, max=1000).passed


def test_an_obstruction_at_the_very_end_is_not_counted_as_judged():
    rig = line("impulse")
    rig.inject("shunt", "s1", ohm=1000, at_s=2.5)
    rig.run(2.7)
    metrics = rig.result().metrics
    assert (metrics["obstructions_judged"], metrics["slowest_other_ms"]) == (0, None)
    assert rig.invariants()[0].detail.endswith("1 too near the end of the run to judge")


def test_a_train_that_crosses_a_section_unseen_is_a_failure_however_quick_it_is():
    rig = line("coded", length_m=50, train=train(3.5, 400, shunt_ohm=100))
    rig.run(4.7)
    _, (entered_s, _), (left_s, _) = rig.history("s1.obstructed")
    assert (left_s - entered_s < 1, wrong_side(rig)) == (True, 1)


def judged(readings, *obstructions_s):
    """Each reading is a time, a state, and perhaps `True` for under test. The run lasts 20 s."""
    history = [Reading(from_s(at_s), State(state), "impulse", any(test)) for at_s, state, *test in readings]
    obstructions = [Obstruction(from_s(start), from_s(end)) for start, end in obstructions_s]
    return judge("s1", history, obstructions, False, from_s(20))


@pytest.mark.parametrize(("shown_s", "failures"), [(5.3, 0), (5.301, 1)])
def test_the_limit_is_exact(shown_s, failures):
    assert len(judged([(0, "clear"), (shown_s, "occupied")], (5, 9)).failures) == failures


def test_a_brief_shunt_may_go_unseen_but_not_one_that_keeps_coming_back():
    apart = judged([(0, "clear")], (5, 5.2), (7, 7.2))
    assert (apart.failures, apart.responses, apart.too_brief) == ([], [], 2)
    together = judged([(0, "clear")], (5, 5.2), (5.3, 5.5))
    assert together.failures == ["s1 was obstructed on and off from 5.00 s, but clear until 5.50 s"]


def test_a_brief_shunt_that_was_shown_must_be_followed_by_the_whole_wait():
    record = judged([(0, "clear"), (5.25, "occupied"), (5.5, "clear")], (5, 5.1))
    assert ([each.took_ns for each in record.responses], record.waits_ns) == ([250 * MS], [400 * MS])


def test_a_brief_shunt_does_not_explain_a_much_later_occupancy():
    assert judged([(0, "clear"), (9, "occupied")], (5, 5.1)).false_alarms == 1


def test_a_true_clear_state_is_judged_under_test_too():
    assert len(judged([(0, "clear"), (5.2, "clear", True), (5.4, "occupied", True)], (5, 9)).failures) == 1


@pytest.mark.proves("TD-23")
def test_a_simulated_clear_in_service_is_excused_only_just_after_a_test():
    after_a_test = [(0, "simulated-clear", True), (5, "simulated-clear"), (5.2, "occupied")]
    assert judged(after_a_test, (0, 20)).failures == []
    again = judged([*after_a_test, (9, "simulated-clear"), (9.1, "occupied")])
    assert again.failures == ["s1 was simulated clear in service at 9.00 s"]
