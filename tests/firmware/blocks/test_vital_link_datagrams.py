"""One end of the link, against datagrams that are put together here from docs/reference/blocks.md."""

import hmac
from types import SimpleNamespace

import pytest

from lineside_firmware.blocks import Message, VitalLink, addresses
from lineside_hal.image import Keyring
from lineside_hal.spec import Kind, PortSpec

pytestmark = pytest.mark.proves("TD-3")

SECRET, TIMEOUT_NS = b"k" * 32, 1000
OWN, PEER = 0x01020304, 0x05060708
START, STARTED_AT = 7, 5000
OURS, THEIRS, RESTARTED = START.to_bytes(8) + STARTED_AT.to_bytes(8), b"a" * 16, b"b" * 16


def datagram(ids, session, number, stamp, echoed, echoed_stamp, held_ns, data):
    body = b"\1" + ids[0].to_bytes(4) + ids[1].to_bytes(4)
    body += session + number.to_bytes(8) + stamp.to_bytes(8)
    body += echoed + echoed_stamp.to_bytes(8) + held_ns.to_bytes(8) + data
    return body + hmac.digest(SECRET, body, "sha256")[:16]


class End:
    def __init__(self, start=START, **options):
        key = Keyring(PortSpec("key", Kind.KEY_IN), None)
        key.secret, key.value, self.sent = SECRET, start, []
        self.port = SimpleNamespace(send=self.sent.append, received=())
        self.link = VitalLink(
            self.port, key, own=OWN, peer=PEER, timeout_ns=TIMEOUT_NS, now=STARTED_AT, **options
        )

    def hear(self, now, number, *, session=THEIRS, stamp=0, echoes=None, held_ns=0, ids=(PEER, OWN)):
        """The peer answers our stamp `echoes`, which is this very moment unless it is given."""
        self.port.received = [datagram(ids, session, number, stamp, OURS, echoes or now, held_ns, b"in")]
        return self.link.receive(now)

    def say(self, now):
        self.link.send(b"out", now)
        return self.sent[-1]


def answer(number, now, echoed, echoed_stamp, held_ns):
    return datagram((OWN, PEER), OURS, number, now, echoed, echoed_stamp, held_ns, b"out")


def test_a_new_link_is_down_and_has_refused_nothing():
    link = End().link
    assert (link.expires_at, link.rejected, link.stranger) == (STARTED_AT, [], None)


def test_a_link_cannot_be_made_without_a_key():
    with pytest.raises(ValueError, match=r"^there is no key; mark its port Vital$"):
        End(start=None)


def test_a_router_can_read_both_ids():
    assert addresses(End().say(6000)) == (OWN, PEER)


def test_datagrams_are_numbered_from_one_and_echo_the_last_stamp_with_its_age():
    end = End()
    end.hear(6000, 1, stamp=77)
    assert end.say(6010) == answer(1, 6010, THEIRS, 77, 10)
    end.hear(6020, 2, stamp=88)
    assert end.say(6050) == answer(2, 6050, THEIRS, 88, 30)


def test_a_second_copy_of_a_late_datagram_does_not_make_its_stamp_younger():
    end = End()
    for now in (6500, 6600):
        assert end.hear(now, 1, stamp=77, echoes=5000) == []
    assert end.say(6700) == answer(1, 6700, THEIRS, 77, 200)


def test_another_session_is_neither_heard_nor_echoed_until_the_first_has_timed_out():
    end = End()
    end.hear(6000, 1, stamp=77)
    assert end.hear(6999, 2, session=RESTARTED, stamp=88) == []
    assert end.say(6999) == answer(1, 6999, THEIRS, 77, 999)
    assert end.hear(7000, 3, session=RESTARTED, stamp=99) == [Message(b"in", 7000, False)]
    assert end.say(7000) == answer(2, 7000, RESTARTED, 99, 0)


@pytest.mark.parametrize(("echoes", "is_heard"), [(5999, False), (6000, False), (6001, True)])
def test_the_other_unit_of_a_pair_must_have_sent_something_newer(echoes, is_heard):
    end = End(pair=True)
    end.hear(6000, 1)
    assert bool(end.hear(6100, 1, session=RESTARTED, echoes=echoes)) == is_heard


@pytest.mark.parametrize(
    ("held_ns", "now", "sent_after"),
    [(0, 6900, 6000), (500, 6900, 6495), (500, 6400, 6400), (5000, 7500, 6990)],
    ids=["not at all", "less 1 %", "not into the future", "for one timeout at most"],
)
def test_the_peers_wait_counts(held_ns, now, sent_after):
    end = End()
    assert end.hear(now, 1, echoes=6000, held_ns=held_ns) == [Message(b"in", sent_after, False)]
    assert end.link.expires_at == sent_after + TIMEOUT_NS


@pytest.mark.parametrize(("now", "rejected"), [(6999, []), (7000, ["late"])])
def test_a_message_is_late_from_the_timeout_on(now, rejected):
    end = End()
    assert bool(end.hear(now, 1, echoes=6000)) == (not rejected)
    assert end.link.rejected == rejected


def test_only_a_missing_number_within_a_session_is_a_gap():
    end, rejected = End(), []
    for number in (5, 6, 8, 9):
        end.hear(6000 + number, number)
        rejected.append(end.link.rejected)
    assert rejected == [[], [], ["gap"], []]


@pytest.mark.parametrize("ids", [(9, OWN), (PEER, 9)])
def test_the_sender_of_a_misaddressed_message_is_named(ids):
    end = End()
    assert end.hear(6000, 1, ids=ids) == []
    assert (end.link.rejected, end.link.stranger) == (["misaddressed"], ids[0])
