"""An operator's commands, given to two real channels between stand-in heads."""

import math

import pytest

from lineside_firmware.train_detection.messages import Readings
from lineside_firmware.train_detection.unit.arrangement import Arrangement, Change, Merge, RefusedError
from lineside_firmware.train_detection.unit.commands import Operator
from lineside_hal.ports import MS
from track_parts import LoneChannel, Tape, railway

LINE = railway("coded", "fixed-current", "impulse", "coded")
COUNTERS = railway("axle-counter", "axle-counter")
FORMS = [
    "status [NAME]",
    "kind SECTION KIND",
    "merge SECTION SECTION",
    "split SECTION",
    "reset SECTION|HEAD",
    "simulate SECTION occupied|clear|off",
    "defaults",
]


class Desk:
    def __init__(self, unit=LINE, failed=(), kept=""):
        self.a, self.b = self.both = [LoneChannel(unit, name, is_arranged=False) for name in "ab"]
        self.unit, self.kept = unit, Tape()
        self.operator = Operator(unit, [lone.channel for lone in self.both], self.kept)
        for name in failed:
            self.b.heads[name].is_diagnosed = True
        if kept is not None:
            self.operator.resume(kept)

    def obey(self, command):
        return self.operator.obey(command, 1000 * MS)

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


def test_help_lists_the_commands_and_so_does_a_refusal():
    desk = Desk()
    assert desk.obey("help").splitlines() == FORMS
    for command in ("", "kind s1", "defaults now"):
        assert desk.refusal(command) == "the commands are: " + "; ".join(FORMS)
    assert not desk.kept


def test_an_unknown_word_is_refused_with_those_that_are_allowed():
    desk = Desk(COUNTERS)
    for form in ("kind {} coded", "merge {} s1", "merge s1 {}", "split {}", "reset {}", "simulate {} off"):
        assert desk.refusal(form.format("s9")) == "there is no section 's9'; allowed: s1, s2"
    assert desk.refusal("status s9") == "there is no name 's9'; allowed: s1, s2, h1, h2, h3"
    assert desk.refusal("simulate s1 on") == "there is no state 'on'; allowed: occupied, clear, off"
    assert desk.refusal("kind s1 dc").startswith("there is no kind 'dc'; allowed: coded, fixed-current, ")


def test_status_shows_each_section_and_then_each_head():
    desk = Desk(COUNTERS)
    desk.states()
    desk.a.heads["h1"].readings = Readings(24.06, 2.5, math.nan, 0.8, *[math.nan] * 4)
    desk.b.heads["h2"].fault = "it is silent"
    desk.a.channel.failed_elsewhere = {"h2", "h3"}
    assert desk.obey("status").splitlines() == [
        "s1: disturbed, axle-counter, it needs a reset",
        "s2: disturbed, axle-counter, it needs a reset",
        "h1: working, supply_v 24.1, reference_v 2.5, current_a 0.8",
        "h2: failed: it is silent",
        "h3: failed: the other channel has found a fault",
    ]
    assert (desk.obey("status h2"), desk.kept) == ("h2: failed: it is silent", [])


@pytest.mark.proves("TD-21")
def test_a_change_of_kind_is_made_in_both_channels_and_kept():
    desk = Desk(railway("coded", "coded"))
    assert desk.obey("kind s1 impulse") == "s1: impulse from now, and occupied until that is proved"
    assert desk.obey("kind s2 axle-counter") == "s2: axle-counter from now, and occupied until it is reset"
    assert desk.spans() == {"s1": "impulse", "s2": "axle-counter"}
    assert desk.record().changes["s1"] == Change(file_kind="coded", kind="impulse")
    assert Desk(desk.unit, kept=desk.kept[-1]).b.channel.detectors["s1"].span.kind == "impulse"


@pytest.mark.proves("TD-21")
def test_a_kind_that_needs_insulated_joints_is_refused_without_them():
    desk = Desk(railway("jointless", heads={"h2": {"jointless": True}}))
    assert (
        desk.refusal("kind s1 coded")
        == "s1 cannot be coded: that needs insulated joints, and h2 is jointless"
    )
    desk.obey("simulate s1 off")
    assert desk.spans() == {"s1": "jointless"}


@pytest.mark.proves("TD-22")
@pytest.mark.parametrize("command", ["merge s1 s2", "merge s2 s1"])
def test_neighbours_merge_across_a_failed_head_and_change_kind_together(command):
    desk = Desk(failed=["h2"])
    assert desk.obey(command) == "s1 and s2 are one coded section of 1000 m, without h2"
    assert desk.record().merges == [Merge(west="s1", east="s2", set=4)]
    assert desk.obey("kind s2 axle-counter").startswith("s1 and s2: axle-counter from now")
    assert desk.spans() == {"s1 s2": "axle-counter", "s3": "impulse", "s4": "coded"}
    assert desk.obey("status s2") == "s2: failed, merged with s1, axle-counter, it needs a reset"


@pytest.mark.proves("TD-22")
def test_a_head_that_only_the_partner_has_found_at_fault_may_be_merged_across():
    desk = Desk()
    desk.a.channel.failed_elsewhere = {"h2"}
    desk.obey("merge s1 s2")
    assert "s1 s2" in desk.spans()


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
    assert Desk(failed=failed).refusal(command) == refusal


@pytest.mark.proves("TD-22")
def test_a_section_merges_only_once():
    desk = Desk(failed=["h3"])
    desk.obey("merge s2 s3")
    assert [desk.refusal(each) for each in ("merge s1 s2", "merge s3 s4")] == [
        "s2 is already merged",
        "s3 is already merged",
    ]


@pytest.mark.proves("TD-22")
def test_a_merge_is_refused_if_no_set_is_left_for_it():
    desk = Desk(railway("coded", "coded", heads={"h1": {"beyond_set": 4}, "h3": {"beyond_set": 3}}), ["h2"])
    assert desk.refusal("merge s1 s2") == "every set that the merged section could use is a neighbour's"


@pytest.mark.proves("TD-22")
def test_a_split_undoes_one_merge_and_defaults_undoes_everything():
    desk = Desk(failed=["h2", "h4"])
    for command in ("merge s1 s2", "merge s3 s4", "kind s3 coded", "simulate s1 occupied"):
        desk.obey(command)
    assert desk.obey("split s2") == "s1 and s2 are two sections, each occupied until it is proved"
    assert desk.spans() == {"s1": "coded", "s2": "fixed-current", "s3 s4": "coded"}
    assert desk.obey("defaults") == "every section is as the board file has it"
    assert (desk.record(), len(desk.spans())) == (Arrangement(), 4)


@pytest.mark.proves("TD-16")
def test_a_count_is_reset_in_both_channels_or_in_neither():
    desk = Desk(COUNTERS)
    desk.a.cycle(1000)
    assert desk.refusal("reset s2") == "the wheel sensors at both ends must be working first"
    assert desk.states() == ["disturbed", "disturbed"]
    assert desk.obey("reset s2") == "the count of s2 is zero"
    assert desk.states() == ["disturbed", "occupied"]


@pytest.mark.proves("TD-4")
def test_a_reset_lets_a_head_with_a_failed_read_back_try_again():
    desk = Desk()
    desk.b.heads["h2"].condemned = "its read-back is wrong"
    assert desk.refusal("reset h1") == "h1 has no failed read-back, and other faults end by themselves"
    assert desk.obey("reset h2") == "h2 may send again"
    assert [lone.heads["h2"].condemned for lone in desk.both] == ["", ""]


@pytest.mark.proves("TD-23")
def test_clear_is_simulated_only_if_both_channels_hear_that_the_section_is_under_test():
    desk = Desk(COUNTERS)
    for lone in desk.both:
        assert desk.refusal("simulate s2 clear") == "the interlocking does not say that s2 is under test"
        lone.demand("s2", under_test=True)
        desk.states()
    assert desk.obey("simulate s2 clear") == "s2 shows simulated-clear"
    assert desk.obey("simulate s1 occupied") == "s1 shows simulated-occupied"
    assert desk.states() == ["simulated-occupied", "simulated-clear"]
    assert desk.obey("simulate s2 off") == "s2 shows its true state"
    assert (desk.states(), desk.record().simulated) == (
        ["simulated-occupied", "disturbed"],
        {"s1": "occupied"},
    )


def test_with_its_record_lost_a_unit_obeys_nothing_but_status_and_defaults():
    desk = Desk(COUNTERS, kept=None)
    with pytest.raises(RefusedError, match=r"^it is damaged, or from a later release$"):
        desk.operator.resume("{")
    for command in ("kind s1 coded", "reset s1"):
        assert desk.refusal(command) == "the record of earlier commands is lost; begin again with: defaults"
    assert desk.obey("status s1") == "s1: failed"
    desk.obey("defaults")
    assert desk.states() == ["disturbed"] * 2
