"""Everything that train detection parses."""

from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_firmware.train_detection.interlocking import (
    Demand,
    SectionReader,
    State,
    Status,
    read_demand,
    read_status,
)
from lineside_firmware.train_detection.messages import Order, Readings, Report
from lineside_firmware.train_detection.signals import BLOCK, CODE_NAMES, KINDS, SETS, Input, Signal
from lineside_firmware.train_detection.unit.findings import Findings
from lineside_hal.ports import MS, CanFrame

WORDS = st.integers(0, 0xFFFF)
CODES = st.sampled_from(CODE_NAMES)
SIGNALS = st.builds(Signal, WORDS, st.sampled_from(KINDS), st.sampled_from(SETS), st.booleans(), CODES, WORDS)
INPUTS = st.sets(st.sampled_from(Input), min_size=1).map(lambda inputs: tuple(sorted(inputs)))
ORDERS = st.builds(Order, st.tuples(SIGNALS, SIGNALS), INPUTS, st.integers(1, 3), st.booleans())
DEMANDS = st.builds(Demand, st.sampled_from(["east", "west"]), CODES, WORDS, st.booleans())
STATUSES = st.builds(
    Status,
    st.sampled_from(State),
    st.integers(0, 255).map((5 * MS).__mul__),
    st.sampled_from(KINDS),
    st.booleans(),
    WORDS,
)


@given(ORDERS, st.integers(0, 2**64 - 1), st.integers(0, 1023))
def test_orders_and_reports_come_back_as_they_went(order, counted, plug):
    report = Report(
        counted, order.signals, order.inputs, plug, Readings(*range(8)), bytes(2 * BLOCK * len(order.inputs))
    )
    assert (Order.unpack(order.pack()), Report.unpack(report.pack())) == (order, report)
    with pytest.raises(ValueError, match="bytes of samples"):
        Report.unpack(report.pack()[:-2])


@given(ORDERS, st.integers(0, 18), st.binary(max_size=3))
def test_a_damaged_order_is_refused_or_is_another_order(order, place, junk):
    data = order.pack()[:place] + junk + order.pack()[place + 1 :]
    with suppress(ValueError):
        assert Order.unpack(Order.unpack(data).pack()) == Order.unpack(data)
    with pytest.raises(ValueError, match="too few"):
        Report.unpack(data)


@pytest.mark.proves("TD-3")
@given(DEMANDS, STATUSES, st.integers(1, 2**64 - 1).filter(lambda flips: flips.bit_count() <= 4) | st.just(1))
def test_a_can_frame_is_read_only_when_it_is_whole_and_on_its_own_id(demand, status, flips):
    for thing, frame, read in (
        (demand, demand.frame(3, 700, 5), read_demand),
        (status, status.frame("b", 3, 700, 5), read_status),
    ):
        assert read(frame) == thing
        assert read(CanFrame(frame.id, (int.from_bytes(frame.data) ^ flips).to_bytes(8), True)) is None
        assert read(CanFrame(frame.id + 1, frame.data, True)) is None
        assert read(CanFrame(frame.id, frame.data[:4], True)) is None


def test_the_frames_are_those_of_the_manual():
    assert str(Demand("west", "270*", 7).frame(1, 101, 9)).startswith("04010065#0108000709")
    assert str(Status(State.CLEAR, 500 * MS, "impulse").frame("b", 1, 101, 9)).startswith(
        "06010065#3164000009"
    )


@pytest.mark.proves("TD-2")
def test_an_interlocking_reads_clear_only_while_both_channels_promise_it():
    reader, clear = SectionReader(1, 101), Status(State.CLEAR, 200 * MS)
    first, second = (clear.frame(channel, 1, 101, 7) for channel in "ab")
    reader.hear([first], 0)
    assert reader.state(0) == "failed"
    reader.hear([second], 100 * MS)
    assert [reader.state(ms * MS) for ms in (199, 200)] == ["clear", "occupied"]
    reader.hear([first, second, clear.frame("a", 1, 101, 6), clear.frame("b", 1, 101, 6)], 300 * MS)
    assert [reader.state(ms * MS) for ms in (300, 1000)] == ["occupied", "failed"]


@given(
    st.lists(st.sampled_from(State), max_size=5), st.lists(st.booleans(), max_size=5), st.binary(max_size=30)
)
def test_findings_are_read_only_for_the_same_railway(states, heads, junk):
    own = Findings(b"rail", states, [b"pl"] * len(states), heads)
    assert own.unpack_matching(own.pack()) == own
    assert own.unpack_matching(own._replace(layout_digest=b"else").pack()) is None
    read = own.unpack_matching(b"rail" + junk)
    assert read is None or (len(read.states), len(read.failed_heads)) == (len(states), len(heads))
