"""Checkpoints and events of format 1, in shapes that the released recordings happen not to hold."""

import pytest

from lineside_boards.recorder.format_1 import _Reader
from lineside_firmware.runtime.state import restore_state, save_state
from lineside_firmware.runtime.stored_forms import load_as
from lineside_firmware.tren_tierra import format_1
from lineside_firmware.tren_tierra.alarms import Alarm
from lineside_firmware.tren_tierra.centre.outgoing import Job
from lineside_firmware.tren_tierra.centre.settings import BandParams
from lineside_firmware.tren_tierra.centre.worklist import Worklist
from lineside_firmware.tren_tierra.messages import Missing, Operation, ShortMessage, Status
from lineside_firmware.tren_tierra.supervision.monitor import Monitor
from lineside_firmware.tren_tierra.supervision.settings import SupervisionParams
from testkit.controller_bench import Bench

PACKAGE = "lineside_firmware.tren_tierra"


def read(node):
    reader = _Reader()
    plain = reader.read(node, ())
    for change in reader.changes:
        change()
    return plain


def instance(path, **fields):
    return ["object", f"{PACKAGE}.{path}", fields]


def enum(path, value):
    return ["enum", f"{PACKAGE}.{path}", value]


def items(*nodes):
    return ["items", "builtins:tuple", list(nodes), None]


@pytest.mark.parametrize(
    ("recorded", "temperature"),
    [
        (0, 0),
        (1, 1),
        (enum("messages:Missing", 0), Missing.NOT_FITTED),
        (enum("messages:Missing", 1), Missing.UNKNOWN),
    ],
)
def test_a_missing_temperature_is_not_taken_for_a_low_one(recorded, temperature):
    node = instance("messages:Status", post=1, total=2, alarms=items(), temperature_c=recorded, looped=False)
    assert load_as(Status, read(node)) == Status(1, 2, frozenset(), temperature, has_measured_loop=False)


def test_a_queued_message_may_be_for_a_post():
    message = instance("messages:Short", op=enum("messages:Op", 5), post=3)
    node = instance("centre.outgoing:Job", message=message, tries=1, was_sent=True, expires=7)
    assert load_as(Job, read(node)) == Job(ShortMessage(Operation.REPEATER_ON, 3), 1, True, expires_at=7)


def test_an_order_still_waits_for_its_acknowledgement():
    orders = ["dict", [items(items("004512", enum("service:Down", 9)), None)]]
    worklist = Worklist(BandParams(total=1), None, None)
    restore_state(worklist, read(instance("centre.desk:Desk", _unacknowledged=orders)))
    assert list(worklist.lines()) == ["not acknowledged: emergency stop to 004512"]


@pytest.mark.parametrize(
    ("failed", "ports"), [("", []), ("emergency and alarm_in", ["emergency", "alarm_in"])]
)
@pytest.mark.parametrize("train", ["004512", None])
def test_a_mobile_does_not_report_again_what_it_had_reported(train, failed, ports):
    timers = dict.fromkeys(("_alarm", "_general", "_echo", "_too_long"))
    state = read(instance("mobile.radio:Mobile", _train=train, _failed=failed, _covered=True, **timers))
    assert (state["lacks_number"], state["failed_inputs"]) == (train is None, ports)


@pytest.mark.parametrize("post", [3, None])
def test_nor_does_a_post(post):
    state = read(instance("supervision.unit:SupervisionUnit", _post=post, _loop=None, _sent=None))
    assert state["lacks_number"] == (post is None)


def test_each_watch_of_an_extra_transceiver_keeps_its_own_timer_and_window(mocker):
    def watch(port, due, **closure):
        return items(0, port, ["function", closure], ["names", {"value": False, "due": due}])

    outside = ["names", {"outside": True}]
    watches = [watch("t_forward_w", 1, window=outside), watch("t_reflected_w", 2, match=outside)]
    watches += [watch("t_squelch_open", 3), watch("t_squelch_open", 4)]
    ports = mocker.Mock(transceivers={"t": mocker.Mock()})
    monitor = Monitor(ports, SupervisionParams(transceivers={"t": {}}), None)
    restore_state(monitor, read(instance("supervision.monitor:Monitor", _watches=items(*watches))))
    restored = [each for name, each in save_state(monitor)["watches"].items() if name.startswith("t_")]
    assert [each["debounce"]["due"] for each in restored] == [1, 2, 3, 4]
    assert [each["window"] for each in restored[:2]] == [{"outside": True}] * 2


def test_a_power_unit_in_the_middle_of_a_cut_keeps_it():
    timers = ("_mains", "_charged", "_charge_ends", "_flat", "_fit", "_pulse_ends", "_next_pulse")
    flags = {"_charging": True, "_connect": False, "_only_too_high": True, "_owes_a_cut": True}
    state = read(instance("power:PowerUnit", **flags, **dict.fromkeys(timers)))
    assert state["charger"]["charging"]
    load = {"should_connect": False, "cut_only_for_high_voltage": True, "cut_pulse_owed": True}
    assert load.items() <= state["load"].items()


def test_a_bare_sentence_gives_the_facts_that_the_same_event_carries_today():
    centre = Bench("central-post", {"bands": {"north": {"total": 1}, "south": {"total": 1}}}).at(70_000)
    post = Bench("supervision-unit", temperature_c=70).at(2000).at(2000, temperature_c=20).at(4000)
    raised = [*centre.logged("alarm"), *post.logged("alarm")]
    assert {Alarm.NO_ANSWER, Alarm.DOOR, Alarm.TEMPERATURE} <= {text.arguments["alarm"] for text in raised}
    (cleared,) = post.logged("alarm-cleared")
    for name, text in (*(("alarm", each) for each in raised), ("alarm-cleared", cleared)):
        old = format_1.SUBJECTS[name](str(text))
        facts = {key: value for key, value in text.arguments.items() if key != "port"}
        assert (old, old.subject, old.arguments) == (text, text.subject, facts)


def test_a_bare_sentence_names_no_band_if_its_centre_had_one_and_nothing_if_it_is_not_ours():
    with_facts = format_1.SUBJECTS["alarm"]
    old = with_facts("post 12: configuration alarm raised")
    assert (old.subject, old.arguments.get("band")) == ("post 12: configuration alarm", None)
    other = with_facts("the pump is dry")
    assert (other, other.subject, other.arguments) == ("the pump is dry", "", {})
