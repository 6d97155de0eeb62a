"""The plant's end of the bus and the firmware's are written apart, so each checks the other."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_firmware.train_detection import interlocking as firmware
from lineside_firmware.train_detection.signals import CODE_NAMES, KINDS
from lineside_hal.ports import MS, CanFrame
from lineside_hil.systems.train_detection import bus

pytestmark = pytest.mark.proves("TD-2", "TD-3")

STATUSES = st.builds(
    firmware.Status,
    st.sampled_from(firmware.State) | st.just(firmware.State.CLEAR),
    st.sampled_from([0, 5 * MS, 200 * MS, 1275 * MS]),
    st.sampled_from(KINDS),
    st.booleans(),
    st.integers(0, 0xFFFF),
)
DAMAGE = {
    "none": lambda frame: frame,
    "a bit": lambda frame: CanFrame(frame.id, bytes([frame.data[0] ^ 1]) + frame.data[1:], True),
    "cut short": lambda frame: CanFrame(frame.id, frame.data[:4], True),
    "another section": lambda frame: CanFrame(frame.id + 1, frame.data, True),
}
ARRIVALS = st.fixed_dictionaries(
    {
        "after_ms": st.sampled_from([0, 5, 199, 200, 999, 1000]),
        "channels": st.sampled_from(["ab", "a", "b"]),
        "status": STATUSES,
        "advance": st.sampled_from([1, 1, 0, 127, 128, 255]),
        "damage": st.just("none") | st.sampled_from(list(DAMAGE)),
    }
)


@given(st.lists(ARRIVALS, min_size=5, max_size=30))
def test_the_firmwares_reader_and_the_plants_agree_on_any_frames(arrivals):
    ours, theirs = bus.StatusReader(3, 700), firmware.SectionReader(3, 700)
    now = counter = 0
    for each in arrivals:
        now, counter = now + each["after_ms"] * MS, counter + each["advance"]
        for channel in each["channels"]:
            frame = DAMAGE[each["damage"]](each["status"].frame(channel, 3, 700, counter))
            ours.hear(frame, now)
            theirs.hear([frame], now)
        for later in (now + ms * MS for ms in (0, 4, 5, 199, 200, 999, 1000)):
            assert ours.state(later) == theirs.state(later)
        assert ours.kind in (None, theirs.statuses[0].kind)


def test_the_plant_reads_clear_only_while_both_channels_promise_it():
    reader, clear = bus.StatusReader(1, 101), firmware.Status(firmware.State.CLEAR, 200 * MS)
    reader.hear(clear.frame("a", 1, 101, 7), 0)
    assert reader.state(0) == "failed"
    reader.hear(clear.frame("b", 1, 101, 7), 100 * MS)
    assert [reader.state(ms * MS) for ms in (199, 200, 1000)] == ["clear", "occupied", "failed"]


@given(st.sampled_from(["east", "west"]), st.sampled_from(CODE_NAMES), st.integers(0, 0xFFFF), st.booleans())
def test_the_firmware_reads_what_the_plant_demands(direction, code, message, under_test):
    demand = bus.Demand(direction, code, message, under_test)
    frame = demand.frame(3, 700, 300)
    assert (frame.id, firmware.read_demand(frame)) == (firmware.frame_id("interlocking", 3, 700), demand)
