"""What every hot-standby pair does, shown on a controller that only counts its cycles."""

from typing import Annotated, NamedTuple

import pytest

from lineside_firmware.blocks.vital_link import addresses, data_in
from lineside_firmware.cbtc.network import link_id
from lineside_firmware.cbtc.unit import RefusedError, Unit, UnitParams, UnitPorts, ZoneParams
from lineside_firmware.runtime import Text, command
from lineside_hal.ports import MS, SECOND
from testkit.cbtc.ground_bench import START, TICK, Pair
from testkit.cbtc.rigs import SHORT

pytestmark = pytest.mark.proves("CB-10")

COLD, WARM = ("in-command", "it takes command, cold"), ("in-command", "it takes over from its partner")
LOST = ("spare-lost", "its partner is dead or cut off, or holds another line")
READY = ("spare-ready", "its partner stands by")
STOOD_DOWN = ("standing-by", "it has given up command")


class CounterParams(UnitParams):
    name: str = "counter"
    line: int = 5

    @property
    def pair(self):
        return self.name

    @property
    def shared_line(self):
        return self.line


class Count(NamedTuple):
    cycles: int


class Counter(Unit[Count]):
    STATE_VERSION = 1
    HANDOVER = Count
    ports: UnitPorts
    params: CounterParams

    def prepare(self, now):
        self.count, self.prepared_at = 0, now

    def take_over(self, inherited, now):
        self.count, self.took_over_at = inherited.state.cycles if inherited else 0, now

    def work(self, now):
        self.count, self.worked_at = self.count + 1, now
        return Count(self.count)

    def stand_by(self, now):
        self.stood_by_at = now
        return super().stand_by(now)

    def describe(self, now):
        return f"at {now}"

    @command("say")
    def say(self, now, text: Annotated[str, Text()] = ""):
        if not (words := text.split()):
            raise RefusedError("nothing to say")
        return "\n".join([*words, str(now)])


def pair(**spare):
    return Pair(Counter, {}, spare).run(SECOND)


def test_unit_a_takes_command_cold_and_unit_b_does_no_work():
    both = pair()
    a, b = both.a.controller, both.b.controller
    assert (both.a["in_command"], both.a.events, both.b.events) == (True, [COLD], [])
    assert (a.prepared_at, a.took_over_at, a.worked_at) == (START, START + 5 * TICK, both.now)
    assert (b.count, b.stood_by_at) == (0, both.now)
    assert [(a.unit_id, a.has_spare), (b.unit_id, b.has_spare)] == [(1, True), (2, False)]
    assert b.has_spare is False, "it is sent to the supervisor, as JSON and as a bit"


def test_each_unit_asks_to_be_woken_when_it_may_claim_and_a_is_first():
    both = pair()
    assert (both.a.wakes[0], both.b.wakes[0]) == (START + 1800 * MS, START + 2800 * MS)


def test_partners_have_neighbouring_ids_and_the_standby_shares_nothing():
    both = pair()
    both.now += TICK
    both.cycle()
    [from_a], [from_b] = (board.ports["partner"].sent for board in both.boards)
    first = link_id("counter pair", 5) // 4 * 4
    assert (addresses(from_a), addresses(from_b)) == ((first + 1, first + 2), (first + 2, first + 1))
    assert data_in(from_b) == b"\0"


def test_the_standby_goes_on_from_the_last_state_that_it_heard():
    both = pair()
    both.fail_over()
    # The last state died on the wire with its sender, and b has since worked two cycles.
    assert (both.b.events, both.b.controller.count) == ([WARM], both.a.controller.count - 1 + 2)


def test_a_takeover_after_the_link_is_cut_is_cold():
    both = pair()
    both.is_linked = False
    both.run(SECOND).fail_over()
    assert (both.b.events, both.b.controller.count) == ([COLD], 2)


@pytest.mark.parametrize("garbled", [b"", b"\xff", b"[1", b'"one"', b"[1]", b"null"])
def test_a_takeover_is_cold_if_the_handover_does_not_load(garbled):
    both = pair()
    both.a.controller.pack_handover = lambda handover, now: garbled
    both.run(SECOND).fail_over()
    assert (both.b.events, both.b.controller.count) == ([COLD], 2)


class VersionedParams(CounterParams):
    version: int = 1


class Versioned(Counter):
    params: VersionedParams

    def start(self, now):
        self.STATE_VERSION = self.params.version
        super().start(now)


@pytest.mark.parametrize(
    ("first", "second", "takeover"), [(1, 1, WARM), (2, 2, WARM), (1, 2, COLD), (2, 1, COLD), (2, 3, COLD)]
)
def test_a_unit_inherits_only_from_a_partner_whose_state_has_the_same_version(first, second, takeover):
    both = Pair(Versioned, {"version": first}, {"version": second}).run(SECOND)
    assert both.a.controller.has_spare == (takeover == WARM)
    both.fail_over()
    assert both.b.events == [takeover]


@pytest.mark.parametrize("spare", [None, {"line": 6}, {"name": "other"}])
def test_a_unit_with_no_partner_on_its_own_line_says_so_3_s_after_taking_command(spare):
    both = Pair(Counter, {}, spare)
    assert both.run(3 * SECOND - 1).a.events == [COLD]
    assert both.run(1).a.events == [COLD, LOST]
    assert both.run(SECOND).a.events == [COLD, LOST]


def test_the_loss_and_the_return_of_the_spare_are_each_logged_once():
    both = pair().run(3 * SECOND)
    for both.is_linked in (False, True, False):
        both.run(2 * SECOND)
    assert both.a.events == [COLD, LOST, READY, LOST]


def test_a_changeover_passes_the_state_to_the_partner_and_the_unit_forgets_it():
    both = pair()
    count, asked_at = both.a.controller.count, both.now
    assert both.command("changeover") == (True, "its partner takes over")
    assert both.a.controller.count == count
    both.run(300 * MS, tick=100 * MS)
    assert both.a.events == [COLD, ("command-done", "changeover: its partner takes over"), STOOD_DOWN]
    assert (both.a["in_command"], both.a.controller.count) == (False, 0)
    assert both.a.controller.prepared_at == asked_at + 100 * MS
    assert (both.b["in_command"], both.b.events, both.b.controller.count) == (True, [WARM], count + 2)


def test_an_order_to_stand_down_acts_only_on_the_unit_that_it_names():
    both = pair()
    for named, in_command in ((0, True), (2, True), (1, False)):
        both.a.controller.stand_down_if(named, both.now)
        assert both.run().a["in_command"] == in_command


def test_status_gives_the_role_the_spare_and_the_controllers_own_words():
    both, alone = pair(), Pair(Counter, {})
    assert both.command("status") == (True, f"in command, with a spare\nat {both.now}")
    assert both.command("STATUS of it", both.b) == (True, "standing by")
    assert alone.command("status") == (True, f"in command, with no spare\nat {alone.now}")
    assert both.a.events == [COLD]


def test_a_verb_may_have_capitals_and_the_first_line_of_the_answer_is_logged():
    both = pair()
    assert both.command("Say One  two") == (True, f"One\ntwo\n{both.now}")
    assert both.a.events[1:] == [("command-done", "Say One  two: One")]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("say", "nothing to say"),
        ("changeover", "its partner is not standing by"),
        ("changeover zc-z1", "give it as: changeover"),
        ("statsu", "unknown command 'statsu'; did you mean 'status'? (there are status, changeover, say)"),
        (" ", "unknown command '' (there are status, changeover, say)"),
    ],
)
def test_a_command_that_cannot_be_obeyed_is_refused_and_logged_with_the_reason(text, reason):
    alone = Pair(Counter, {})
    assert alone.command(text) == (False, reason)
    assert alone.run().a.events == [COLD, ("command-refused", f"{text}: {reason}")]


def test_the_standby_obeys_no_command():
    both = pair()
    assert both.command("say it", both.b) == (False, "this unit is standing by; give it to the other")
    assert both.command("help", both.b) == (True, "status [...]\nchangeover\nsay [TEXT]")


def test_a_unit_has_no_name_or_line_unless_its_settings_give_them():
    assert (UnitParams().pair, UnitParams().shared_line, ZoneParams().number) == ("", 0, 0)


def test_a_zones_pair_shares_the_lines_fingerprint_and_must_be_on_that_line():
    first, second = (ZoneParams(zone=zone, line=SHORT) for zone in ("z1", "z2"))
    assert (first.number, second.number, first.shared_line) == (0, 1, SHORT.fingerprint)
    with pytest.raises(ValueError, match=r"zone: unknown zone 'north' \(the line has z1, z2\)"):
        ZoneParams(zone="north", line=SHORT)
