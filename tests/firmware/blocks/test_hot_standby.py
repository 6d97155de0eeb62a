"""Two units on the real runtime, with their relays and their link."""

from dataclasses import dataclass
from typing import Annotated

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_boards.board import Board
from lineside_boards.declared import Configured
from lineside_boards.wiring import Wire
from lineside_firmware.blocks import HotStandby, StandbyPorts
from lineside_firmware.runtime import Controller, Params
from lineside_hal.ports import MS, SECOND, Batched, Datagrams
from lineside_hil.simulation.world import World
from lineside_hil.systems.cbtc.equipment import Pair
from lineside_hil.systems.cbtc.hazards import Hazards


@dataclass(frozen=True)
class CounterPorts(StandbyPorts):
    orders: Annotated[Datagrams, Batched()]


class CounterParams(Params):
    own: int


class Counter(Controller):
    """It counts its cycles in command, and its successor goes on from there."""

    ports: CounterPorts
    params: CounterParams

    def start(self, now):
        self.standby = HotStandby(
            self.ports, self.wake_at, own=self.params.own, partner=3 - self.params.own, now=now
        )
        self.count = None

    def step(self, now):
        if not self.standby.step(now):
            self.count = None
        elif self.count is None:
            inherited = self.standby.shared(now, commanding=True)
            self.count = int(inherited.data) if inherited else 0
        if self.count is not None:
            self.count += 1
            self.ports.orders.send(b"%d" % self.count)
        self.standby.share(b"%d" % (self.count or 0), now)


class Rack:
    def __init__(self):
        self.world, self.orders = World(), []
        wires = {"claim": Wire(pin="GPIO17", toggle_ms=200, lapse_ms=400)}
        self.units = [
            self.world.simulate(
                name,
                Board(
                    name,
                    "",
                    200 * MS,
                    100 * MS,
                    3 * SECOND,
                    {"c": Configured(Counter, CounterParams(own=own))},
                    (),
                    wires,
                ),
            )
            for own, name in enumerate("ab", 1)
        ]
        self.pair = Pair(self.world, "pair", self.units, Hazards(self.world))
        for number, unit in enumerate(self.units):
            unit.watch("orders", lambda count, number=number: self.note(number, int(count)))

    def note(self, number, count):
        self.orders.append((self.world.scheduler.now, number, count))
        assert self.pair.relays[number]
        assert not self.standby(1 - number).in_command or self.is_dead(1 - number)

    def is_dead(self, number):
        """Its own relay is down, so whatever it believes, it can drive nothing and will see that first."""
        return not self.pair.relays[number]

    def standby(self, number):
        return self.world.controllers["ab"[number]]["c"].standby

    def run(self, seconds):
        self.world.run_until(self.world.scheduler.now + round(seconds * SECOND))
        assert [event.text for event in self.world.trace.events if event.name == "exception"] == []
        return self.orders[-1][1:] if self.orders else None

    def upset(self, what, number):
        if what == "link":
            self.pair.cut_links.append(what)
            return self.pair.cut_links.pop
        if what == "hand over":
            self.standby(number).hand_over(self.world.scheduler.now)
            return lambda: None
        unit = self.units[number]
        return {"power": unit.cut_power, "freeze": unit.freeze, "wires": self.pair.cut_wires}[what]()


@pytest.mark.proves("CB-10")
@pytest.mark.parametrize("what", ["power", "freeze", "hand over"])
@pytest.mark.parametrize("phase_s", [0.001, 0.1, 0.199])
def test_the_standby_goes_on_from_the_last_state_within_half_a_second(what, phase_s):
    rack = Rack()
    unit, count = rack.run(5 + phase_s)
    assert (unit, rack.standby(0).has_spare(rack.world.scheduler.now)) == (0, True)
    before = len(rack.orders)
    rack.upset(what, 0)
    rack.run(1)
    (last_at, _, _), (first_at, *first) = rack.orders[before - 1 : before + 1]
    assert first == [1, count + 1]
    assert first_at - last_at <= 500 * MS


def test_a_unit_that_comes_back_stands_by_and_one_that_was_cut_off_starts_cold():
    rack = Rack()
    rack.run(3)
    rack.upset("power", 0)()
    assert rack.run(12)[0] == 1
    rack.upset("link", 0)
    rack.run(2)
    assert not rack.standby(1).hand_over(rack.world.scheduler.now)
    rack.upset("power", 1)
    before = len(rack.orders)
    rack.run(0.7)
    assert rack.orders[before][1:] == (0, 1)


@pytest.mark.proves("CB-10")
@given(
    st.lists(
        st.tuples(
            st.sampled_from(["power", "freeze", "link", "wires", "hand over", "mend", "mend"]),
            st.integers(0, 1),
            st.sampled_from([0, 0.01, 0.05, 0.19, 0.39, 0.42, 0.47, 1, 2, 6]),
        ),
        max_size=12,
    )
)
def test_two_are_never_in_command_and_one_is_once_all_is_mended(upsets):
    rack, undos = Rack(), []
    rack.run(1.7)
    for what, number, seconds in upsets:
        if what != "mend":
            undos.append(rack.upset(what, number))
        elif undos:
            undos.pop(-number)()
        rack.run(seconds)
    for undo in undos:
        undo()
    unit, _ = rack.run(14)
    assert rack.standby(unit).has_spare(rack.world.scheduler.now)
    assert not rack.standby(1 - unit).in_command
