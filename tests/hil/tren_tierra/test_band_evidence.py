"""Tren-Tierra's metrics and checks in a run that gave them nothing, and the plant's own telegrams."""

import pytest

from lineside_firmware.tren_tierra import messages
from lineside_firmware.tren_tierra.messages import Operation, ShortMessage, Status
from lineside_firmware.tren_tierra.telegram import Telegram
from lineside_hil.rig import Rig
from lineside_hil.systems.tren_tierra import standard


def test_a_train_that_never_calls_gives_no_times():
    rig = Rig("tren-tierra", band=[{"posts": 1, "train": [{"name": "t1", "km": 8}]}])
    rig.act("call", "t1", at_s=3)
    rig.run(2)
    for metric in ("longest_break_ms", "longest_disturbance_ms"):
        assert not rig.check("metric", metric=metric, max=300).passed
    assert rig.invariants()[0].detail == "nothing to judge: no train's signal reached a post"
    assert not rig.check("handover", train="t1", via=[1]).passed
    rig.run(5)
    metrics = rig.result().metrics
    assert (metrics["longest_break_ms"], metrics["longest_disturbance_ms"]) == (0, 0)


def test_an_empty_alarm_table_proves_nothing_until_every_post_has_been_asked():
    rig = Rig("tren-tierra", band=[{"posts": 2}])
    rig.run(10)
    assert rig.result().metrics["alarms"] is None
    rig.run(60)
    verdict = rig.check("alarm-table", expect=[])
    assert (verdict.passed, verdict.detail) == (
        False,
        "nothing to judge: the centre has not yet asked post 2",
    )
    rig.run(75)
    assert (rig.check("alarm-table", expect=[]).passed, rig.result().metrics["alarms"]) == (True, 0)
    rig.inject("power-off", "centre")
    rig.run(76)
    assert rig.result().metrics["alarms"] is None


@pytest.mark.proves("TT-7")
def test_the_plant_reads_the_telegrams_that_the_firmware_sends():
    supervising = {Operation.LOOP: 0, Operation.INTERROGATE: 1, Operation.DETAIL: 2, Operation.TEST_ACK: 4}
    for op in Operation:
        for post in range(64):
            read = standard.read_supervision(messages.to_frame(ShortMessage(op, post)))
            assert read == ((supervising[op], post) if op in supervising else None)
    replies = [messages.to_frame(Status(3, 9, frozenset(), 20, measured)) for measured in (True, False)]
    assert [(standard.is_reply(each), standard.read_supervision(each)) for each in replies] == [
        (True, None)
    ] * 2
    service = Telegram("300000", 0x08).to_frame()
    assert (standard.is_reply(service), standard.read_supervision(service)) == (False, None)
