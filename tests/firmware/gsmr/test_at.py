"""The AT layer against fixed transcripts, so that it does not only agree with the simulated modem."""

from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_firmware.gsmr.cab import status
from lineside_firmware.gsmr.cab.channel import AtChannel, AtCommand
from lineside_firmware.gsmr.cab.follow_ups import Action, FollowUp
from lineside_firmware.gsmr.cab.replies import MAX_LINE, PROMPT, Splitter, TextMessage
from lineside_hal.ports import MS
from testkit.controller_bench import Bench

pytestmark = pytest.mark.proves("GR-10")

STREAM = (
    b'AT+CLCC\r\r\n+CLCC: 1,1,4,0,0,"123",129\r\n\r\n+CRING: VGC 12345,299,1,0\r\n\r\nOK\r\n\r\n> '
    b'\r\n+CMT: "+3460",,"26/01/01,10:00:00+04",145,4,0,0,"+34",145,8\r\nOK\r\n\r\n> \r\n'
    b'\r\n+CMT: "77",,"26/01/01,10:00:00+04",129,4,0,8,"+34",145,4\r\n00D10061\r\n'
    b'\r\n+CMT: "damaged\r\nERROR\r\n\x00\xff\r\nRDY\r\n'
)
ITEMS = [
    *("AT+CLCC", '+CLCC: 1,1,4,0,0,"123",129', "+CRING: VGC 12345,299,1,0", "OK", PROMPT),
    *(TextMessage("+3460", "OK\r\n\r\n> "), TextMessage("77", "Ña"), TextMessage("unknown", "ERROR"), "RDY"),
]


@given(st.lists(st.integers(0, len(STREAM))))
def test_lines_are_the_same_wherever_the_stream_is_cut(cuts):
    splitter, edges = Splitter(), sorted({0, len(STREAM), *cuts})
    assert [item for start, end in pairwise(edges) for item in splitter.feed(STREAM[start:end])] == ITEMS


PIECES = st.one_of(
    st.binary(max_size=30), st.sampled_from([*STREAM.splitlines(True), b"+CREG: 1,1\r", b"x" * 900])
)


@given(st.lists(PIECES, max_size=30))
def test_nothing_that_a_modem_sends_raises_or_stops_the_next_answer(pieces):
    splitter = Splitter()
    items = [item for piece in pieces for item in splitter.feed(piece)]
    status.parse(item for item in items if isinstance(item, str))
    assert len(splitter._held) <= 2 * MAX_LINE
    assert splitter.feed(b"\r\n" * 100 + b"OK\r\n")[-1] == "OK"


@given(
    st.lists(
        st.one_of(PIECES, st.sampled_from([b"\r\nOK\r\n", b"+CUSD: \r", b"+CRING: VG\r", b"+CGCS:\r"])),
        max_size=40,
    )
)
def test_nothing_that_a_modem_sends_trips_the_radio(pieces):
    bench = Bench("cab-radio").at(0)
    for piece in (b"OK\r",) * 3 + tuple(pieces):
        bench.board.put("modem", piece)
        bench.at(bench.now + 20)
    assert len(bench.logged("modem-ready")) >= 1


def test_a_status_is_read_as_the_standard_writes_it():
    found = status.parse(
        [
            *("+CREG: 2", '+CREG: 1,5,"00C3","A1B2"', "+CSQ: 20,99", '+CLCC: 1,0,1,0,1,"1200",129,"a,b",3'),
            *("+CLCC: 2,1,5,1,0", "+CALCC: 299,12345,17,2,1,1", "+CALCC: 200,12345,18,0,0,0,2", "^BOOT:1"),
        ]
    )
    assert found[:3] == (True, True, -73)
    assert found.calls == ((1, 1, False, True, "1200", 3), (2, 5, True, False, "", 4))
    assert found.groups == ((299, "12345", 17, 2, False, 0), (200, "12345", 18, 0, True, 2))
    assert found.priority == 2


@pytest.mark.parametrize(
    "lines", [[], ["+CREG: 1"], ["+CREG: 1,1", "+CLCC: 1,0,9,0,0"], ["+CREG: 1,1", "+CALCC: 2"]]
)
def test_a_damaged_status_is_none_at_all(lines):
    assert status.parse(lines) is None


class Wire:
    """A channel, with the test in place of its serial port."""

    def __init__(self):
        self.sent, self.results, self._incoming = b"", [], b""
        self.channel = AtChannel(self, lambda _: None, 500 * MS, self._note_reply)

    def _note_reply(self, follow_up, reply):
        self.results.append((follow_up.about, reply.result))

    def read(self):
        return self._incoming

    def write(self, data):
        self.sent += data

    def add(self, text, **keys):
        self.channel.add(AtCommand(text, FollowUp(Action.REPORT_OUTCOME, text), **keys))

    def at(self, ms, incoming=b""):
        self._incoming = incoming
        news = self.channel.receive(ms * MS)
        self.channel.send(ms * MS)
        return news


def test_no_carrier_in_mid_command_is_news_and_not_its_result():
    wire = Wire()
    wire.add("+CSQ")
    wire.at(0)
    assert wire.at(1, b"\r\nNO CARRIER\r\n\r\n+CSQ: 9,9\r\n\r\nOK\r\n") == ["NO CARRIER", "+CSQ: 9,9"]
    assert wire.results == [("+CSQ", "OK")]


def test_a_late_answer_is_not_taken_for_the_next_commands():
    wire = Wire()
    wire.add("+A")
    wire.add("+B")
    for ms, incoming in (
        (0, b""),
        (500, b""),
        (590, b"+A: 1\r"),
        (680, b"OK\r"),
        (780, b""),
        (790, b"+CME ERROR: 3\r"),
    ):
        wire.at(ms, incoming)
    assert wire.sent == b"AT+A\r\x1bAT+B\r"
    assert wire.results == [("+A", "no answer from the modem"), ("+B", "+CME ERROR: 3")]
