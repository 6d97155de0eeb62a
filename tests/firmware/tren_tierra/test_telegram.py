from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_firmware.tren_tierra import messages
from lineside_firmware.tren_tierra.alarms import REPORTED
from lineside_firmware.tren_tierra.messages import Levels, Missing, Operation, ShortMessage, Status
from lineside_firmware.tren_tierra.telegram import Telegram

telegrams = st.builds(Telegram, st.text("0123456789ABCDEF", min_size=6, max_size=6), st.integers(0, 255))
posts = st.integers(1, 63)
levels = st.integers(-22, 7) | st.sampled_from(Missing)
supervision = st.one_of(
    st.just(ShortMessage(Operation.LOOP)),
    st.builds(ShortMessage, st.sampled_from(list(Operation)[1:]), posts),
    st.builds(Levels, posts, levels, levels, levels, levels),
    st.builds(
        Status,
        posts,
        st.integers(0, 63),
        st.frozensets(st.sampled_from(REPORTED)),
        st.integers(-40, 85) | st.sampled_from(Missing),
        st.booleans(),
    ),
)


def flipped(frame, *bits):
    return (int.from_bytes(frame) ^ sum(1 << (55 - bit) for bit in bits)).to_bytes(7)


@pytest.mark.proves("TT-3", "TT-4", "TT-5")
def test_the_frame_heard_on_air():
    assert Telegram("B00F01", 0x55).to_frame() == bytes.fromhex("FF F2 D0 0F 08 55 04")


@pytest.mark.proves("TT-4", "TT-5")
@given(telegrams)
def test_a_frame_matches_one_made_bit_by_bit(telegram):
    bits = "".join(f"{int(digit, 16):04b}"[::-1] for digit in telegram.address) + f"{telegram.code:08b}"
    remainder = int(bits, 2) << 7
    for shift in reversed(range(32)):
        if remainder >> (shift + 7) & 1:
            remainder ^= 0b11100001 << shift
    expected = int(f"1111111111110010{bits}{remainder ^ 0x7F:07b}0", 2).to_bytes(7)
    assert telegram.to_frame() == expected
    assert Telegram.from_frame(expected) == telegram


@pytest.mark.proves("TT-5")
def test_every_error_of_one_or_two_bits_is_caught_and_the_last_bit_is_ignored():
    frame = Telegram("123456", 8).to_frame()
    for count in (1, 2):
        for bits in combinations(range(16, 55), count):
            assert Telegram.from_frame(flipped(frame, *bits)) is None
    assert Telegram.from_frame(flipped(frame, 55)) == Telegram("123456", 8)


@pytest.mark.parametrize(("address", "code"), [("12345", 0), ("12345G", 0), ("123456\n", 0), ("123456", 256)])
def test_what_cannot_be_sent_is_refused(address, code):
    with pytest.raises(ValueError, match="not "):
        Telegram(address, code)


@pytest.mark.proves("TT-7")
@given(supervision)
def test_supervision_messages_survive_the_line_and_start_from_c_to_f(message):
    frame = messages.to_frame(message)
    assert messages.from_frame(frame) == message
    assert Telegram.from_frame(frame).address[0] in "CDEF"


@pytest.mark.proves("TT-7")
@given(telegrams.filter(lambda telegram: telegram.address[0] < "C"))
def test_service_telegrams_and_other_addresses_are_never_supervision(telegram):
    assert messages.from_frame(telegram.to_frame()) is None


@pytest.mark.proves("TT-7")
@given(st.binary(max_size=9) | telegrams.map(Telegram.to_frame))
def test_any_bytes_are_either_refused_or_exactly_a_message(frame):
    message = messages.from_frame(frame)
    assert message is None or messages.to_frame(message)[2:6] == frame[2:6]


def test_a_reading_beyond_its_scale_shows_as_the_end_of_it():
    readings = [messages.reading(value, messages.TEMPERATURES_C) for value in (-60, 21.6, 300, None)]
    assert readings == [-40, 22, 85, Missing.UNKNOWN]
