"""The zone controller's vital links to the trains that call it."""

import pytest

from lineside_firmware.cbtc.zone.train_links import TrainLinks
from lineside_hal.ports import SECOND
from testkit.cbtc.ground_bench import START, Key, Port, Script

OWN = 0x8000_0001


class Air:
    def __init__(self):
        self.now, self.radios = START, [Port(), Port()]
        self.links = TrainLinks(self.radios, Key(), OWN)

    def train(self, number, **keys):
        return Script(number, OWN, self.now, b"here", **keys)

    def receive(self, *datagrams, radio=0, after=0):
        """Each train that needs an answer, and what it said."""
        self.now += after
        for number, each in enumerate(self.radios):
            each.received = datagrams if number == radio else ()
        return [(train, message and message.data) for train, message in self.links.receive(self.now)]

    def call(self, train, radio=0, after=0):
        self.now += after
        callers = self.receive(*train.speak(self.now), radio=radio)
        for number, _ in callers:
            self.links.send(number, b"answer", self.now)
        train.listen(self.radios[radio].take(), self.now)
        return callers


@pytest.mark.parametrize("number", [1, 0xFFFF])
def test_a_trains_first_call_is_answered_and_its_second_is_believed(number):
    air = Air()
    train = air.train(number)
    assert [air.call(train), air.call(train)] == [[(number, None)], [(number, b"here")]]
    assert train.heard == [b"answer"] * 2


def test_a_caller_that_is_no_train_or_has_another_key_is_ignored_and_the_next_is_not():
    air = Air()
    callers = [air.train(0), air.train(0x10000), air.train(5, key=Key(secret=b"another")), air.train(6)]
    assert air.receive(*(each.speak(START)[0] for each in callers)) == [(6, None)]


def test_a_message_that_two_radios_carry_is_answered_once():
    air = Air()
    air.call(train := air.train(1))
    datagrams = train.speak(START)
    assert [air.receive(*datagrams), air.receive(*datagrams, radio=1)] == [[(1, b"here")], []]


def test_a_message_after_one_that_was_lost_is_believed():
    air = Air()
    air.call(train := air.train(1))
    air.call(train)
    train.speak(START)
    assert air.call(train) == [(1, b"here")]


@pytest.mark.proves("CB-11")
def test_an_answer_goes_by_the_radio_that_carried_the_last_call():
    air = Air()
    train = air.train(1)
    for radio in (1, 0, 1):
        air.call(train, radio)
    assert (len(train.heard), air.radios[0].sent, air.radios[1].sent) == (3, [], [])


@pytest.mark.parametrize(("delay", "data"), [(4 * SECOND - 1, b"here"), (4 * SECOND, None)])
def test_a_message_that_is_4_s_old_is_answered_but_not_believed(delay, data):
    air = Air()
    air.call(train := air.train(1))
    assert air.receive(*train.speak(START), after=delay) == [(1, data)]


@pytest.mark.proves("CB-10")
def test_a_trains_other_unit_is_believed_as_soon_as_it_has_been_answered():
    air = Air()
    air.call(first := air.train(1))
    air.call(first)
    second = air.train(1, key=Key(2))
    assert [air.call(second, after=SECOND), air.call(second)] == [[(1, None)], [(1, b"here")]]


def test_a_train_is_forgotten_after_14_s_of_silence():
    air = Air()
    air.call(air.train(1))
    air.receive(after=14 * SECOND)
    air.links.send(1, b"answer", air.now)
    air.receive(after=1)
    with pytest.raises(KeyError):
        air.links.send(1, b"answer", air.now)
