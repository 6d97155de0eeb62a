"""Both ends of the interlocking's bus: the frames, a channel's side, and the example reader."""

import pytest
from crcmod.predefined import mkPredefinedCrcFun

from lineside_firmware.train_detection.interlocking import (
    Demand,
    SectionReader,
    SequenceCheck,
    State,
    Status,
    read_demand,
    read_status,
)
from lineside_firmware.train_detection.unit.bus import Bus
from lineside_hal.ports import MS, SECOND, CanFrame
from testkit.train_detection.unit_stand_ins import UNIT_ID, Port, Tape, railway

pytestmark = pytest.mark.proves("TD-3")

CRC = mkPredefinedCrcFun("crc-24")
UNIT = railway("coded", "coded", direction="west")
CLEAR, OCCUPIED = Status(State.CLEAR), Status(State.OCCUPIED)


def sealed(identifier, data):
    return CanFrame(identifier, bytes(data) + CRC(identifier.to_bytes(4) + bytes(data)).to_bytes(3), True)


def reader_of(first, second, at=0):
    reader = SectionReader(1, 101)
    reader.hear([first.frame("a", 1, 101, 1), second.frame("b", 1, 101, 1)], at)
    return reader


class Side:
    def __init__(self):
        self.port, self.log = Port(), Tape()
        self.bus = Bus(self.port, UNIT, "b", self.log)

    def listen(self, now, *frames):
        self.port.received = frames
        self.bus.listen(now)
        return [self.bus.demand(name) for name in UNIT.sections]

    def tell(self, now, status, clear_until=0):
        """For how many ms each frame that is sent holds."""
        self.bus.report("s1", status, clear_until, now)
        return [read_status(frame).valid_ns / MS for frame in self.port.send.take()]


def test_a_demand_is_laid_out_as_the_manual_says():
    for demand, data in (
        (Demand("east", "270**", 0xABCD, True), [2, 9, 0xAB, 0xCD]),
        (Demand("west", "none", 0, True), [3, 0, 0, 0]),
        (Demand("west", "75"), [1, 1, 0, 0]),
    ):
        frame = sealed(0x04FF8001, [*data, 255])
        assert (demand.frame(255, 0x8001, 511), read_demand(frame)) == (frame, demand)


def test_a_status_is_laid_out_as_the_manual_says():
    for status, data in (
        (Status(State.SIMULATED_CLEAR, 1275 * MS, "axle-counter", True, 0xABCD), [0x5D, 255, 0xAB, 0xCD]),
        (Status(State.CLEAR, 5 * MS, "fixed-current"), [0x11, 1, 0, 0]),
    ):
        frame = sealed(0x05020065, [*data, 0])
        assert (status.frame("a", 2, 101, 256), read_status(frame)) == (frame, status)


def test_a_validity_is_rounded_down_to_what_a_frame_can_carry():
    frames = [Status(State.CLEAR, ns).frame("a", 1, 1, 1) for ns in (10 * MS - 1, 9 * SECOND)]
    assert [read_status(frame).valid_ns for frame in frames] == [5 * MS, 1275 * MS]


def test_a_whole_frame_with_an_unknown_flag_code_state_or_kind_is_not_read():
    assert [read_demand(sealed(0x04010001, [*data, 0, 0, 0])) for data in ([4, 0], [0, 10])] == [None] * 2
    assert [read_status(sealed(0x05010001, [flags, 0, 0, 0, 0])) for flags in (6, 7, 0x60)] == [None] * 3


@pytest.mark.parametrize(
    ("counter", "after_ns", "is_accepted"),
    [
        (201, 0, True),
        (200 + 127, 0, True),
        (200 + 128, SECOND - 1, False),
        (199, SECOND - 1, False),
        (199, SECOND, True),
        (200, 9 * SECOND, False),
    ],
)
def test_a_counter_must_advance_unless_its_sender_may_have_restarted(counter, after_ns, is_accepted):
    sequence, frame = SequenceCheck(), Demand("east").frame
    assert sequence.accepts(frame(1, 1, 200), 5 * SECOND)
    assert sequence.accepts(frame(1, 1, counter), 5 * SECOND + after_ns) == is_accepted
    assert sequence.heard_at == 5 * SECOND + after_ns * is_accepted


def test_the_first_frame_may_have_any_counter():
    assert all(SequenceCheck().accepts(Demand("east").frame(1, 1, counter), 0) for counter in (0, 1, 255))


@pytest.mark.proves("TD-2")
def test_a_reader_takes_a_difference_as_occupied_and_a_failure_or_silence_as_failed():
    for first in State:
        for second in State:
            expected = "failed" if "failed" in (first, second) else first if first is second else "occupied"
            assert reader_of(Status(first, SECOND), Status(second, SECOND)).state(0) == expected
    assert SectionReader(1, 101).state(0) == "failed"
    assert [each.state for each in SectionReader(1, 101).statuses] == ["failed"] * 2


@pytest.mark.proves("TD-23")
@pytest.mark.parametrize("state", [State.CLEAR, State.SIMULATED_CLEAR, State.DISTURBED])
def test_only_a_clear_state_lapses_and_with_the_earlier_promise(state):
    reader = reader_of(Status(state, 300 * MS), Status(state, 200 * MS), SECOND)
    assert reader.lapses_at() == 1200 * MS
    assert reader.state(1200 * MS - 1) == state
    assert reader.state(1200 * MS) == ("occupied" if "clear" in state else state)
    assert SectionReader(1, 101).lapses_at() == 0


def test_a_reader_passes_over_other_sections_and_damaged_or_old_frames():
    reader = reader_of(OCCUPIED, OCCUPIED)
    damaged = CanFrame(reader.ids[0], bytes(8), True)
    reader.hear([CLEAR.frame("a", 1, 102, 2), damaged, CLEAR.frame("a", 1, 101, 0)], MS)
    assert reader.statuses == [OCCUPIED] * 2


@pytest.mark.proves("TD-17")
def test_a_demand_lapses_after_one_second_to_no_code_and_the_unit_s_own_direction():
    side, demand, silence = Side(), Demand("east", "270", 5, True), Demand("west")
    assert side.bus.demand("s1") == silence
    assert side.listen(0, demand.frame(UNIT_ID, 102, 1)) == [silence, demand]
    assert [side.listen(ns) for ns in (SECOND - 1, SECOND)] == [[silence, demand], [silence, silence]]


def test_a_channel_passes_over_demands_that_are_damaged_old_or_for_others():
    side, first, other = Side(), Demand("east", "75"), Demand("east", "270")
    side.listen(0, first.frame(UNIT_ID, 101, 9))
    damaged = CanFrame(other.frame(UNIT_ID, 101, 10).id, bytes([0, 7, 0, 0, 10, 0, 0, 0]), True)
    frames = [damaged, other.frame(UNIT_ID, 101, 8), other.frame(8, 101, 10), other.frame(UNIT_ID, 103, 10)]
    assert side.listen(MS, *frames) == [first, Demand("west")]


def test_the_interlocking_is_heard_from_its_first_demand_until_all_have_lapsed():
    side, logged = Side(), []
    for ms, sections in ((0, []), (100, [101]), (600, [102]), (1599, []), (1600, []), (1700, [])):
        side.listen(ms * MS, *(Demand("east").frame(UNIT_ID, each, 1) for each in sections))
        logged += [(ms, *each) for each in side.log.take()]
    assert logged == [
        (100, "interlocking-heard", "channel b: the interlocking is giving demands"),
        (1600, "interlocking-lost", "channel b: the interlocking is silent, so no code is sent"),
    ]


def test_a_status_goes_at_each_change_and_every_200_ms_with_a_counter_that_advances():
    side, failed = Side(), Status(State.FAILED)
    for now, status in (
        (0, failed),
        (MS, failed),
        (MS, OCCUPIED),
        (201 * MS - 1, OCCUPIED),
        (201 * MS, OCCUPIED),
    ):
        side.bus.report("s2", status, 0, now)
        side.log(len(side.port.send))
    assert side.log == [1, 1, 2, 2, 3]
    statuses = [failed, OCCUPIED, OCCUPIED]
    assert side.port.send == [each.frame("b", UNIT_ID, 102, n) for n, each in enumerate(statuses, 1)]


@pytest.mark.proves("TD-30")
def test_a_clear_state_is_promised_for_no_longer_than_it_is_proved():
    assert Side().tell(SECOND, CLEAR, 1105 * MS - 1) == [100]
    assert Side().tell(SECOND, CLEAR, 900 * MS) == [0]


def test_a_promise_is_renewed_in_its_last_70_ms_if_it_can_be_5_ms_longer():
    side = Side()
    side.tell(SECOND, CLEAR, 1153 * MS)
    assert side.tell(1080 * MS, CLEAR, 1400 * MS) == []
    assert side.tell(1080 * MS + 1, CLEAR, 1155 * MS - 1) == []
    assert side.tell(1080 * MS + 1, CLEAR, 1155 * MS) == [70]
