"""Each threat of EN 50159 against the link alone. Each also gets through once its defence is taken out."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_firmware.blocks import TwoOutOfTwo, VitalLink
from lineside_hal.image import Keyring
from lineside_hal.ports import MS, SECOND
from lineside_hal.spec import Kind, PortSpec

pytestmark = pytest.mark.proves("TD-3")

TIMEOUT_NS = 500 * MS
STEP_NS = 100 * MS


class End:
    """It is its own port. Its clock has an origin and a rate of its own."""

    def __init__(self, own, peer, origin=0, rate=1.0, secret=b"k" * 32, pair=False):
        self._ids, self._origin, self._rate = {"own": own, "peer": peer, "pair": pair}, origin, rate
        self._key = Keyring(PortSpec("key", Kind.KEY_IN), None)
        self._key.secret, self._key.value = secret, 0
        self.restart(0)

    def restart(self, at):
        """As a board with no real-time clock does, it begins at the same time of day."""
        self._key.value += 1
        self._started = at
        self.link = VitalLink(self, self._key, **self._ids, timeout_ns=TIMEOUT_NS, now=self.clock(at))

    def clock(self, at):
        return self._origin + int((at - self._started) * self._rate)

    def send(self, datagram):
        self._sent = datagram

    def say(self, data, at):
        self.link.send(data, self.clock(at))
        return self._sent

    def hear(self, datagrams, at):
        self.received = datagrams
        return self.link.receive(self.clock(at))


class Pair:
    def __init__(self, **far):
        self.near, self.far, self.now = End(1, 2), End(2, 1, origin=987 * SECOND, **far), 0
        self.talk(3)

    def next(self, data=b"state"):
        """The far end's next datagram, which is not delivered."""
        self.now += STEP_NS
        self.far.hear([self.near.say(b"", self.now)], self.now)
        return self.far.say(data, self.now)

    def deliver(self, *datagrams):
        return [message.data for message in self.near.hear(datagrams, self.now)]

    def talk(self, steps):
        return [data for _ in range(steps) for data in self.deliver(self.next())]

    @property
    def is_up(self):
        return self.near.clock(self.now) < self.near.link.expires_at


def repetition(pair):
    datagram = pair.next(b"bad")
    assert pair.deliver(datagram) == [b"bad"]
    return pair.deliver(datagram)


def resequencing(pair):
    older, newer = pair.next(b"bad"), pair.next()
    return pair.deliver(newer, older)


def insertion(pair):
    """From a board that has the key, and has overheard this end."""
    other = End(3, 1)
    other.link._is_ours = lambda *_: True
    pair.now += TIMEOUT_NS
    other.hear([pair.near.say(b"", pair.now)], pair.now)
    return pair.deliver(other.say(b"bad", pair.now))


def corruption(pair):
    return pair.deliver(pair.next(b"bed").replace(b"bed", b"bad"))


def masquerade(pair):
    pair.far._key.secret = b"x" * 32
    return pair.deliver(pair.far.say(b"bad", pair.now))


def delay(pair):
    datagram = pair.next(b"bad")
    pair.now += TIMEOUT_NS
    return pair.deliver(datagram)


def replay_after_a_restart(pair):
    datagram = pair.next(b"bad")
    pair.near.restart(pair.now)
    pair.now += 4 * STEP_NS
    return pair.deliver(datagram)


@pytest.mark.parametrize(
    ("threat", "reasons", "defence", "without"),
    [
        (repetition, ["repeated"], "_is_next", lambda *_: True),
        (resequencing, ["gap", "repeated"], "_is_next", lambda *_: True),
        (insertion, ["misaddressed"], "_is_ours", lambda *_: True),
        (corruption, ["unauthentic"], "_is_authentic", lambda *_: True),
        (masquerade, ["unauthentic"], "_is_authentic", lambda *_: True),
        (delay, ["late"], "_sent_after", lambda stamp, held, now: now),
        (replay_after_a_restart, [], "_is_an_answer", lambda *_: True),
    ],
)
def test_a_threat_gets_through_only_without_its_defence(threat, reasons, defence, without):
    pair = Pair()
    assert b"bad" not in threat(pair)
    assert pair.near.link.rejected == reasons
    pair = Pair()
    pair.near.restart = lambda at: (End.restart(pair.near, at), setattr(pair.near.link, defence, without))
    setattr(pair.near.link, defence, without)
    assert b"bad" in threat(pair)


def test_deletion_is_seen_as_a_gap_and_then_as_silence():
    pair = Pair()
    assert [message.follows for message in pair.near.hear([pair.next()], pair.now)] == [True]
    pair.next()
    assert [message.follows for message in pair.near.hear([pair.next()], pair.now)] == [False]
    assert pair.is_up
    pair.now += TIMEOUT_NS
    assert not pair.is_up


def test_a_delay_that_creeps_up_is_caught():
    pair, queue, ages = Pair(), [], []
    for step in range(200):
        queue.append((pair.next(), pair.now))
        while queue and pair.now - queue[0][1] >= step * 10 * MS:
            datagram, sent_at = queue.pop(0)
            ages += [pair.now - sent_at for _ in pair.deliver(datagram)]
    assert 300 * MS <= max(ages) < TIMEOUT_NS
    assert not pair.is_up


@pytest.mark.parametrize("end", ["near", "far"])
def test_the_link_comes_back_after_a_restart_and_says_so(end):
    pair = Pair()
    getattr(pair, end).restart(pair.now)
    messages = [message for _ in range(15) for message in pair.near.hear([pair.next()], pair.now)]
    assert [message.follows for message in messages[:2]] == [False, True]
    assert pair.is_up


def test_an_end_cannot_be_given_its_own_id():
    with pytest.raises(ValueError, match="its own messages"):
        End(1, 1)


@given(
    st.sampled_from([0.99, 1.0, 1.01]),
    st.lists(
        st.tuples(
            st.sampled_from(["talk", "lose", "replay", "echo", "near", "far", "wait"]), st.integers(0, 99)
        ),
        max_size=60,
    ),
)
def test_whatever_the_network_does_messages_are_fresh_in_order_and_given_once(rate, events):
    pair, tape, answers, given_at = Pair(rate=rate), [], [], []
    for event, number in [("talk", 0), *events]:
        datagrams = []
        if event in ("talk", "lose"):
            tape.append(pair.next((pair.now + STEP_NS).to_bytes(8)))
            answers.append(pair.near._sent)
            datagrams = tape[-1:] * (event == "talk")
        elif event == "replay":
            datagrams = [tape[number % len(tape)]]
        elif event == "echo":
            pair.far.hear([answers[number % len(answers)]], pair.now)
        elif event == "wait":
            pair.now += number * 10 * MS
        else:
            getattr(pair, event).restart(pair.now)
        for message in pair.near.hear(datagrams, pair.now):
            given_at.append(sent_at := int.from_bytes(message.data))
            assert pair.now - sent_at < TIMEOUT_NS
            assert message.sent_after <= pair.near.clock(sent_at)
    assert given_at == sorted(set(given_at))
    pair.talk(15)
    assert pair.is_up


@given(st.binary(max_size=200))
def test_rubbish_is_refused(rubbish):
    assert Pair().deliver(rubbish) == []


@pytest.mark.proves("TD-2")
@given(
    st.sampled_from([0, 250 * MS]), st.lists(st.tuples(*[st.sampled_from([None, "x", "y"])] * 2), max_size=30)
)
def test_a_vote_gives_only_what_both_channels_have_lately_said(grace_ns, pairs):
    vote, agreed, agreed_at = TwoOutOfTwo(lambda due: None, "safe", grace_ns), "safe", 0
    for step, (first, second) in enumerate(pairs):
        if None in (first, second) or first == second:
            agreed, agreed_at = first if first and second else "safe", step
        in_grace = step == agreed_at or (step - agreed_at - 1) * STEP_NS < grace_ns
        assert vote(first, second, step * STEP_NS) == (agreed if in_grace else "safe")


@pytest.mark.parametrize("is_pair", [True, False])
def test_the_other_unit_of_a_pair_is_heard_at_once_and_the_first_cannot_be_replayed(is_pair):
    pair = Pair()
    pair.near = End(1, 2, pair=is_pair)
    pair.talk(3)
    pair.deliver(old := pair.next(b"old"))
    pair.far = End(2, 1, origin=5 * SECOND)
    assert pair.deliver(pair.next(b"new")) == [b"new"] * is_pair
    assert pair.deliver(old) == []
