"""One channel of a unit, between stand-in heads, and its link to the other. Times are in ms."""

import math

import pytest

from lineside_firmware.blocks import Message
from lineside_firmware.train_detection.interlocking import State, Status
from lineside_firmware.train_detection.signals import IDLE, WHEELS, Input, Signal
from lineside_firmware.train_detection.unit.arrangement import Arrangement, Change, Merge
from lineside_firmware.train_detection.unit.findings import Findings
from lineside_firmware.train_detection.unit.partner import Partner
from lineside_firmware.train_detection.unit.proof import Fault
from lineside_hal.ports import MS
from testkit.train_detection.unit_stand_ins import Link, LoneChannel, Tape, railway

pytestmark = pytest.mark.proves("TD-2")

COUNTERS = railway(*["axle-counter"] * 3)
CODED = railway(*[{"kind": "coded", "codes": 9}] * 2, direction="west")
JOINTLESS = railway("jointless", "jointless")
MERGED = Arrangement(merges=[Merge(west="s1", east="s2", set=4)])
UNUSED = ((IDLE, IDLE), (Input.WEST,), False)
OWN = Findings(b"rail", [State.CLEAR, State.SIMULATED_CLEAR], [b"ab", b"cd"], [True, False, False])


def cleared(arrangement=None):
    """Three axle counters, which are clear at 1500 ms."""
    lone = LoneChannel(COUNTERS)
    lone.channel.arrange(arrangement or Arrangement())
    for detector in lone.channel.detectors.values():
        detector.reset()
    lone.cycle(0)
    assert lone.cycle(1500) == ["clear"] * 3
    lone.log.take()
    return lone


def finds(state):
    """The other channel finds s2 so."""
    return lambda own: own._replace(states=[own.states[0], state, own.states[2]])


def test_every_section_is_failed_and_no_head_sends_until_the_channel_is_arranged():
    lone = LoneChannel(COUNTERS, is_arranged=False)
    assert lone.cycle(0) == ["failed"] * 3
    assert lone.told["s1"] == Status(State.FAILED)
    assert {head.duty for head in lone.heads.values()} <= {None, UNUSED}
    assert lone.findings.unpack_matching(lone.findings.pack()) == lone.findings


def test_a_section_s_status_is_failed_from_an_arrangement_until_the_next_cycle():
    lone = cleared()
    lone.channel.arrange(MERGED)
    assert list(lone.channel.statuses.values()) == [
        Status(State.FAILED, 0, "axle-counter", merged) for merged in (True, True, False)
    ]


def test_a_detector_s_events_name_its_section_and_channel():
    lone = LoneChannel(COUNTERS, "b", is_arranged=False)
    lone.channel.arrange(MERGED)
    texts = [f"{name}, channel b: nothing has been counted yet" for name in ("s1", "s3")]
    assert sorted(lone.log) == [("count-disturbed", text) for text in texts]


@pytest.mark.parametrize(
    ("arrangement", "raised"),
    [
        (Arrangement(changes={"s2": Change(file_kind="axle-counter", kind="coded")}), []),
        (MERGED, [("count-disturbed", "s1, channel a: nothing has been counted yet")]),
    ],
)
def test_a_disturbed_counter_s_alarm_ends_when_the_counter_goes_out_of_use(arrangement, raised):
    disturbed, sound = LoneChannel(COUNTERS), cleared()
    disturbed.log.take()
    for lone in (disturbed, sound):
        lone.channel.arrange(arrangement)
    ended = ("count-restored", "s2, channel a: its axle counter is no longer in use")
    assert (disturbed.log, sound.log) == ([ended, *raised], raised)


def test_clear_is_promised_for_as_long_as_the_detector_has_proved_it():
    assert cleared().told["s2"] == Status(State.CLEAR, 270 * MS, "axle-counter")


@pytest.mark.parametrize(
    ("theirs", "state"),
    [
        (State.OCCUPIED, "occupied"),
        (State.SIMULATED_CLEAR, "occupied"),
        (State.DISTURBED, "disturbed"),
        (State.FAILED, "failed"),
    ],
)
def test_a_difference_reads_as_occupied_unless_the_other_channel_has_a_trouble(theirs, state):
    lone = cleared()
    assert lone.cycle(1520, finds(theirs)) == ["clear", state, "clear"]
    assert lone.told["s2"].valid_ns == 0


def test_a_channel_s_own_trouble_stands_and_failed_is_the_worse():
    lone = LoneChannel(COUNTERS)
    assert lone.cycle(0, finds(State.CLEAR))[1] == "disturbed"
    assert lone.cycle(20, finds(State.FAILED))[1] == "failed"


def test_with_no_other_channel_every_section_is_failed_and_every_head_stands_aside():
    lone = cleared()
    assert lone.cycle(1520, lambda own: None) == ["failed"] * 3
    assert {head.duty for head in lone.heads.values()} == {UNUSED}
    assert lone.channel.failed_elsewhere == set()


def test_a_difference_is_logged_once_it_has_lasted_5_s_and_so_is_its_end():
    lone, logged = cleared(), []
    lone.channel.detectors["s2"].state = lambda now: State.CLEAR
    for ms in (1600, 6599, 6600, 6620):
        lone.cycle(ms, finds(State.FAILED))
        logged += [(ms, *each) for each in lone.log.take()]
    assert logged == [
        (6600, "channels-disagree", "s2, channel a: it is clear, but the other channel finds it failed")
    ]
    lone.cycle(6640)
    lone.cycle(6660)
    assert lone.log == [("channels-agree", "s2, channel a: both channels find it clear")]


@pytest.mark.proves("TD-21", "TD-23")
@pytest.mark.parametrize(
    "arrangement",
    [
        Arrangement(changes={"s2": Change(file_kind="axle-counter", kind="coded")}),
        Arrangement(simulated={"s2": "clear"}),
    ],
)
def test_a_section_is_occupied_while_the_channels_have_had_different_commands(arrangement):
    lone, other = cleared(), LoneChannel(COUNTERS, "b")
    other.channel.arrange(arrangement)
    other.cycle(0)
    assert lone.cycle(1520, lambda own: own._replace(span_digests=other.findings.span_digests)) == [
        "clear",
        "occupied",
        "clear",
    ]
    lone.cycle(6520, lambda own: own._replace(span_digests=other.findings.span_digests))
    assert lone.log == [
        ("channels-disagree", "s2, channel a: the channels have not been given the same commands")
    ]


def test_channels_read_each_other_only_if_their_board_files_have_the_same_railway():
    def findings(unit):
        (lone := LoneChannel(unit)).cycle(0)
        return lone.findings

    own = findings(railway("coded"))
    assert own.unpack_matching(findings(railway("coded", channel="b")).pack()) == own
    for other in (
        railway("impulse"),
        railway("coded", direction="west"),
        railway("coded", heads={"h1": {"id": 9}}),
    ):
        assert own.unpack_matching(findings(other).pack()) is None


@pytest.mark.proves("TD-4")
def test_a_head_that_either_channel_finds_at_fault_fails_the_sections_on_both_its_sides():
    lone = cleared()
    lone.heads["h2"].fault = Fault("it is silent")
    assert lone.cycle(1520) == ["failed", "failed", "clear"]
    assert lone.findings.failed_heads == [False, True, False, False]
    lone.heads["h2"].fault = None
    for ms in (1540, 1560):
        states = lone.cycle(ms, lambda own: own._replace(failed_heads=[False, False, False, True]))
    assert (states, lone.channel.failed_elsewhere) == (["clear", "clear", "failed"], {"h4"})


def test_each_head_is_given_the_duties_of_both_its_sections():
    lone = LoneChannel(railway("impulse", "axle-counter"))
    lone.cycle(20)
    silent, counter = Signal(101, "impulse", 1), Signal(102, "axle-counter", 2)
    assert [head.duty for head in lone.heads.values()] == [
        ((IDLE, silent), (Input.EAST,), True),
        ((silent._replace(sends=True), counter), (Input.WEST_READ_BACK, *WHEELS), True),
        ((counter, IDLE), WHEELS, True),
    ]
    assert [head.send_order for head in lone.heads.values()] == [[20 * MS]] * 3
    lone.heads["h1"].fault = Fault("it is silent")
    lone.cycle(40)
    assert lone.heads["h2"].duty[0] == (silent, counter)


@pytest.mark.proves("TD-22")
def test_a_merged_pair_is_one_section_and_the_head_inside_it_stands_aside():
    lone = cleared(MERGED)
    lone.heads["h2"].fault = Fault("it is silent")
    assert lone.cycle(1520) == ["clear"] * 3
    assert [status.merged for status in lone.told.values()] == [True, True, False]
    assert lone.heads["h2"].duty == UNUSED


@pytest.mark.proves("TD-21")
def test_only_a_section_that_has_changed_has_to_be_proved_again():
    lone = cleared()
    lone.channel.arrange(Arrangement(changes={"s2": Change(file_kind="axle-counter", kind="impulse")}))
    assert lone.cycle(1520) == ["clear", "occupied", "clear"]
    assert lone.told["s2"].kind == "impulse"


@pytest.mark.proves("TD-22")
@pytest.mark.parametrize(
    ("unit", "first", "second", "sent"),
    [
        (CODED, ("east", "270*", 0), ("east", "270*", 0), ("h3", "270*", 0)),
        (CODED, ("east", "120", 0), ("east", "75", 0), ("h3", "75", 0)),
        (CODED, ("west", "none", 0), ("west", "270", 0), ("h1", "none", 0)),
        (CODED, ("east", "270", 0), ("west", "270", 0), ("h1", "none", 0)),
        (JOINTLESS, ("west", "75", 5), ("east", "75", 5), ("h3", "none", 0)),
        (JOINTLESS, ("east", "75", 5), ("east", "120", 5), ("h3", "none", 5)),
        (JOINTLESS, ("east", "75", 5), ("east", "75", 6), ("h3", "none", 0)),
    ],
)
def test_a_merged_pair_gets_the_more_restrictive_code_and_nothing_that_conflicts(unit, first, second, sent):
    lone = LoneChannel(unit)
    lone.channel.arrange(MERGED)
    for name, (direction, code, message) in (("s1", first), ("s2", second)):
        lone.demand(name, direction, code=code, message=message)
    lone.cycle(0)
    signals = [(name, signal) for name, head in lone.heads.items() for signal in head.duty[0]]
    assert [(name, each.code, each.message) for name, each in signals if each.sends] == [sent]


@pytest.mark.proves("TD-13")
def test_a_train_s_message_is_passed_on_as_soon_as_it_changes():
    lone = LoneChannel(JOINTLESS)
    lone.cycle(0)
    detector = lone.channel.detectors["s2"]
    detector.step, detector.from_train = lambda *_: None, 77
    lone.cycle(20)
    assert [status.from_train for status in lone.told.values()] == [0, 77]


@pytest.mark.proves("TD-23")
def test_a_simulated_clear_is_sent_only_under_test_and_holds_for_500_ms():
    lone = cleared()
    lone.channel.arrange(Arrangement(simulated={"s1": "occupied", "s2": "clear"}))
    lone.demand("s1", under_test=True)
    assert lone.cycle(1520) == ["simulated-occupied", "simulated-occupied", "clear"]
    lone.demand("s2", under_test=True)
    assert lone.cycle(1540) == ["simulated-occupied", "simulated-clear", "clear"]
    assert [status.valid_ns for status in lone.told.values()][:2] == [0, 500 * MS]


def test_findings_are_the_layout_and_then_the_states_spans_and_failed_heads():
    data = b"rail\x01\x05abcd\x01\x00\x00"
    assert (OWN.pack(), OWN.unpack_matching(data)) == (data, OWN)
    assert [OWN.unpack_matching(each) for each in (data[:-1], data + b"\0", data.replace(b"\5", b"\6"))] == [
        None
    ] * 3


def test_the_digests_are_those_that_a_released_channel_sends():
    """They are made from `repr`, so renaming a class or a field would change them."""
    lone = LoneChannel(COUNTERS)
    lone.channel.arrange(MERGED.replace(simulated={"s3": "occupied"}))
    lone.cycle(0)
    assert lone.findings.layout_digest.hex() == "c81a71ba"
    assert [each.hex() for each in lone.findings.span_digests] == ["fd8f", "fd8f", "fbe0"]


def test_findings_go_to_the_partner_at_each_change_and_every_60_ms():
    partner, changed = Partner(link := Link(), Tape(), Tape()), OWN._replace(failed_heads=[False] * 3)
    for now, own in (
        (0, OWN),
        (20 * MS, OWN),
        (40 * MS, changed),
        (100 * MS - 1, changed),
        (100 * MS, changed),
    ):
        partner.exchange(own, now)
    assert link.send == [(OWN.pack(), 0), (changed.pack(), 40 * MS), (changed.pack(), 100 * MS)]


@pytest.mark.proves("TD-3")
def test_a_partner_s_last_findings_stand_until_its_link_expires():
    partner, theirs = Partner(link := Link(), Tape(), Tape()), OWN._replace(states=[State.FAILED] * 2)
    link.coming += [Message(each.pack(), 0, True) for each in (OWN, theirs)]
    assert [partner.exchange(OWN, now) for now in (0, 500 * MS - 1)] == [theirs] * 2
    assert partner.exchange(OWN, 500 * MS) is None


def test_a_partner_with_another_railway_counts_as_none():
    partner = Partner(link := Link(), Tape(), log := Tape())
    link.coming += [Message(each.pack(), 0, True) for each in (OWN, OWN._replace(layout_digest=b"else"))]
    assert partner.exchange(OWN, 0) is None
    link.expires_at = math.inf
    assert partner.exchange(OWN, 3000 * MS) is None
    assert log == [("channels-disagree", "the other channel's board file has other heads or sections")]
