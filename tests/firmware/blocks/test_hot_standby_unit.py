"""The block alone, with its contacts moved by the test. Times are in milliseconds."""

from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from lineside_firmware.blocks import HotStandby, Message, StandbyPorts
from lineside_hal.image import Keyring
from lineside_hal.ports import MS, from_ms
from lineside_hal.spec import Kind, PortSpec

pytestmark = pytest.mark.proves("CB-10")

NS = 1 / MS


class Unit:
    """Both relays begin down. What it sends reaches its `partner`, if any, at that one's next cycle."""

    def __init__(self, own=1):
        key = Keyring(PortSpec("key", Kind.KEY_IN), None)
        key.secret, key.value = b"k" * 32, own
        self.sent, self.wakes, self.partner = [], [], None
        link = SimpleNamespace(send=self.sent.append, received=())
        self.ports = StandbyPorts(
            key, link, Mock(), SimpleNamespace(value=False), SimpleNamespace(value=True)
        )
        self.block = HotStandby(self.ports, self.wakes.append, own=own, partner=3 - own, now=0)

    def cycle(self, ms, state=b"", **contacts):
        """Return what it is doing: "waits", "claims" or "commands"."""
        for name, value in contacts.items():
            getattr(self.ports, name).value = value
        if self.partner:
            self.ports.partner.received = self.partner.sent[:]
            self.partner.sent.clear()
        self.wakes.clear()
        self.ports.claim.renew.reset_mock()
        in_command = self.block.step(from_ms(ms))
        self.block.share(state, from_ms(ms))
        doing = {(False, False): "waits", (False, True): "claims", (True, True): "commands"}
        return doing[in_command, self.ports.claim.renew.called]

    def first_claims_at(self, ms):
        return [self.cycle(ms - NS), self.cycle(ms)] == ["waits", "claims"]

    def take_command(self, ms):
        assert self.cycle(ms - 80, partner_idle=True) == self.cycle(ms - 60, claimed=True) == "claims"
        assert self.cycle(ms) == "commands"
        return self


@pytest.fixture
def pair():
    """The first commands and the second stands by. Each has what the other sent at 3000 ms."""
    first, second = Unit(1).take_command(2000), Unit(2)
    first.partner, second.partner = second, first
    first.sent.clear()
    first.cycle(3000)
    second.cycle(3000, b"standing", partner_idle=False)
    first.cycle(3000, b"state")
    second.cycle(3000)
    return first, second


@pytest.mark.parametrize(("own", "claims_ms"), [(1, 1800), (2, 2800)])
def test_a_new_unit_listens_for_its_partner_first_and_the_higher_id_listens_longer(own, claims_ms):
    unit = Unit(own)
    assert (unit.cycle(0), unit.wakes) == ("waits", [claims_ms * MS])
    assert unit.first_claims_at(claims_ms)


@pytest.mark.parametrize(("last_up_ms", "claims_ms"), [(100, 1800), (1700, 2000)])
def test_a_new_unit_whose_relay_is_still_up_gives_its_partner_time_to_see_it_drop(last_up_ms, claims_ms):
    unit = Unit()
    assert unit.cycle(last_up_ms, claimed=True) == unit.cycle(last_up_ms + 1, claimed=False) == "waits"
    assert unit.first_claims_at(claims_ms)


@pytest.mark.parametrize("claimed", [False, True])
def test_a_unit_that_has_waited_its_turn_claims_as_soon_as_its_partner_is_idle(claimed):
    unit = Unit()
    assert unit.cycle(5000, partner_idle=False) == "waits"
    assert unit.cycle(5001, partner_idle=True, claimed=claimed) == "claims"


def test_command_comes_once_the_relay_has_been_up_for_60_ms_without_a_break():
    unit = Unit()
    for ms, claimed in ((2000, False), (2100, False), (2120, True), (2170, False), (2175, True)):
        assert unit.cycle(ms, claimed=claimed) == "claims"
    assert unit.wakes == [2235 * MS]
    assert [unit.cycle(2235 - NS), unit.cycle(2235)] == ["claims", "commands"]


@pytest.mark.parametrize(("own", "patience_ms"), [(1, 300), (2, 1300)])
def test_in_a_tie_both_give_way_and_the_lower_id_tries_again_first(own, patience_ms):
    unit = Unit(own)
    assert unit.cycle(3000) == unit.cycle(3020, claimed=True) == "claims"
    assert unit.cycle(3080, partner_idle=False) == "waits"
    assert unit.cycle(3100, claimed=False, partner_idle=True) == "waits"
    assert unit.first_claims_at(3080 + patience_ms)


def test_a_unit_whose_own_relay_drops_stands_down_in_that_cycle_and_lets_its_partner_go_first():
    unit = Unit().take_command(2000)
    assert unit.cycle(2500, claimed=False) == "waits"
    assert unit.first_claims_at(2800)


def test_a_unit_in_command_stays_there_when_the_wires_are_cut():
    assert Unit().take_command(2000).cycle(2500, partner_idle=False) == "commands"


def test_a_standby_speaks_at_once_and_then_every_350_ms():
    unit, counts = Unit(), []
    for ms in (0, 350 - NS, 350, 700 - NS, 700):
        unit.cycle(ms)
        counts.append(len(unit.sent))
    assert counts == [1, 1, 2, 2, 3]


def test_what_the_partner_shared_is_fresh_for_1_5_s_and_of_one_kind(pair):
    first, second = (unit.block for unit in pair)
    last_ns = 4500 * MS - 1
    assert second.shared(last_ns, commanding=True) == Message(b"state", 3000 * MS, False)
    assert first.shared(last_ns, commanding=False) == Message(b"standing", 3000 * MS, False)
    assert second.shared(last_ns, commanding=False) is first.shared(last_ns, commanding=True) is None
    assert second.shared(last_ns + 1, commanding=True) is first.shared(last_ns + 1, commanding=False) is None


def test_there_is_a_spare_only_while_it_is_heard_and_its_relay_is_seen_down(pair):
    first, second = pair
    assert [first.block.has_spare(4500 * MS + ns) for ns in (-1, 0)] == [True, False]
    assert not second.block.has_spare(3000 * MS)
    first.cycle(3010, partner_idle=False)
    assert not first.block.has_spare(3010 * MS)


def test_a_unit_that_hands_over_takes_command_back_if_its_partner_does_not_take_it(pair):
    first, _ = pair
    assert first.block.hand_over(3000 * MS)
    assert first.cycle(3400) == first.cycle(3420, claimed=False) == "waits"
    assert first.first_claims_at(3700)


def test_a_unit_that_has_commanded_does_not_inherit_the_same_state_again(pair):
    _, second = pair
    second.take_command(3100)
    assert second.block.shared(3100 * MS, commanding=True).data == b"state"
    second.cycle(3200, claimed=False)
    assert second.block.shared(3200 * MS, commanding=True) is None


def test_a_unit_that_only_lost_a_tie_keeps_its_inheritance(pair):
    _, second = pair
    assert [second.cycle(3100, partner_idle=True), second.cycle(3120, partner_idle=False)] == [
        "claims",
        "waits",
    ]
    assert second.block.shared(3120 * MS, commanding=True).data == b"state"


def test_a_last_message_that_arrives_as_the_relay_drops_does_not_delay_the_takeover(pair):
    first, second = pair
    first.cycle(3100)
    assert second.cycle(3100, partner_idle=True) == "claims"


def stick(pair):
    """The first's back contact sticks closed, and the second hears it command at 3350 ms."""
    first, second = pair
    second.cycle(3340, partner_idle=True)
    first.cycle(3350)
    assert second.cycle(3350) == "waits"
    return pair


def test_a_partner_that_commands_but_looks_idle_is_not_displaced_until_1_5_s_after_it_was_heard(pair):
    _, second = stick(pair)
    assert second.first_claims_at(4850)


@pytest.mark.parametrize(("speaks_ms", "is_spare"), [(4850 - NS, False), (4850, True)])
def test_a_standby_says_that_it_is_unfit_for_as_long_as_it_distrusts_that_contact(pair, speaks_ms, is_spare):
    first, second = stick(pair)
    first.cycle(3350)
    assert not first.block.hand_over(3350 * MS)
    first.cycle(4800)
    second.cycle(speaks_ms, partner_idle=False)
    first.cycle(4850)
    assert first.block.has_spare(4850 * MS) == is_spare
