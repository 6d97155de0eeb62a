"""One channel's view of one head, over a stand-in link. Times are in ms from the unit's start."""

import math

import pytest

from lineside_firmware.blocks import Message
from lineside_firmware.train_detection.messages import Order, Role, link_id
from lineside_firmware.train_detection.signals import IDLE, Input, Signal
from lineside_firmware.train_detection.unit.head_monitor import HeadMonitor
from lineside_firmware.train_detection.unit.proof import Fault
from lineside_hal.ports import MS, SECOND
from testkit.train_detection.unit_stand_ins import READINGS, Link, Tape, reason_of, report

pytestmark = pytest.mark.proves("TD-4")

START = 100 * SECOND
SIGNALS = (Signal(101, "impulse", 2, True), IDLE)
BAD_GAIN = "on its west input, the 2 V test signal reads 1.00 V"


class MonitoredHead:
    def __init__(self, blocks=2):
        self.link, self.log, self.now, self.number = Link(), Tape(), START, 0
        self.monitor = HeadMonitor(5, self.link, self.log, START)
        for _ in range(blocks):
            self.hear()

    def at(self, ms, ns=0, rejected=()):
        """A cycle with no report. Return the fault's reason."""
        self.now, self.link.rejected = START + ms * MS + ns, list(rejected)
        self.monitor.listen(self.now)
        return reason_of(self.monitor.fault)

    def hear(self, after_ms=40, ns=0, follows=True, plug=5, data=None, **fields):
        """A cycle with the next report, which took 5 ms to come. Return the fault's reason."""
        self.number += 1
        data = data or report(self.number, plug, **fields).pack()
        self.now += after_ms * MS + ns
        self.link.coming(Message(data, self.now - 5 * MS, follows))
        self.monitor.listen(self.now)
        return reason_of(self.monitor.fault)

    def orders(self):
        self.monitor.send_order(self.now)
        sent = self.link.send.take()
        assert all(at == self.now for _, at in sent)
        return [Order.unpack(data) for data, _ in sent]


def test_a_head_is_silent_until_it_reports():
    monitor = MonitoredHead(0).monitor
    assert (monitor.fault, monitor.read_back_fault) == (Fault("it is silent"), None)
    assert (monitor.readings, monitor.blocks) == (None, [])
    assert monitor.has_failed is False


def test_a_sound_report_gives_a_block_with_only_the_inputs_that_are_proved():
    head = MonitoredHead()
    levels_v = {Input.WEST: 3, Input.EAST_WHEEL: 7}
    for proved in ({Input.WEST: 3}, levels_v):
        assert head.hear(levels_v=levels_v, signals=SIGNALS) is None
        (block,) = head.monitor.blocks
        assert block[:3] == (head.now - 5 * MS, True, SIGNALS)
        assert {each: row.mean() for each, row in block.samples.items()} == pytest.approx(proved, abs=0.01)
    assert head.monitor.readings[:2] == (24, 2.5)
    assert (head.at(200), head.monitor.blocks) == (None, [])


def test_a_block_after_a_loss_says_so_and_is_not_proved():
    head = MonitoredHead()
    assert head.hear(200, follows=False) is None
    assert head.monitor.blocks == [(head.now - 5 * MS, False, (IDLE, IDLE), {})]


def test_a_block_is_dated_earlier_if_the_head_is_behind_and_never_later():
    head = MonitoredHead(52)
    head.hear(10)
    assert head.monitor.blocks[0].at == head.now - 5 * MS
    head.hear(100)
    # It was 30 ms ahead, and is now 30 ms behind. Of those, 0.2 % of 10 ms and of 100 ms are forgiven.
    assert head.monitor.blocks[0].at == head.now - 5 * MS - (30_020_000 - 200_000)


@pytest.mark.proves("TD-3")
def test_a_head_is_silent_when_its_link_expires_and_that_ends_a_failed_read_back():
    head = MonitoredHead()
    head.monitor.read_back_fault = Fault("its read-back is wrong")
    assert (head.hear(), head.monitor.blocks[0].samples) == ("its read-back is wrong", {})
    assert [head.at(620, ns) for ns in (-1, 0)] == ["its read-back is wrong", "it is silent"]
    assert (head.monitor.read_back_fault, head.monitor.readings) == (None, None)
    assert head.hear(follows=False) is None


def test_a_fault_is_logged_once_from_3_s_after_the_start_and_so_is_its_end():
    head = MonitoredHead(0)
    head.at(3000, -1)
    assert (head.log, head.monitor.has_failed) == ([], False)
    head.at(3000)
    assert head.monitor.has_failed
    head.at(3020)
    assert head.log.take() == [("head-failed", "it is silent")]
    head.hear()
    head.hear()
    assert head.log == [("head-restored", "it passes its tests")]
    assert head.monitor.has_failed is False


@pytest.mark.proves("TD-1")
def test_a_head_with_the_wrong_plug_is_failed_while_it_has_it():
    head = MonitoredHead()
    assert [head.hear(plug=plug) for plug in (6, 0, 5)] == [
        "it is head 5, but it is plugged into the place of head 6",
        "it is head 5, but it is plugged into no track cable",
        None,
    ]


@pytest.mark.parametrize(
    ("name", "sound_v", "wrong_v", "allowed"),
    [
        ("supply", (20, 30), (19.99, 30.01, math.nan), "20 to 30"),
        ("reference", (2.451, 2.549), (2.44, 2.56, math.nan), "2.45 to 2.55"),
    ],
)
def test_a_head_is_failed_while_a_reading_is_out_of_range_or_missing(name, sound_v, wrong_v, allowed):
    head = MonitoredHead()
    for volts in (*wrong_v, *sound_v):
        fault = head.hear(readings=READINGS._replace(**{f"{name}_v": volts}))
        assert fault == (None if volts in sound_v else f"its {name} reads {volts:.2f} V; allowed: {allowed}")
        assert bool(head.monitor.blocks[0].samples) == (volts in sound_v)


def test_a_report_that_cannot_be_read_is_a_fault_and_a_lost_block():
    head = MonitoredHead()
    head.monitor.give_duty(SIGNALS, (Input.WEST,), True)
    assert (
        head.hear(data=b"junk") == "its report cannot be read: it has 4 bytes, which is too few for a report"
    )
    assert head.monitor.blocks == [(head.now - 5 * MS, False, SIGNALS, {})]


def test_one_bad_block_counts_for_nothing_and_three_in_a_row_fail_the_head():
    for sound_blocks in (0, 30):
        head = MonitoredHead(sound_blocks)
        for fault in (None, None, BAD_GAIN):
            assert (head.hear(steady_v=1), head.monitor.blocks[0].samples) == (fault, {})


@pytest.mark.parametrize(("good", "fault"), [(9, BAD_GAIN), (11, None)])
def test_ten_good_blocks_make_up_for_one_bad(good, fault):
    head = MonitoredHead()
    faults = [head.hear(steady_v=volts) for volts in [1, 1] + [2] * good + [1, 1]]
    assert faults == [None] * (good + 3) + [fault]


def test_a_converter_is_failed_until_5_s_after_its_last_bad_block():
    head = MonitoredHead()
    for _ in range(9):
        head.hear(steady_v=1)
    assert (head.hear(), head.monitor.blocks[0].samples) == (BAD_GAIN, {})
    assert [head.hear(4960, -1, follows=False), head.hear(0, 1)] == [BAD_GAIN, None]


def test_a_converter_is_failed_by_its_latest_fault():
    head = MonitoredHead()
    for _ in range(3):
        head.hear(steady_v=1)
    assert head.hear(0, steady_v=3) == BAD_GAIN.replace("1.00", "3.00")


def test_a_wrong_clock_fails_the_head_for_20_s_which_a_bad_converter_does_not_shorten():
    head, slow = MonitoredHead(), "its sample clock runs slow"
    assert [head.hear(ms) for ms in [200] + [40] * 9] == [None] * 9 + [slow]
    assert [head.hear(steady_v=1) for _ in range(4)] == [slow] * 4
    assert [head.hear(20_000 - 160, -1, follows=False), head.hear(0, 1)] == [slow, None]


@pytest.mark.proves("TD-1", "TD-3")
@pytest.mark.parametrize(
    ("reason", "logged", "fault"),
    [
        (
            "unauthentic",
            "it is corrupted, forged, or signed with another key",
            "its messages are corrupted, or signed with another key",
        ),
        (
            "misaddressed",
            "it is from another sender, or for another unit",
            "head 9, channel b answers, but not as ours",
        ),
        ("late", "it is late", "it is silent"),
    ],
)
def test_a_refused_message_is_logged_and_may_explain_a_silence_for_1_s(reason, logged, fault):
    head = MonitoredHead(0)
    head.link.stranger = link_id(Role.HEAD, 9, "b")
    assert head.at(0, rejected=[reason, "gap"]) == fault
    assert [head.at(1000, ns) for ns in (-1, 0)] == [fault, "it is silent"]
    assert head.log == [("message-rejected", f"a message is not trusted: {logged}")]


def test_refusals_are_logged_once_in_10_s_and_do_not_fail_a_head_that_is_heard():
    head, counts = MonitoredHead(), []
    head.link.expires_at = math.inf
    for ms, ns in ((100, 0), (10_100, -1), (10_100, 0)):
        assert head.at(ms, ns, ["unauthentic"]) is None
        counts.append(len(head.log))
    assert counts == [1, 1, 2]


def test_an_order_is_sent_at_the_start_and_then_every_200_ms():
    for blocks in (0, 1):
        head = MonitoredHead(blocks)
        assert head.orders() == [Order()]
        ms = 40 * blocks
        assert [(head.at(ms + 200, ns), head.orders())[1] for ns in (-1, 0, 1)] == [[], [Order()], []]


def test_a_head_that_comes_up_gets_its_order_at_once():
    head = MonitoredHead(0)
    head.orders()
    assert [(head.hear(), len(head.orders()))[1] for _ in range(2)] == [1, 0]
    head.at(579)
    head.orders()
    head.hear(1)
    assert head.orders() == [Order()]


def test_a_new_duty_or_test_level_is_ordered_at_once_and_keeps_the_other():
    head, inputs = MonitoredHead(), (Input.EAST, Input.WEST_READ_BACK)
    head.orders()
    for expected in ([Order(SIGNALS, inputs, 1, True)], []):
        head.monitor.give_duty(SIGNALS, inputs, True)
        assert head.orders() == expected
    while head.now < START + 2 * SECOND:
        head.orders()
        head.hear()
    assert head.orders() == [Order(SIGNALS, inputs, 3, True)]
    head.monitor.give_duty(SIGNALS, inputs, False)
    assert head.orders() == [Order(SIGNALS, inputs, 3, False)]
