"""The faults that suit any board, judged by what reaches a controller and what reaches the plant."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_boards import InputError
from lineside_boards.board import Board
from lineside_boards.declared import Configured
from lineside_boards.reading.validation import typed
from lineside_boards.wiring import Wire
from lineside_firmware.runtime import Controller, Params
from lineside_hal import ports as p
from lineside_hal.ports import MS, SECOND, CanFrame
from lineside_hal.sim.clock import Clock
from lineside_hal.sim.scheduler import Scheduler
from lineside_hil import Rig, World
from lineside_hil.scripting.faults import FAULTS


@dataclass(frozen=True)
class Ports:
    contact: p.DigitalIn
    low: p.DigitalIn
    switch: Annotated[p.WordIn, p.Bits(3)]
    volts: p.AnalogIn
    teeth: Annotated[p.PulseIn, p.Batched()]
    link: p.Datagrams
    bus: p.Can
    lamp: Annotated[p.DigitalOut, p.Safe(False)]
    flag: Annotated[p.DigitalOut, p.Safe(False), p.Internal()]
    duty: Annotated[p.PwmOut, p.Safe(0.0)]
    alive: p.Heartbeat


class Witness(Controller):
    ports: Ports
    params: Params

    def start(self, now):
        self.heard, self.times = [], []

    def step(self, now):
        ports = self.ports
        self.times.append(now)
        self.heard += [*ports.teeth.times, *ports.link.received, *ports.bus.received]
        for message in ports.link.received:
            ports.link.send(message)
        ports.lamp.set(ports.contact.value)
        ports.alive.renew()


class Bed:
    def __init__(self):
        self.world, wires = (
            World(),
            {"low": Wire(pin="a", active_low=True), "volts": Wire(pin="b", offset=-2)},
        )
        file = Board("b", "", 100 * MS, 80 * MS, SECOND, {"c": Configured(Witness, Params())}, (), wires)
        self.board, self.sent = self.world.simulate("b", file), []
        self.board.watch("link", self.sent.append)
        self.set(contact=True, low=False, switch=5, volts=10.0).at(0)

    def set(self, **levels):
        for name, level in levels.items():
            self.board.set(name, level)
        return self

    def at(self, ms):
        self.world.run_until(ms * MS)
        return self

    def fault(self, kind, port="", **keys):
        table = {"type": kind, "target": f"b.{port}".strip("."), **keys}
        return typed(FAULTS, table, "fault").prepare(self.world, None)()

    def levels(self, port):
        return [(at / MS, value) for at, value in self.world.trace.signal(f"b.{port}").changes]

    @property
    def witness(self):
        return self.world.controllers["b"]["c"]


@pytest.mark.parametrize(
    ("kind", "port", "keys", "reads"),
    [
        ("open", "contact", {}, False),
        ("open", "low", {}, True),
        ("open", "switch", {}, 0),
        ("open", "volts", {}, -2),
        ("stuck", "switch", {}, 5),
        ("stuck", "volts", {"value": 3}, 3),
        ("invalid", "contact", {}, None),
    ],
)
def test_a_level_is_held_whatever_the_plant_does_and_follows_it_again_afterwards(kind, port, keys, reads):
    bed, truth = Bed().at(10), {"contact": True, "low": False, "switch": 2, "volts": 11.0}
    mend = bed.fault(kind, port, **keys)
    assert bed.set(**truth).at(20).levels(port)[-1][1] == reads
    mend()
    assert bed.levels(port)[-1] == (20, truth[port])


def test_the_plant_is_not_fooled_by_a_fault_on_an_input():
    bed, seen = Bed().at(10), []
    bed.board.watch("contact", seen.append)
    bed.fault("stuck", "contact", value=False)
    assert (bed.at(20).board.outputs["lamp"], seen) == (False, [])
    assert (bed.set(contact=False), seen)[1] == [False]


def test_a_word_is_corrupted_in_one_bit():
    (bed := Bed().at(1)).fault("corrupted", "switch")
    assert bed.levels("switch")[-1][1] ^ 5 in (1, 2, 4)


def test_a_reading_drifts_away_from_the_truth_and_comes_back():
    mend = (bed := Bed().at(1000)).fault("drifting", "volts", per_s=-2)
    assert bed.at(2000).set(volts=20.0).at(2500).levels("volts")[-1] == (2500, 17)
    mend()
    assert bed.at(4000).levels("volts")[-1] == (2500, 20)


def test_a_contact_bounces_until_it_is_mended():
    mend = (bed := Bed().at(10)).fault("bouncing", "contact", wrong_ms=5, every_ms=100)
    bed.at(112), mend(), bed.at(500)
    assert bed.levels("lamp") == [(0, True), (10, False), (15, True), (110, False), (112, True)]


def test_a_late_level_keeps_its_changes_and_drops_those_on_their_way_when_mended():
    mend = (bed := Bed().at(10)).fault("late", "contact", delay_ms=50)
    bed.at(20).set(contact=False).at(30).set(contact=True).at(100).set(contact=False).at(110)
    mend()
    bed.set(contact=True).at(300)
    assert bed.levels("contact") == [(0, True), (70, False), (80, True)]


def test_a_welded_output_outlasts_the_boards_power_and_a_cut_one_never_acts():
    bed = Bed().at(10)
    mend = bed.fault("stuck", "alive")
    bed.fault("open", "lamp"), bed.fault("stuck", "duty", value=0.5), bed.fault("power-off")
    assert [bed.at(1000).board.outputs[name] for name in ("alive", "lamp", "duty")] == [True, False, 0.5]
    mend()
    assert bed.board.outputs["alive"] is False


@pytest.mark.parametrize(
    ("kind", "keys", "times_ms"),
    [("open", {}, []), ("late", {"delay_ms": 7}, [27, 47]), ("bouncing", {"wrong_ms": 2}, [20, 22, 40, 42])],
)
def test_pulses_bear_the_times_at_which_they_come(kind, keys, times_ms):
    (bed := Bed().at(10)).fault(kind, "teeth", **keys)
    bed.board.pulses("teeth", [20 * MS, 40 * MS])
    assert bed.at(200).witness.heard == [each * MS for each in times_ms]


def through(*faults, port="link"):
    bed, messages = Bed().at(1), [bytes((number, 0)) for number in range(200)]
    for kind, keys in faults:
        bed.fault(kind, port, **keys)
    for number, message in enumerate(messages, 2):
        bed.at(number).board.put(port, message if port == "link" else CanFrame(7, message))
    return messages, bed.at(1000).witness.heard, bed.sent


def test_messages_are_lost_repeated_and_corrupted_in_the_direction_that_is_asked():
    messages, heard, sent = through(("lost", {"share": 0.25}))
    assert 130 < len(heard) < 170
    assert heard == sent == [each for each in messages if each in heard]
    assert through(("lost", {"share": 0.25}))[1] == heard
    assert through(("open", {"direction": "out"}))[1:] == (messages, [])
    assert through(("repeated", {"delay_ms": 500}))[1] == messages * 2
    _, frames, _ = through(("corrupted", {"share": 1}), port="bus")
    flips = [
        int.from_bytes(frame.data) ^ int.from_bytes(each)
        for frame, each in zip(frames, messages, strict=True)
    ]
    assert set(flips) == {1 << bit for bit in range(16)}


def test_two_faults_on_one_port_both_act_and_may_end_in_either_order():
    assert len(through(("repeated", {}), ("repeated", {"delay_ms": 1}))[1]) == 800
    bed = Bed().at(10)
    first, second = bed.fault("stuck", "switch", value=1), bed.fault("stuck", "switch", value=2)
    seen = [(step(), bed.levels("switch")[-1][1])[1] for step in (tuple, first, second)]
    assert seen == [2, 2, 5]


def test_a_crash_leaves_the_pins_until_the_watchdog_but_a_restart_does_not():
    crashed, restarted = Bed().at(100), Bed().at(100)
    crashed.fault("crash"), restarted.fault("restart")
    assert crashed.at(7000).levels("lamp") == [(0, True), (1100, False), (6100, True)]
    assert crashed.levels("alive") == [(0, True), (200, False), (6100, True)]
    assert restarted.at(7000).levels("lamp") == [(0, True), (100, False), (5100, True)]


def test_a_fast_clock_stamps_pulses_and_cycles_but_not_the_log_or_the_monostable():
    bed = Bed().at(100)
    bed.fault("clock-error", percent=100)
    bed.board.pulses("teeth", [150 * MS])
    bed.at(300)
    assert (bed.witness.heard, bed.witness.times[-1]) == ([200 * MS], 500 * MS)
    assert {later - earlier for earlier, later in pairwise(bed.witness.times)} <= {0, 20 * MS}
    bed.fault("clock-error", jump_s=60)
    assert [(each.at, each.name) for each in bed.at(301).world.trace.events[-1:]] == [(300 * MS, "overrun")]


@given(st.lists(st.tuples(st.integers(0, 10**12), st.floats(0.1, 10), st.integers(0, 10**18), st.booleans())))
def test_a_clock_never_goes_back_and_a_wake_up_is_never_early(upsets):
    scheduler = Scheduler()
    clock, last = Clock(scheduler), 0
    for wait_ns, rate, jump_ns, is_mended in upsets[:4]:
        mend = clock.upset(rate, jump_ns)
        scheduler.run_until(scheduler.now + wait_ns)
        if is_mended:
            mend()
        assert last <= (last := clock())
        assert clock.reading_at(clock.time_of(last + wait_ns)) >= last + wait_ns


@pytest.mark.parametrize(
    ("kind", "port", "keys", "cause"),
    [
        ("stuck", "lamp", {"value": 2}, "allowed: 0 or 1"),
        ("stuck", "duty", {"value": "high"}, "allowed: a number from 0 to 1"),
        ("stuck", "flag", {"value": 1}, "has no pin"),
        ("drifting", "contact", {"per_s": 1}, "Allowed here: volts"),
        ("late", "contact", {"direction": "out"}, "direction is for a link"),
        ("bouncing", "contact", {"wrong_ms": 300}, "allowed: less than every_ms"),
        ("clock-error", "", {}, "give percent, jump_s or both"),
    ],
)
def test_a_fault_that_makes_no_sense_is_refused(kind, port, keys, cause):
    with pytest.raises(InputError, match=cause):
        Bed().fault(kind, port, **keys)


def test_a_panel_input_that_sticks_does_not_excuse_the_doors_that_it_opens():
    """With the same inputs as actions, someone is at the panel."""
    verdicts = []
    for give in (
        lambda rig, port: rig.act("set", port, value=1),
        lambda rig, port: rig.inject("stuck", port, value=1),
    ):
        rig = Rig("cbtc")
        give(rig, "doors-s1.s1-e_local"), give(rig, "doors-s1.s1-e_local_open")
        rig.run(2)
        verdicts.append(all(each.passed for each in rig.invariants()))
    assert verdicts == [True, False]
