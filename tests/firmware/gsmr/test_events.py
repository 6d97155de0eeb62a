"""The facts that GSM-R's events carry besides their sentences."""

import pytest

from testkit.controller_bench import Bench


def logged(bench, *names):
    return [event for event in bench.world.trace.events if event.name in names]


@pytest.mark.proves("GR-5")
def test_each_repeaters_alarm_begins_and_ends_under_its_own_subject():
    bench = Bench("repeater-alarms", {"repeaters": ["r1", "r2"]}, master_unit_ok=1)
    bench.at(2000, r1_ok=1).at(5000)
    assert [(event.name, event.subject) for event in logged(bench, "site-alarm", "site-normal")] == [
        ("site-alarm", "r1"),
        ("site-alarm", "r2"),
        ("site-normal", "r1"),
    ]


def test_a_text_message_reaches_the_log_without_its_control_codes():
    bench = Bench("cab-radio").at(0)
    bench.board.put("modem", b'\r\n+CMT: "77",,"26/01/01,10:00:00+04",129,4,0,0,"+34",145,5\r\na\x1b[2J\r\n')
    (event,) = logged(bench.at(20), "text-received")
    assert (event.text, event.arguments) == ("text from 77: a [2J", {"sender": "77", "words": "a [2J"})
