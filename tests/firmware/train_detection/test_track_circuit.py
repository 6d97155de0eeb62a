"""One channel's judgement of a track circuit, between stand-in heads that do as they are told."""

import numpy as np
import pytest

from lineside_firmware.runtime import RefusedError
from lineside_firmware.train_detection.circuits import CIRCUITS, fsk
from lineside_firmware.train_detection.interlocking import Demand
from lineside_firmware.train_detection.signals import BLOCK, IDLE, READ_BACK, Input, Signal
from lineside_firmware.train_detection.unit.adjustment import clear_level_v
from lineside_firmware.train_detection.unit.arrangement import Span
from lineside_firmware.train_detection.unit.head_monitor import Block
from lineside_firmware.train_detection.unit.track_circuit import TrackCircuit
from lineside_hal.ports import MS
from testkit.train_detection.unit_stand_ins import Head, Tape, blocks, reason_of

SPREAD = "non-directional"
PROVED_IN = 41
"""Blocks. A spread signal is first seen in its third, and 1.5 s is 38 more."""
FACING = (Input.EAST, Input.WEST)


class Section:
    """Half of what is sent reaches the far end, unless a test changes `gain`."""

    def __init__(self, kind, codes=9, **demand):
        self.heads, self.now, self.may_send = (Head(), Head()), 0, True
        self.circuit = TrackCircuit(Span(("s1",), 101, "h1", "h2", 500, kind, 2, codes), *self.heads, Tape())
        self.demand = Demand(**{"direction": "east"} | demand)
        self.gain, self.read_back_gain, self.sends_instead, self.train = 0.5, 1, {}, iter(())
        self.silent_end, self._sender = None, CIRCUITS[kind].sender()
        self.idle(0)

    def idle(self, ns):
        """A cycle with no block."""
        return self._step(ns, [], [])

    def run(self, count, sender=None, receiver=None):
        """Cycles of one block from each head, whose fields may be replaced. Return the states."""
        return [self._block(sender or {}, receiver or {}) for _ in range(count)]

    def clears_in(self, limit=100):
        return next((count for count in range(1, limit) if self.run(1) == ["clear"]), None)

    def read_back_faults(self):
        return [reason_of(head.read_back_fault) for head in self.heads]

    def _block(self, sender, receiver):
        ends = self.circuit.duties
        sends = int(Input.WEST_READ_BACK in ends[1].inputs)
        wave = self._sender.next(ends[sends].signal._replace(**self.sends_instead), BLOCK)
        given = []
        for end, side in enumerate(FACING):
            samples = {side: self.gain * wave}
            if end == sends:
                samples = {side: wave + next(self.train, 0), READ_BACK[side]: self.read_back_gain * wave}
            signals = (IDLE, ends[end].signal) if side else (ends[end].signal, IDLE)
            block = Block(
                self.now + 40 * MS, True, signals, {each: samples[each] for each in ends[end].inputs}
            )
            given.append([block._replace(**sender if end == sends else receiver)] * (end != self.silent_end))
        return self._step(40 * MS, *given)

    def _step(self, ns, west, east):
        self.now += ns
        self.heads[0].blocks, self.heads[1].blocks = west, east
        self.circuit.step(self.demand, self.may_send, self.now)
        return self.circuit.state(self.now)


def proved(kind=SPREAD, **demand):
    section = Section(kind, **demand)
    assert section.clears_in()
    return section


@pytest.mark.proves("TD-17")
def test_the_transmitter_is_at_the_end_where_trains_leave():
    section, silent = Section("impulse", code="75", message=9), Signal(101, "impulse", 2)
    sending = silent._replace(sends=True)
    assert section.circuit.duties == ((silent, (Input.EAST,)), (sending, (Input.WEST_READ_BACK,)))
    section.demand = Demand("west")
    section.idle(0)
    assert section.circuit.duties == ((sending, (Input.EAST_READ_BACK,)), (silent, (Input.WEST,)))


@pytest.mark.proves("TD-17")
def test_a_section_must_be_proved_again_when_its_ends_change():
    section = proved("impulse")
    for direction in ("west", "east"):
        section.demand = Demand(direction)
        assert (section.idle(0), section.circuit.clear_until) == ("occupied", 0)
        assert 1500 < 40 * section.clears_in() < 1800


@pytest.mark.proves("TD-17")
def test_a_non_directional_circuit_always_sends_from_the_east():
    section = proved()
    section.demand = Demand("west")
    assert section.run(2) == ["clear"] * 2
    assert [end.signal.sends for end in section.circuit.duties] == [False, True]


@pytest.mark.proves("TD-11", "TD-13")
@pytest.mark.parametrize(
    ("kind", "codes", "code", "message", "inputs"),
    [
        ("coded", 9, "270**", 0, ()),
        ("coded", 4, "270", 0, ()),
        ("fixed-current", 9, "none", 0, ()),
        ("jointless", 9, "none", 77, (Input.WEST,)),
    ],
)
def test_a_circuit_sends_as_much_of_a_demand_as_its_kind_can(kind, codes, code, message, inputs):
    end = Section(kind, codes, code="270**", message=77).circuit.duties[1]
    assert end == (Signal(101, kind, 2, True, code, message), (*inputs, Input.WEST_READ_BACK))


@pytest.mark.proves("TD-30")
def test_a_section_is_clear_after_1500_ms_of_signal_until_270_ms_after_it_was_last_seen():
    section = Section(SPREAD)
    assert (section.clears_in(), section.circuit.from_train) == (PROVED_IN, 0)
    # That was at the start of the last 80 ms.
    assert [section.idle(ns) for ns in (190 * MS - 1, 1)] == ["clear", "occupied"]
    assert section.circuit.clear_until == 0


@pytest.mark.proves("TD-30")
def test_a_section_that_has_shown_occupied_needs_1500_ms_again_even_if_no_block_was_lost():
    section = proved()
    section.idle(190 * MS)
    assert section.clears_in() == PROVED_IN - 2


@pytest.mark.proves("TD-20")
@pytest.mark.parametrize(("part", "state"), [(1.01, "clear"), (0.99, "occupied")])
def test_the_level_must_be_above_that_of_the_adjustment_table(part, state):
    section = Section(SPREAD)
    section.gain = part * 1.25 * 0.1026
    assert section.run(PROVED_IN)[-1] == state


@pytest.mark.proves("TD-20")
def test_the_least_level_is_a_quarter_above_a_shunt_s_at_that_length_and_frequency():
    cases = [("coded", 1, 50), ("impulse", 1, 750), (SPREAD, 1, 2000), ("jointless", 3, 4000)]
    shunted_v = [10 * 0.1182, 100 * (0.1065 + 0.0979) / 2, 20 * 0.0688, 10 * 0.0151]
    assert [clear_level_v(*case) for case in cases] == pytest.approx([1.25 * each for each in shunted_v])


@pytest.mark.proves("TD-4")
@pytest.mark.parametrize("end", ["sender", "receiver"])
def test_a_block_that_is_lost_unproved_or_not_as_ordered_makes_the_section_occupied_at_once(end):
    section = proved()
    for flaw in ({"follows": False}, {"samples": {}}, {"signals": (IDLE, IDLE)}):
        assert (section.run(1, **{end: flaw}), section.circuit.clear_until) == (["occupied"], 0)
        assert PROVED_IN - 2 <= section.clears_in() <= PROVED_IN + 1


@pytest.mark.proves("TD-4")
def test_a_section_that_may_not_send_is_silent_and_occupied():
    section = proved()
    section.may_send = False
    assert (section.idle(0), section.circuit.clear_until) == ("occupied", 0)
    assert [end.signal for end in section.circuit.duties] == [Signal(101, SPREAD, 2)] * 2


@pytest.mark.proves("TD-4")
@pytest.mark.parametrize("silent", [0, 1])
def test_neither_end_alone_can_clear_a_section(silent):
    section = Section(SPREAD)
    section.silent_end = silent
    assert ("clear" in section.run(PROVED_IN + 1), section.circuit.clear_until) == (False, 0)


@pytest.mark.proves("TD-4")
@pytest.mark.parametrize(("gain", "is_right"), [(0.84, False), (0.86, True), (1.07, True), (1.09, False)])
def test_the_read_back_must_be_from_85_to_108_percent(gain, is_right):
    section = Section(SPREAD)
    section.read_back_gain = gain
    assert ("clear" in section.run(50), any(section.read_back_faults())) == (is_right, not is_right)


@pytest.mark.proves("TD-4")
@pytest.mark.parametrize(("direction", "head", "side"), [("east", 1, "west"), ("west", 0, "east")])
def test_a_head_is_failed_by_two_seconds_in_a_row_of_a_wrong_read_back(direction, head, side):
    section = Section("impulse", direction=direction)
    section.read_back_gain = 0
    section.run(49)
    section.run(1, sender={"samples": {}})
    section.run(49)
    assert section.read_back_faults() == [None, None]
    section.run(1)
    assert section.read_back_faults()[head] == f"what it sends to the {side} is not what was ordered"
    assert section.read_back_faults()[1 - head] is None


@pytest.mark.proves("TD-4", "TD-11")
@pytest.mark.parametrize(("ordered", "sent"), [("270", "270**"), ("270**", "270"), ("270**", "270*")])
def test_a_head_that_sends_the_wrong_second_carrier_is_failed(ordered, sent):
    section = Section("coded", code=ordered)
    section.sends_instead = {"code": sent}
    assert "clear" not in section.run(55)
    assert section.read_back_faults()[1]


@pytest.mark.proves("TD-4", "TD-11")
@pytest.mark.parametrize(("peak_v", "is_right"), [(4.1, False), (4.4, True), (5.3, True), (5.5, False)])
def test_the_second_carrier_must_read_back_at_its_own_level(mocker, peak_v, is_right):
    section = Section("coded", code="270**")
    mocker.patch("lineside_firmware.train_detection.circuits.keyed.OverlaySender.PEAK_V", peak_v)
    assert ("clear" in section.run(55)) == is_right


@pytest.mark.proves("TD-10", "TD-13")
@pytest.mark.parametrize(
    ("kind", "old", "new"),
    [("coded", {"code": "270"}, {"code": "120**"}), ("jointless", {"message": 1}, {"message": 2})],
)
def test_a_section_stays_clear_while_its_code_or_message_changes(kind, old, new):
    section = proved(kind, **old)
    section.demand = Demand("east", **new)
    assert set(section.run(65)) == {"clear"}


@pytest.mark.proves("TD-4")
@pytest.mark.parametrize(("early_ns", "state"), [(1, "clear"), (0, "occupied")])
@pytest.mark.parametrize("codes", [("120", "120"), ("120", "75")])
def test_an_old_signal_counts_for_two_seconds_from_when_it_was_replaced(codes, early_ns, state):
    section = proved("coded", code="270")
    old = {"signals": (section.circuit.duties[1].signal, IDLE)}
    section.sends_instead = {"code": "270"}
    for code in codes:
        section.demand = Demand("east", code)
        section.idle(0)
        assert set(section.run(24, sender=old)) == {"clear"}
    section.idle(40 * MS - early_ns)
    assert section.run(1, sender=old) == [state]


@pytest.mark.proves("TD-13")
@pytest.mark.parametrize("direction", ["east", "west"])
def test_a_train_s_message_for_this_section_stands_for_1200_ms(direction):
    section, modulate = Section("jointless", direction=direction), fsk.Modulator()
    frames = [modulate(2850, fsk.Frame(id_, message)) for id_, message in ((101, 77), (102, 88), (0, 0))]
    section.train = iter(blocks(np.concatenate(frames)))
    heard = [(section.run(1), section.circuit.from_train)[1] for _ in range(44)]
    assert heard == [0] * 14 + [77] * 30
    assert [(section.idle(ns), section.circuit.from_train)[1] for ns in (40 * MS - 1, 1)] == [77, 0]
    assert section.run(1, sender={"samples": {}}) == ["occupied"]


@pytest.mark.proves("TD-13")
def test_only_a_jointless_circuit_listens_to_trains():
    section, modulate = Section(SPREAD), fsk.Modulator()
    for samples in blocks(np.concatenate([modulate(2850, fsk.Frame(101, 77)) for _ in range(2)])):
        section.run(1, sender={"samples": {Input.WEST: samples}})
    assert section.circuit.from_train == 0


@pytest.mark.parametrize("kind", CIRCUITS)
def test_a_promise_ends_at_a_whole_nanosecond_as_a_status_frame_needs(kind):
    assert type(proved(kind).circuit.clear_until) is int


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("coded", "set 2, code 75, last level 0.00 V, clear from 1.38 V"),
        ("jointless", "set 2, message 9, last level 0.00 V, clear from 1.28 V"),
        ("impulse", "set 2, last level 0.00 V, clear from 13.31 V"),
    ],
)
def test_a_circuit_tells_a_maintainer_what_it_sends_and_hears(kind, text):
    assert Section(kind, code="75", message=9).circuit.describe() == text


def test_a_track_circuit_cannot_be_reset():
    with pytest.raises(RefusedError, match=r"^s1 is a track circuit, which has no count to reset$"):
        Section("coded").circuit.check_reset(0)
