"""Boards' names and IDs, and the link from one board to a pair."""

import zlib

import pytest

from lineside_firmware.blocks.vital_link import data_in
from lineside_firmware.cbtc.network import MAX_TRAIN, Fan, Peer, PeerPorts, link_id, units_of
from lineside_hal.ports import SECOND
from testkit.cbtc.ground_bench import START, TICK, Key, Port, Script

LINE = 77


class Near:
    """The board zc-z1, with a link to `name`."""

    def __init__(self, name="ats", **line):
        self.name, self.now, self.events = name, START, []
        ports = {unit: PeerPorts(Port()) for unit in units_of([name])}
        self.port = next(iter(ports.values())).link
        self.peer = Peer(
            ports, Key(), lambda *e: self.events.append(e), own="zc-z1", name=name, now=START, **line
        )

    def far(self, says, line=0, key=None):
        return Script(link_id(self.name, line), link_id("zc-z1", line), self.now, says, key=key)

    def hear(self, *datagrams, after=0):
        self.now += after
        self.port.received = datagrams
        message = self.peer.hear(self.now)
        return message and message.data

    def exchange(self, far, after=0):
        self.now += after
        self.peer.tell(self.now, self.now)
        far.listen(self.port.take(), self.now)
        return self.hear(*far.speak(self.now))

    def tell(self, state, after=0, **options):
        self.now += after
        self.peer.tell(state, self.now, **options)
        return [data_in(each) for each in self.port.take()]


@pytest.mark.parametrize("name", ["ats", "il-z1", "zc-z1", "wcc-z1", "doors-s1"])
def test_an_id_is_the_checksum_of_the_version_the_line_and_the_name_and_is_above_any_trains(name):
    assert link_id(name) == zlib.crc32(f"1 0 {name}".encode()) | 0x8000_0000 > MAX_TRAIN
    assert link_id(name, LINE) == zlib.crc32(f"1 77 {name}".encode()) | 0x8000_0000


def test_every_board_but_a_stations_is_one_of_a_pair():
    assert units_of(["ats", "doors-s1", "alarms-s1"]) == ["ats-a", "ats-b", "doors-s1", "alarms-s1"]


def test_a_pair_is_sent_everything_twice_and_heard_from_either_unit():
    a, b = Port(), Port()
    fan = Fan({"ats-a": PeerPorts(a), "ats-b": PeerPorts(b)}, "ats")
    fan.send(b"x")
    assert a.sent == b.sent == [b"x"]
    for a.received, b.received in [([], []), ([b"a"], []), ([], [b"b"]), ([b"a"], [b"b"])]:
        assert list(fan.received) == a.received + b.received


def test_a_station_is_heard_once():
    port = Port()
    port.received = [b"x"]
    assert list(Fan({"doors-s1": PeerPorts(port)}, "doors-s1").received) == [b"x"]


def test_a_state_is_sent_when_it_changes_and_else_every_half_second():
    near = Near()
    assert near.tell([1, "a"]) == [b'[1,"a"]']
    assert near.tell([1, "a"], after=TICK - 1) == []
    assert near.tell([1, "a"], after=1) == [b'[1,"a"]']
    assert near.tell(b"\xff", every_ns=SECOND) == [b"\xff"]
    assert near.tell(b"\xff", after=SECOND - 1) == []
    assert near.tell(b"\xff", after=1) == [b"\xff"]


def test_with_no_state_yet_an_empty_message_is_sent():
    assert Near().tell(None) == [b""]


def test_of_several_messages_in_one_cycle_the_newest_counts():
    near = Near(line=LINE)
    far, datagrams = near.far(b"0", LINE), []
    assert near.exchange(far) == b"0"
    for far.says in (b"1", b"2", b"3"):
        datagrams += far.speak(near.now)
    assert near.hear(*datagrams) == b"3"
    assert near.hear() is None


def test_a_peer_that_is_never_heard_is_lost_4_s_after_the_start():
    near = Near()
    near.hear(after=4 * SECOND - 1)
    assert near.events == []
    near.hear(after=1)
    near.hear(after=SECOND)
    assert near.events == [("peer-lost", "ats: it is silent")]


def test_a_peer_is_lost_4_s_after_its_last_message_and_its_return_is_logged_once():
    near = Near()
    far = near.far(b"x")
    for losses in range(2):
        near.exchange(far, after=SECOND)
        near.exchange(far, after=SECOND)
        near.hear(after=4 * SECOND - 1)
        assert (
            near.events
            == [("peer-lost", "ats: it is silent"), ("peer-heard", "ats: it is heard again")] * losses
        )
        near.hear(after=1)
        assert near.events[-1] == ("peer-lost", "ats: it is silent")


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"line": LINE}, "it holds another line, or has another name"),
        ({"key": Key(secret=b"another")}, "it holds another key"),
    ],
)
def test_a_peer_with_another_line_or_key_is_not_believed_and_the_log_says_why(fault, cause):
    near = Near()
    assert near.exchange(near.far(b"x", **fault)) is None
    near.hear(after=4 * SECOND)
    near.exchange(near.far(b"x"), after=SECOND)
    near.hear(after=4 * SECOND)
    assert [text for name, text in near.events if name == "peer-lost"] == [
        f"ats: {cause}",
        "ats: it is silent",
    ]


@pytest.mark.proves("CB-10")
@pytest.mark.parametrize(("name", "heard"), [("ats", b"new"), ("doors-s1", None)])
def test_only_from_a_pair_is_a_new_unit_heard_before_the_old_one_has_timed_out(name, heard):
    near = Near(name)
    assert near.exchange(near.far(b"old")) == b"old"
    assert near.exchange(near.far(b"new", key=Key(2)), after=SECOND) == heard
