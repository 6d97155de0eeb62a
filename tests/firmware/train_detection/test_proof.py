"""The proof of a head's converter, and of its clock."""

import numpy as np
import pytest

from lineside_firmware.train_detection.signals import BLOCK, Input, sine
from lineside_firmware.train_detection.unit.proof import ClockProof, ConverterProof
from lineside_hal.ports import MS, SECOND
from testkit.train_detection.unit_stand_ins import proving_tones, reason_of

pytestmark = pytest.mark.proves("TD-4")

START = 100 * SECOND
WEST = [Input.WEST]


class Converter:
    def __init__(self):
        self.proof, self.number = ConverterProof(START), 0

    def give(self, ns, ordered_v=1, steady_v=2, follows=True, inputs=WEST):
        """The next block, that long after the start. Return the inputs that are proved."""
        self.number += 1
        volts = np.column_stack([proving_tones(self.number, ordered_v, steady_v)] * len(inputs))
        return self.proof.prove(volts, tuple(inputs), follows, START + ns)


class Clock:
    def __init__(self, blocks=0):
        self.proof, self.sample_count, self.at = ClockProof(), 8000, START
        for _ in range(1 + blocks):
            self.give()

    def give(self, after_ns=40 * MS, follows=True):
        self.sample_count, self.at = self.sample_count + BLOCK, self.at + after_ns
        self.proof.prove(self.sample_count, follows, self.at)
        return self.proof.lead_ns

    def faults(self, count, after_ns=40 * MS):
        return [(self.give(after_ns), reason_of(self.proof.fault))[1] for _ in range(count)]


def test_an_input_is_proved_only_from_its_second_block_in_a_row():
    converter, both = Converter(), [Input.WEST, Input.EAST_WHEEL]
    assert converter.proof.fault is None
    assert [converter.give(0, inputs=inputs) for inputs in (WEST, both, both)] == [[], WEST, both]
    assert [converter.give(0, follows=follows) for follows in (False, True)] == [[], WEST]
    assert converter.proof.fault is None


def test_one_bad_input_spoils_the_block_and_is_named():
    proof = ConverterProof(0)
    for number in range(2):
        volts = np.column_stack([proving_tones(number), proving_tones(number, steady_v=1.5)])
        assert proof.prove(volts, (Input.WEST, Input.EAST_READ_BACK), True, 0) == []
    assert reason_of(proof.fault) == "on its east read back input, the 2 V test signal reads 1.50 V"


def test_the_ordered_level_goes_round_1_3_and_2_volts_every_two_seconds():
    converter, levels_v = Converter(), []
    for seconds in (2, 4, 6, 8):
        for ns in (seconds * SECOND - 1, seconds * SECOND):
            converter.give(ns, converter.proof.ordered_v)
            levels_v.append(converter.proof.ordered_v)
            assert converter.proof.fault is None
    assert levels_v == [1, 3, 3, 2, 2, 1, 1, 3]


def test_a_head_has_one_second_to_reach_a_new_level_and_gets_no_other_until_it_does():
    converter = Converter()
    converter.give(0)
    assert [converter.give(ns) for ns in (2 * SECOND, 3 * SECOND - 1, 3 * SECOND)] == [WEST, WEST, []]
    assert converter.give(9 * SECOND) == []
    assert (
        reason_of(converter.proof.fault) == "on its west input, the test signal ordered at 3 V reads 1.00 V"
    )


@pytest.mark.parametrize("lost_at", [None, 5 * SECOND])
def test_a_head_has_that_second_at_the_start_and_after_a_lost_block(lost_at):
    converter = Converter()
    if lost_at:
        converter.give(0)
    converter.give(lost_at or 0, 2, follows=not lost_at)
    assert [converter.give((lost_at or 0) + ns, 2) for ns in (SECOND - 1, SECOND)] == [WEST, []]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_level_is_reached_within_100_mv_and_must_then_stay_within_150(sign):
    converter = Converter()
    converter.give(0, 2)
    errors_v = [0.11, 0.5, 0.09, 0.14, 0.16, 0.14]
    assert [bool(converter.give(MS, 1 + sign * volts)) for volts in errors_v] == [True] * 4 + [False, True]


@pytest.mark.parametrize("wrong_hz", [3200, 3103])
def test_each_test_signal_must_have_its_frequency_within_450_ppm(wrong_hz):
    for ppm, is_right in ((420, True), (-420, True), (460, False), (-460, False)):
        proof = ConverterProof(0)
        for first in (0, BLOCK):
            tones = (
                volts * sine(hz * (1 + ppm / 1e6 * (hz == wrong_hz)), first, BLOCK, 0.3)
                for hz, volts in ((3200, 2), (3103, 1))
            )
            proof.prove(sum(tones)[:, None], (Input.EAST,), True, 0)
        assert reason_of(proof.fault) == (
            None if is_right else "on its east input, a test signal has the wrong frequency"
        )


def test_a_block_that_comes_twice_is_not_proved():
    converter = Converter()
    converter.give(0)
    converter.number -= 1
    assert converter.give(0) == []


def test_a_clock_within_two_parts_in_a_thousand_never_drifts():
    assert (ClockProof().lead_ns, reason_of(ClockProof().fault)) == (0, None)
    clock = Clock(50)
    assert [clock.give(40 * MS + error_ns) for error_ns in (0, 80_000, -79_000, 1, -1)] == [0] * 5


def test_what_is_beyond_two_parts_in_a_thousand_adds_up():
    clock = Clock(50)
    assert [clock.give(ms * MS) for ms in (50, 50, 10)] == [-9_900_000, -19_800_000, 10_180_000]


def test_a_block_that_seems_no_later_than_the_last_gets_no_allowance():
    clock = Clock(50)
    assert [clock.give(ms * MS) for ms in (0, -10)] == [40 * MS, 90 * MS]


@pytest.mark.parametrize("is_after_a_loss", [False, True])
def test_a_head_may_get_ahead_in_its_first_50_blocks(is_after_a_loss):
    clock = Clock(60 * is_after_a_loss)
    if is_after_a_loss:
        assert [clock.give(0), clock.give(0, follows=False)] == [40 * MS, 0]
    assert [clock.give(0) for _ in range(52)] == [0] * 50 + [40 * MS, 80 * MS]


@pytest.mark.parametrize(("after_ms", "word"), [([200], "slow"), ([0, 0, 0], "fast")])
def test_a_clock_is_wrong_after_ten_blocks_that_are_100_ms_out_and_is_then_judged_afresh(after_ms, word):
    clock = Clock(50)
    for ms in after_ms:
        clock.give(ms * MS)
    assert clock.faults(10) == [None] * 8 + [f"its sample clock runs {word}", None]
    assert clock.proof.lead_ns == 0


@pytest.mark.parametrize(("extra_ns", "is_wrong"), [(0, False), (1, True)])
def test_a_clock_may_be_exactly_100_ms_out(extra_ns, is_wrong):
    clock = Clock()
    # Less 0.2 %, these are 140 ms and 40 ms.
    assert clock.give(140_280_561 + extra_ns) == -100 * MS - extra_ns
    assert any(clock.faults(12, 40_080_160)) == is_wrong


def test_a_head_that_is_held_up_and_catches_up_is_not_blamed():
    clock = Clock()
    for _ in range(2):
        clock.give(160 * MS)
        assert not any(clock.faults(8) + clock.faults(3, 0))
    clock.give(160 * MS)
    clock.give(0)
    clock.give(80 * MS)
    assert clock.faults(9) == [None] * 8 + ["its sample clock runs slow"]
