"""The UDS server's logic, with a stand-in for the board and a clock of our own."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lineside_firmware.maintenance.io_control import IoControl
from lineside_firmware.maintenance.protocol import MAX_MESSAGE, Nrc, RefusedError, answer
from lineside_firmware.maintenance.server import Session
from lineside_hal.ports import SECOND
from testkit.maintenance.uds_server import KEY, Bed

CHANGES = {
    "restart": "11 01",
    "clear_troubles": "14 FFFFFF",
    "run": "31 01 0203",
    "receive": "38 01 0001 41 00 01 04 04",
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_needs_the_key_and_a_safe_board(change):
    bed = Bed()
    assert bed.ask(CHANGES[change]) is Nrc.LOCKED
    bed.unlock()
    bed.changes.require_safe.side_effect = RefusedError("it is in service", Nrc.CONDITIONS)
    assert bed.ask(CHANGES[change]) is Nrc.CONDITIONS
    assert bed.ask("22 0101") == b"\x62\1\1it is in service"
    assert not getattr(bed.changes, change).called
    bed.changes.require_safe.side_effect = None
    assert isinstance(bed.ask(CHANGES[change]), bytes)
    assert getattr(bed.changes, change).called


def test_there_is_no_default_key():
    assert [Bed(key=None).unlock(key) for key in (KEY, b"", bytes(32))] == [Nrc.CONDITIONS] * 3


def test_three_wrong_keys_cost_a_delay_that_no_new_session_or_restart_avoids():
    bed = Bed()
    assert [bed.unlock(b"wrong") for _ in range(3)] == [Nrc.WRONG_KEY] * 2 + [Nrc.TOO_MANY_ATTEMPTS]
    bed.session, bed.now = Session("another"), 10 * SECOND - 1
    assert bed.unlock() is Bed(failures=bed.barred[-1]).unlock() is Nrc.DELAYED
    bed.now += 1
    assert (bed.unlock(b"wrong"), bed.unlock()) == (Nrc.TOO_MANY_ATTEMPTS, Nrc.DELAYED)
    bed.now += 10 * SECOND
    assert (bed.unlock(), bed.barred) == (b"\x67\2", [3, 4, 0])


def test_seeds_that_were_saved_up_do_not_beat_the_delay():
    bed, sessions = Bed(), []
    for _ in range(5):
        bed.session = Session("test")
        bed.ask("10 03")
        sessions.append((bed.session, bed.ask("27 01")[2:]))
    results = []
    for number, (bed.session, seed) in enumerate(sessions):
        results.append(bed.ask(b"\x27\2" + answer(KEY if number == 4 else b"wrong", seed)))
    assert results[3:] == [Nrc.DELAYED] * 2


def test_an_answer_is_good_for_one_seed_once():
    bed = Bed()
    bed.ask("10 03")
    overheard = b"\x27\2" + answer(KEY, bed.ask("27 01")[2:])
    assert bed.ask(overheard) == b"\x67\2"
    bed.ask("10 03")
    assert bed.ask(overheard) is Nrc.SEQUENCE
    bed.ask("27 01")
    assert bed.ask(overheard) is Nrc.WRONG_KEY


def test_five_seconds_of_silence_lock_it_again():
    bed = Bed()
    bed.unlock()
    for _ in range(3):
        bed.now += 5 * SECOND
        assert bed.ask("3E 80") is None
    assert bed.ask("11 01") == b"\x51\1"
    bed.now += 5 * SECOND + 1
    assert (bed.ask("11 01"), bed.ask("22 F186")) == (Nrc.LOCKED, b"\x62\xf1\x86\1")


def test_a_block_that_is_sent_twice_is_written_once():
    bed = Bed()
    bed.unlock()
    bed.ask(CHANGES["receive"])
    assert [bed.ask(block) for block in ("36 01 AABB", "36 01 AABB", "36 03 CC", "37", "36 02 CCDDEE")] == [
        *(b"\x76\1", b"\x76\1"),
        *(Nrc.WRONG_BLOCK, Nrc.SEQUENCE, Nrc.TRANSFER_SUSPENDED),
    ]
    assert (bed.ask("36 02 CCDD"), bed.ask("37"), bed.written) == (
        b"\x76\2",
        b"\x77",
        [b"\xaa\xbb", b"\xcc\xdd"],
    )


def test_a_file_is_read_in_the_links_own_blocks_with_no_key():
    bed = Bed()
    assert bed.ask("38 04 0001 41 00").hex(" ", -20) == "780402000800" + "0004" + "0000000a" * 2
    assert [bed.ask(f"36 0{number}")[2:] for number in (1, 1, 2)] == [b"012345", b"012345", b"6789"]


REQUESTS = st.one_of(
    st.sampled_from(
        [*CHANGES.values(), "10 03", "10 02", "27 01", "36 01 AA", "31 01 0200", "31 01 0201", "2F 1000 00"]
    ).map(bytes.fromhex),
    st.builds(
        bytes.__add__,
        st.sampled_from([bytes([n]) for n in b"\x10\x11\x14\x19\x22\x27\x2f\x31\x36\x37\x38>"]),
        st.binary(max_size=40),
    ),
    st.binary(max_size=MAX_MESSAGE),
)


@settings(max_examples=300)
@given(st.lists(REQUESTS, max_size=20), st.booleans())
def test_nothing_changes_without_the_key_and_nothing_breaks_the_server(requests, with_key):
    bed = Bed()
    if with_key:
        bed.unlock()
    for request in requests:
        response = bed.ask(request)
        assert response is not Nrc.GENERAL_REJECT, bed.session.reason
        assert not isinstance(response, bytes) or (
            response[0] == request[0] + 0x40 and len(response) <= MAX_MESSAGE
        )
    assert with_key or bed.changes.mock_calls == []


@given(st.integers(0, 0x3FFF), st.none() | st.floats(allow_nan=False), st.binary(min_size=1, max_size=7))
def test_an_io_control_arrives_as_it_was_sent_and_only_at_its_own_length(number, value, extra):
    bed, request = Bed(), IoControl(number, value)
    assert bed.ask(b"\x2f" + request.pack()) is Nrc.LOCKED
    bed.unlock()
    assert bed.ask(b"\x2f" + request.pack() + extra) is Nrc.BAD_FORMAT
    assert bed.ask(b"\x2f" + request.pack())[:4] == b"\x6f" + request.pack()[:3]
    bed.changes.control.assert_called_once_with(request, bed.session)
