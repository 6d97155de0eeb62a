"""The whole unit with one axle counter, over real vital links to stand-in heads. Times are in ms."""

import json
from types import SimpleNamespace

import pytest

from lineside_firmware.blocks import VitalLink
from lineside_firmware.runtime import Context
from lineside_firmware.runtime.events import Event
from lineside_firmware.runtime.state import restore_state, save_state
from lineside_firmware.train_detection.interlocking import Demand, SectionReader
from lineside_firmware.train_detection.messages import Order, Role, link_id
from lineside_firmware.train_detection.signals import WHEELS
from lineside_firmware.train_detection.unit.controller import Unit
from lineside_hal.ports import MS, SECOND
from testkit.train_detection.unit_stand_ins import KEY, UNIT_ID, Port, Tape, railway, report

START = 100 * SECOND


class Output:
    def set(self, value):
        self.value = value


class Converter:
    """One channel's half of a head."""

    def __init__(self, number, channel, unit_port):
        self.plug, self.west_v, self.is_on, self.order = number, 2, True, Order()
        self._port, self._unit_port, self._blocks = Port(), unit_port, 0
        ends = {"own": link_id(Role.HEAD, number, channel), "peer": link_id(Role.UNIT, UNIT_ID, channel)}
        self._link = VitalLink(self._port, KEY, **ends, timeout_ns=500 * MS, now=START)

    def cycle(self, now):
        self._port.received = self._unit_port.send.take()
        for message in self._link.receive(now):
            self.order = Order.unpack(message.data)
        self._blocks += 1
        if self.is_on:
            levels_v = dict(zip(WHEELS, (self.west_v, 2), strict=True))
            self._link.send(report(self._blocks, self.plug, levels_v, self.order.test_v).pack(), now)
        self._unit_port.received = self._port.send.take()


class Board:
    """It cycles once for each block."""

    def __init__(self, channel="both", kept="", has_partner=True):
        params, self.now, self.log, self.wakes = (
            railway("axle-counter", channel=channel),
            START,
            Tape(),
            Tape(),
        )
        self.section = SimpleNamespace(state=Output(), kind=Output(), from_train=Output())
        heads = {
            name: SimpleNamespace(link_a=Port(), link_b=Port(), working=Output()) for name in params.heads
        }
        self.ports = SimpleNamespace(
            heads=heads,
            sections={"s1": self.section},
            partner=Port() if has_partner else None,
            key=KEY,
            bus=Port(),
            commands=SimpleNamespace(received=[], kept=kept, keep=Tape(), answer=Tape()),
            healthy=Output(),
        )
        self.converters = {
            name + each: Converter(params.heads[name].id, each, getattr(head, f"link_{each}"))
            for name, head in heads.items()
            for each in params.channels
        }
        self.unit = Unit(self.ports, params, Context(self.wakes, self.log))
        self.unit.start(START)

    def run(self, ms, *commands):
        """The commands come in the first cycle."""
        for _ in range(ms // 40):
            self.now += 40 * MS
            for converter in self.converters.values():
                converter.cycle(self.now)
            self.ports.commands.received, commands = commands, ()
            self.unit.step(self.now)
        return self

    def shown(self):
        working = [head.working.value for head in self.ports.heads.values()]
        return self.section.state.value, self.ports.healthy.value, working

    def facts(self, name):
        """The subject and the arguments of each event of that name."""
        events = (Event(0, "unit", *each) for each in self.log if each[0] == name)
        return [(each.subject, each.arguments) for each in events]

    def logged(self, prefix):
        return [each for each in self.log if each[0].startswith(prefix)]


def together(first, second, ms):
    for _ in range(ms // 40):
        for board, other in ((first, second), (second, first)):
            board.ports.partner.received = other.ports.partner.send.take()
            board.run(40)
    first.ports.partner.received = second.ports.partner.received = []


@pytest.mark.proves("TD-2", "TD-16")
def test_a_unit_goes_from_failed_to_disturbed_and_after_a_reset_to_clear():
    board = Board().run(40)
    assert (board.shown(), board.wakes) == (("failed", False, [False, False]), [START + 60 * MS])
    assert board.run(200).shown() == ("disturbed", False, [True, True])
    assert board.run(40, "reset s1").shown() == ("occupied", True, [True, True])
    assert board.run(1600).shown() == ("clear", True, [True, True])
    assert (board.section.kind.value, board.section.from_train.value) == ("axle-counter", 0)
    (reader := SectionReader(UNIT_ID, 101)).hear(board.ports.bus.send, board.now)
    assert reader.state(board.now) == "clear"
    board.converters["h1b"].west_v = 6.5
    assert board.run(40).shown() == ("occupied", True, [True, True])


@pytest.mark.proves("TD-2", "TD-4")
@pytest.mark.parametrize("channel", ["a", "b"])
def test_a_head_that_either_channel_finds_at_fault_is_not_working(channel):
    board = Board().run(200)
    board.converters[f"h2{channel}"].plug = 0
    assert board.run(40).shown() == ("failed", False, [True, False])


@pytest.mark.proves("TD-3")
def test_a_head_that_falls_silent_is_failed_within_500_ms_and_logged_with_its_channel():
    board = Board().run(200)
    board.converters["h1b"].is_on = False
    assert [board.run(ms).shown()[0] for ms in (240, 280)] == ["disturbed", "failed"]
    assert board.run(2280).logged("head") == [("head-failed", "h1, channel b: it is silent")]


def test_each_channel_logs_its_count_and_the_interlocking_under_its_own_name():
    board = Board()
    board.ports.bus.received = [Demand("east").frame(UNIT_ID, 101, 1)]
    assert [text[:9] for _, text in board.run(40).logged("interlocking")] == ["channel a", "channel b"]
    assert [text[:13] for _, text in board.logged("count")] == ["s1, channel a", "s1, channel b"]


@pytest.mark.proves("TD-2")
def test_a_section_is_not_shown_clear_if_one_channel_has_stopped_concluding():
    board = Board().run(200).run(1480, "reset s1")
    board.unit.channels[1].conclude = lambda *_: None
    assert board.run(120).shown()[0] == "occupied"
    assert board.unit.channels[0].statuses["s1"].state == "clear"


def test_a_train_s_message_is_shown_only_if_both_channels_have_it():
    board = Board().run(200).run(40, "reset s1")
    detectors = [channel.detectors["s1"] for channel in board.unit.channels]
    for messages, shown in (((77, 77), 77), ((77, 78), 0)):
        detectors[0].from_train, detectors[1].from_train = messages
        assert board.run(40).section.from_train.value == shown


def test_every_command_is_answered_and_all_but_questions_are_logged():
    board, done = (
        Board().run(40, "help", "status h1", "split s1", "defaults"),
        "every section is as the board file has it",
    )
    answers = board.ports.commands.answer
    assert answers[0][:2] == ("help", True)
    assert answers[1:] == [
        ("status h1", True, "h1: failed: it is silent"),
        ("split s1", False, "s1 is not merged"),
        ("defaults", True, done),
    ]
    assert board.logged("command") == [
        ("command-refused", "split s1: s1 is not merged"),
        ("command-done", f"defaults: {done}"),
    ]


@pytest.mark.proves("TD-21")
def test_a_change_of_kind_lasts_through_a_restart():
    (kept,) = Board().run(40, "kind s1 impulse").ports.commands.keep
    assert Board(kept=kept).run(40).section.kind.value == "impulse"


def test_a_damaged_record_fails_every_section_until_defaults():
    board = Board(kept="{").run(240)
    assert board.logged("arrangement") == [
        (
            "arrangement-lost",
            "the record of earlier commands cannot be used: it is damaged, or from a later release; "
            "every section is failed until the command: defaults",
        )
    ]
    assert board.facts("arrangement-lost") == [("", {"reason": "it is damaged, or from a later release"})]
    assert [board.shown()[0], board.run(40, "defaults").shown()[0]] == ["failed", "disturbed"]


@pytest.mark.proves("TD-2", "TD-3")
def test_channels_that_are_apart_need_each_other_within_250_ms():
    first, second = Board("a"), Board("b")
    together(first, second, 320)
    assert [board.shown() for board in (first, second)] == [("disturbed", False, [True, True])] * 2
    assert [first.run(ms).shown()[0] for ms in (40, 240)] == ["disturbed", "failed"]
    assert not first.logged("channels")


@pytest.mark.proves("TD-2")
def test_a_partner_s_silence_is_logged_after_3_s_and_so_is_its_return():
    first, second = Board("a"), Board("b")
    first.converters = second.converters = {}
    assert not first.run(3000).logged("channels")
    assert START + 3040 * MS in first.wakes
    silent = ("channels-disagree", "partner: the other channel is silent")
    assert [first.run(ms).logged("channels") for ms in (40, 80)] == [[silent]] * 2
    together(first, second, 400)
    assert first.logged("channels") == [silent, ("channels-agree", "partner: the other channel is heard")]
    assert first.facts("channels-disagree") == first.facts("channels-agree") == [("partner", {})]


def test_a_channel_with_no_port_to_its_partner_does_not_start():
    with pytest.raises(ValueError, match=r"^a link that these settings need has no port$"):
        Board("a", has_partner=False)


def test_a_command_in_capitals_is_refused():
    board = Board().run(40, "DEFAULTS")
    assert board.ports.commands.answer == [("DEFAULTS", False, "give it in lower case, as: defaults")]


def test_each_head_s_alarm_in_each_channel_has_a_subject_of_its_own_which_its_end_shares():
    board = Board()
    for name in ("h1a", "h1b", "h2a"):
        board.converters[name].is_on = False
    board.run(3040).converters["h1b"].is_on = True
    assert board.run(200).facts("head-failed") == [
        (f"{head}, channel {channel}", {"head": head, "channel": channel, "reason": "it is silent"})
        for head, channel in (("h1", "a"), ("h2", "a"), ("h1", "b"))
    ]
    assert board.facts("head-restored") == [("h1, channel b", {"head": "h1", "channel": "b"})]


def test_each_count_s_alarm_has_a_subject_of_its_own_which_its_end_shares():
    board = Board().run(200).run(40, "reset s1")
    facts = [(f"s1, channel {channel}", {"section": "s1", "channel": channel}) for channel in "ab"]
    assert board.facts("count-disturbed") == board.facts("count-restored") == facts


@pytest.mark.parametrize("command", ["reset s1", "kind s1 coded", "simulate s1 occupied"])
def test_a_restored_unit_has_the_detectors_that_it_had_and_runs_on_as_if_it_had_never_stopped(command):
    running, restored = (Board().run(200).run(800, command) for _ in range(2))
    saved = json.loads(json.dumps(save_state(restored.unit)))
    restored.unit.start(restored.now)
    for board in (running, restored):
        board.log.take()
    restore_state(restored.unit, saved)
    for board in (running, restored):
        board.run(1000, "status")
    assert (restored.log, restored.ports.bus.send) == (running.log, running.ports.bus.send)
    assert restored.ports.commands.answer == running.ports.commands.answer
    assert json.dumps(save_state(restored.unit)) == json.dumps(save_state(running.unit))
