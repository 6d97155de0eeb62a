"""Messages, frames and the TDMA cycle."""

from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from reedsolo import RSCodec

from lineside_firmware.cbtc import messages
from lineside_firmware.cbtc.messages import Authority, Chunk, Mode, Order, Report
from lineside_firmware.cbtc.radio import cycle, frames
from lineside_hal.ports import SECOND
from lineside_hil.systems.cbtc.line_file import shipped_lines
from testkit.cbtc.rigs import metro, operate, texts

byte, place = st.integers(0, 255), st.floats(0, 200_000)


def damaged(burst, frame, count, random):
    burst = bytearray(burst)
    for at in random.sample(range(25), count):
        burst[25 * frame + at] ^= random.randint(1, 255)
    return bytes(burst)


@pytest.mark.proves("CB-11")
@given(st.binary(min_size=1, max_size=120), st.randoms(use_true_random=False))
def test_any_three_bytes_of_each_200_bit_frame_are_corrected(message, random):
    burst = frames.wrap(message)
    count = len(burst) * 8 // 200
    assert burst[:25] == RSCodec(6).encode(burst[:19])
    for frame in range(count):
        burst = damaged(burst, frame, random.randint(0, 3), random)
    assert frames.unwrap([burst], 0, count) == message


@pytest.mark.proves("CB-11")
def test_each_frame_comes_from_whichever_end_heard_it():
    burst, random = frames.wrap(message := bytes(range(30))), Random(1)
    west, east = damaged(burst, 0, 6, random), damaged(burst, 1, 6, random)
    assert (
        frames.unwrap([west], 0, 2)
        is frames.unwrap([east], 0, 2)
        is frames.unwrap([burst[:-1]], 0, 2)
        is None
    )
    assert frames.unwrap([west, east], 0, 2) == message


@pytest.mark.proves("CB-11")
def test_a_cycle_fits_64_kbit_per_s_and_a_report_fits_its_slot():
    frame_ns = 200 * SECOND // 64_000
    assert cycle.GROUND_FRAMES * frame_ns <= cycle.SLOTS_FROM_NS
    assert cycle.SLOT_FRAMES * frame_ns < cycle.SLOT_NS
    assert cycle.SLOTS_FROM_NS + (cycle.POLLED_SLOTS + cycle.OPEN_SLOTS) * cycle.SLOT_NS <= cycle.CYCLE_NS
    assert len(frames.wrap(bytes(89) + Report().pack())) <= 25 * cycle.SLOT_FRAMES


@pytest.mark.proves("CB-11")
def test_trains_that_call_at_once_all_get_slots_until_the_cell_is_full(tmp_path):
    text = shipped_lines()["metro-4"].read_text().replace("to_m = 1120,", "to_m = 2239,")
    (tmp_path / "l.toml").write_text(text.replace("from_m = 1120,", "from_m = 2239,"))
    stops = [f"s{n}-{side}" for n in range(1, 5) for side in "ew"] + ["road1", "road2", "east-tail"]
    rig = metro(*({"at": at, "mode": "standby"} for at in stops), line=str(tmp_path / "l.toml"))
    rig.run(20)
    assert len(operate(rig, "status", "wcc-z1").split("cell1: ")[1].split()) == 10
    assert "must wait for one of its 10 slots" in texts(rig, "cell-full")[0]


@given(st.binary(max_size=80), st.sampled_from([b"", b"\1\0", b"\1\1"]))
def test_no_bytes_make_a_reader_raise(data, head):
    assert isinstance(messages.read_report((head + data)[: len(Report().pack())]), Report | None)
    assert isinstance(messages.read_answer(head + data), Authority | Chunk | None)
    assert isinstance(cycle.read_poll([data, head]), cycle.Poll | None)
    assert isinstance(frames.unwrap([data], 0, 2), bytes | None)


@given(place, st.floats(0, 40), st.floats(0, 40), st.sampled_from([1, -1]), st.none() | place, st.booleans())
def test_a_report_never_arrives_surer_or_slower_than_it_left(
    at_m, uncertainty_m, speed_mps, way, limit_m, flag
):
    sent = Report(
        7,
        9,
        3,
        at_m,
        uncertainty_m,
        speed_mps,
        way,
        Mode.ATO,
        1,
        limit_m,
        5,
        2,
        flag,
        not flag,
        flag,
        not flag,
    )
    got = messages.read_report(sent.pack())
    assert abs(got.at_m - at_m) + uncertainty_m <= got.uncertainty_m <= uncertainty_m + 0.03
    assert speed_mps - 1e-9 <= got.speed_mps <= speed_mps + 0.011
    assert got._replace(at_m=at_m, uncertainty_m=uncertainty_m, speed_mps=speed_mps, limit_m=limit_m) == sent


@given(
    st.none() | place,
    st.sampled_from([1, -1]),
    st.builds(Order, byte, byte, byte, byte, byte),
    st.lists(st.tuples(st.integers(0, 119), st.booleans()), max_size=9),
    st.lists(st.tuples(place, place, byte), max_size=4),
)
def test_an_authority_never_arrives_longer_than_it_left(limit_m, way, order, lies, slow):
    got = messages.read_answer(Authority(7, way, limit_m, 2, order, lies, slow).pack())
    assert (got.order, list(got.lies), got.limit_m is None) == (order, lies, limit_m is None)
    assert limit_m is None or -1e-6 <= way * (limit_m - got.limit_m) <= 0.011
    for (west_m, east_m, kmh), (from_m, to_m, given_kmh) in zip(got.restrictions, slow, strict=True):
        assert (west_m <= from_m, east_m >= to_m, kmh) == (True, True, given_kmh)
