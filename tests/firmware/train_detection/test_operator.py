"""An operator's commands, given to two real channels between stand-in heads."""

import math

import pytest

from lineside_firmware.runtime import RefusedError, read_command
from lineside_firmware.train_detection.messages import Readings
from lineside_firmware.train_detection.unit.arrangement import Arrangement, Change, Merge
from lineside_firmware.train_detection.unit.commands import OperatorCommands, require_exact_form
from lineside_firmware.train_detection.unit.proof import Fault
from lineside_hal.ports import MS
from testkit.train_detection.unit_stand_ins import LoneChannel, Tape, railway

LINE = railway("coded", "fixed-current", "impulse", "coded")
COUNTERS = railway("axle-counter", "axle-counter")
FORMS = [
    "status [NAME]",
    "kind SECTION coded|fixed-current|jointless|impulse|non-directional|axle-counter",
    "merge SECTION SECTION",
    "split SECTION",
    "reset SECTION|HEAD",
    "simulate SECTION occupied|clear|off",
    "defaults",
]


class TwoChannels:
    def __init__(self, unit=LINE, failed=(), kept=""):
        self.a, self.b = self.both = [LoneChannel(unit, name, is_arranged=False) for name in "ab"]
        self.unit, self.kept = unit, Tape()
        self.operator = OperatorCommands(unit, [lone.channel for lone in self.both], self.kept)
        for name in failed:
            self.b.heads[name].has_failed = True
        if kept is not None:
            self.operator.resume(kept)

    def obey(self, command):
        require_exact_form(request := read_command(command, self.operator))
        return request.obey(1000 * MS)

    def refusal(self, command):
        """Nothing may change."""
        before = len(self.kept), [dict(lone.channel.detectors) for lone in self.both]
        with pytest.raises(RefusedError) as refused:
            self.obey(command)
        assert (len(self.kept), [lone.channel.detectors for lone in self.both]) == before
        return str(refused.value)

    def states(self):
        first, second = (lone.cycle(1000) for lone in self.both)
        assert first == second
        return first

    def spans(self):
        """Each section's kind and members, which both channels and the record must agree on."""
        first, second = ({each.span for each in lone.channel.detectors.values()} for lone in self.both)
        assert first == second == set(self.record().spans(self.unit))
        return {" ".join(span.members): span.kind for span in first}

    def record(self):
        return Arrangement.load(self.kept[-1], self.unit)


def test_help_lists_the_commands_and_a_refusal_gives_the_right_form():
    board = TwoChannels()
    assert board.obey("help").splitlines() == FORMS
    assert board.refusal("").endswith("(there are status, kind, merge, split, reset, simulate, defaults)")
    assert board.refusal("kind s1") == f"give it as: {FORMS[1]}"
    assert board.refusal("defaults now") == "give it as: defaults"
    assert not board.kept


@pytest.mark.parametrize(
    ("command", "form"),
    [
        ("DEFAULTS", "defaults"),
        ("split S1", FORMS[3]),
        ("simulate s1 Occupied", FORMS[5]),
        ("help me", "help"),
    ],
)
def test_a_command_with_capitals_or_a_spare_word_is_refused(command, form):
    assert TwoChannels().refusal(command) == f"give it in lower case, as: {form}"


@pytest.mark.parametrize(
    ("command", "word", "allowed"),
    [
        ("kind h1 coded", "section 'h1'", "s1, s2"),
        ("merge s9 s1", "section 's9'", "s1, s2"),
        ("merge s1 s9", "neighbour 's9'", "s1, s2"),
        ("split s9", "section 's9'", "s1, s2"),
        ("simulate s9 off", "section 's9'", "s1, s2"),
        ("reset s9", "section or head 's9'", "s1, s2, h1, h2, h3"),
        ("status s9", "name 's9'", "s1, s2, h1, h2, h3"),
        ("simulate s1 on", "state 'on'", "occupied, clear, off"),
        (
            "kind s1 dc",
            "kind 'dc'",
            "coded, fixed-current, jointless, impulse, non-directional, axle-counter",
        ),
    ],
)
def test_an_unknown_word_is_refused_with_those_that_are_allowed(command, word, allowed):
    refusal = TwoChannels(COUNTERS).refusal(command)
    assert refusal.startswith(f"unknown {word}")
    assert refusal.endswith(f"(there are {allowed})")


def test_status_shows_each_section_and_then_each_head():
    board = TwoChannels(COUNTERS)
    board.states()
    board.a.heads["h1"].readings = Readings(24.06, 2.5, math.nan, 0.8, *[math.nan] * 4)
    board.b.heads["h2"].fault = Fault("it is silent")
    board.a.channel.failed_elsewhere = {"h2", "h3"}
    assert board.obey("status").splitlines() == [
        "s1: disturbed, axle-counter, it needs a reset",
        "s2: disturbed, axle-counter, it needs a reset",
        "h1: working, supply_v 24.1, reference_v 2.5, current_a 0.8",
        "h2: failed: it is silent",
        "h3: failed: the other channel has found a fault",
    ]
    assert (board.obey("status h2"), board.kept) == ("h2: failed: it is silent", [])


@pytest.mark.proves("TD-21")
def test_a_change_of_kind_is_made_in_both_channels_and_kept():
    board = TwoChannels(railway("coded", "coded"))
    assert board.obey("kind s1 impulse") == "s1: impulse from now, and occupied until that is proved"
    assert board.obey("kind s2 axle-counter") == "s2: axle-counter from now, and occupied until it is reset"
    assert board.spans() == {"s1": "impulse", "s2": "axle-counter"}
    assert board.record().changes["s1"] == Change(file_kind="coded", kind="impulse")
    assert TwoChannels(board.unit, kept=board.kept[-1]).b.channel.detectors["s1"].span.kind == "impulse"


@pytest.mark.proves("TD-21")
def test_a_kind_that_needs_insulated_joints_is_refused_without_them():
    board = TwoChannels(railway("jointless", heads={"h2": {"jointless": True}}))
    assert (
        board.refusal("kind s1 coded")
        == "s1 cannot be coded: that needs insulated joints, and h2 is jointless"
    )
    board.obey("simulate s1 off")
    assert board.spans() == {"s1": "jointless"}


@pytest.mark.proves("TD-22")
@pytest.mark.parametrize("command", ["merge s1 s2", "merge s2 s1"])
def test_neighbours_merge_across_a_failed_head_and_change_kind_together(command):
    board = TwoChannels(failed=["h2"])
    assert board.obey(command) == "s1 and s2 are one coded section of 1000 m, without h2"
    assert board.record().merges == [Merge(west="s1", east="s2", set=4)]
    assert board.obey("kind s2 axle-counter").startswith("s1 and s2: axle-counter from now")
    assert board.spans() == {"s1 s2": "axle-counter", "s3": "impulse", "s4": "coded"}
    assert board.obey("status s2") == "s2: failed, merged with s1, axle-counter, it needs a reset"


@pytest.mark.proves("TD-22")
def test_a_head_that_only_the_partner_has_found_at_fault_may_be_merged_across():
    board = TwoChannels()
    board.a.channel.failed_elsewhere = {"h2"}
    board.obey("merge s1 s2")
    assert "s1 s2" in board.spans()


@pytest.mark.proves("TD-22")
@pytest.mark.parametrize(
    ("failed", "command", "refusal"),
    [
        (["h2", "h3"], "merge s1 s3", "s1 and s3 are not neighbours"),
        (["h2"], "merge s1 s1", "s1 and s1 are not neighbours"),
        ([], "merge s1 s2", "h2, the head between them, passes its tests; so what it hears may be a train"),
        (["h1", "h2"], "merge s1 s2", "h1 has failed too, and the merged section would need it"),
        (["h2", "h3"], "merge s1 s2", "h3 has failed too, and the merged section would need it"),
        ([], "split s1", "s1 is not merged"),
    ],
)
def test_a_merge_needs_neighbours_with_a_failed_head_between_two_sound_ones(failed, command, refusal):
    assert TwoChannels(failed=failed).refusal(command) == refusal


@pytest.mark.proves("TD-22")
def test_a_section_merges_only_once():
    board = TwoChannels(failed=["h3"])
    board.obey("merge s2 s3")
    assert [board.refusal(each) for each in ("merge s1 s2", "merge s3 s4")] == [
        "s2 is already merged",
        "s3 is already merged",
    ]


@pytest.mark.proves("TD-22")
def test_a_merge_is_refused_if_no_set_is_left_for_it():
    board = TwoChannels(
        railway("coded", "coded", heads={"h1": {"beyond_set": 4}, "h3": {"beyond_set": 3}}), ["h2"]
    )
    assert board.refusal("merge s1 s2") == "every set that the merged section could use is a neighbour's"


@pytest.mark.proves("TD-22")
def test_a_split_undoes_one_merge_and_defaults_undoes_everything():
    board = TwoChannels(failed=["h2", "h4"])
    for command in ("merge s1 s2", "merge s3 s4", "kind s3 coded", "simulate s1 occupied"):
        board.obey(command)
    assert board.obey("split s2") == "s1 and s2 are two sections, each occupied until it is proved"
    assert board.spans() == {"s1": "coded", "s2": "fixed-current", "s3 s4": "coded"}
    assert board.obey("defaults") == "every section is as the board file has it"
    assert (board.record(), len(board.spans())) == (Arrangement(), 4)


@pytest.mark.proves("TD-16")
def test_a_count_is_reset_in_both_channels_or_in_neither():
    board = TwoChannels(COUNTERS)
    board.a.cycle(1000)
    assert board.refusal("reset s2") == "the wheel sensors at both ends must be working first"
    assert board.states() == ["disturbed", "disturbed"]
    assert board.obey("reset s2") == "the count of s2 is zero"
    assert board.states() == ["disturbed", "occupied"]


@pytest.mark.proves("TD-4")
def test_a_reset_lets_a_head_with_a_failed_read_back_try_again():
    board = TwoChannels()
    board.b.heads["h2"].read_back_fault = Fault("its read-back is wrong")
    assert board.refusal("reset h1") == "h1 has no failed read-back, and other faults end by themselves"
    assert board.obey("reset h2") == "h2 may send again"
    assert [lone.heads["h2"].read_back_fault for lone in board.both] == [None, None]


@pytest.mark.proves("TD-23")
def test_clear_is_simulated_only_if_both_channels_hear_that_the_section_is_under_test():
    board = TwoChannels(COUNTERS)
    for lone in board.both:
        assert board.refusal("simulate s2 clear") == "the interlocking does not say that s2 is under test"
        lone.demand("s2", under_test=True)
        board.states()
    assert board.obey("simulate s2 clear") == "s2 shows simulated-clear"
    assert board.obey("simulate s1 occupied") == "s1 shows simulated-occupied"
    assert board.states() == ["simulated-occupied", "simulated-clear"]
    assert board.obey("simulate s2 off") == "s2 shows its true state"
    assert (board.states(), board.record().simulated) == (
        ["simulated-occupied", "disturbed"],
        {"s1": "occupied"},
    )


def test_with_its_record_lost_a_unit_obeys_nothing_but_status_and_defaults():
    board = TwoChannels(COUNTERS, kept=None)
    with pytest.raises(RefusedError, match=r"^it is damaged, or from a later release$"):
        board.operator.resume("{")
    for command in ("kind s1 coded", "reset s1"):
        assert board.refusal(command) == "the record of earlier commands is lost; begin again with: defaults"
    assert board.obey("status s1") == "s1: failed"
    board.obey("defaults")
    assert board.states() == ["disturbed"] * 2
