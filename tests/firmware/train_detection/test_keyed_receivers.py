"""The receivers of coded and fixed-current circuits, given pulses with hard edges. Times are in ms.

A level is measured every 10 ms, over 40 ms. At 3 V against a least level of 2 V, a pulse is found 20 ms
after it begins and lost 30 ms after it ends, so it seems 10 ms longer than it is.
"""

import math

import numpy as np
import pytest

from lineside_firmware.runtime.state import restore_state, save_state
from lineside_firmware.train_detection.circuits.keyed import KeyedReceiver, OverlayReceiver
from lineside_firmware.train_detection.signals import BLOCK, Signal, sine
from testkit.train_detection.unit_stand_ins import blocks

pytestmark = pytest.mark.proves("TD-10")

CODED = Signal(1, "coded", 1, True, "120")
STARRED = CODED._replace(code="120**")
DELAYS_MS = (0, 10, 20, 30)
"""So that an edge falls on each hop of a block."""


def cycle(on=250, period=500, degrees=72, volts=3.0, gap_v=0.0):
    """A turn of phase, and then (length, level) for a pulse and its gap."""
    return degrees, [(on, volts), (period - on, gap_v)]


def wave_of(*cycles, delay=0, hz=50):
    parts = [(delay, 0, 0)]
    for degrees, levels in cycles:
        turn = parts[-1][2] + degrees / 360
        parts += [(ms, volts, turn) for ms, volts in levels]
    lengths, volts, turns = zip(*parts, strict=True)
    counts = 8 * np.array(lengths)
    return np.repeat(volts, counts) * sine(hz, 0, counts.sum(), np.repeat(turns, counts))


def feed(receiver, wave):
    """After each block, until when the signal counts, or None."""
    until = []
    for number, block in enumerate(blocks(wave), 1):
        receiver.feed(block)
        until.append((number * BLOCK + receiver.remaining) / 8 if receiver.remaining else None)
    return until


def is_proved(*cycles, signal=CODED, high_v=math.inf):
    """Whether the signal counts after these, however they fall in the blocks."""
    waves = (wave_of(*cycles, delay=delay) for delay in DELAYS_MS)
    (verdict,) = {feed(KeyedReceiver(signal, 2, high_v), wave)[-1] is not None for wave in waves}
    return verdict


PULSE = cycle(120, 120)
"""Enough of one to be judged."""


@pytest.mark.proves("TD-30")
def test_a_pulse_counts_once_the_cycle_before_it_is_proved_and_for_970_ms_after():
    for delay in DELAYS_MS:
        receiver = KeyedReceiver(CODED, 2)
        until = feed(receiver, wave_of(cycle(), cycle(), cycle(period=1400), delay=delay))
        # It is judged 40 ms in. A sight is dated 30 ms before its window ends, and the last whole one
        # is in a window that ends 10 ms after the pulse.
        judged = math.ceil((delay + 540) / 40)
        assert until[: judged - 1] == [None] * (judged - 1)
        assert until[judged - 1 : 18] == [40 * block - 30 + 970 for block in range(judged, 19)]
        assert until[23] == delay + 750 - 20 + 970
        assert (until[45], until[-1]) == (delay + 1250 - 20 + 970, None)
        assert receiver.unbroken == 8 * (1230 - 510)
        assert receiver.level_v == pytest.approx(3)


@pytest.mark.proves("TD-12", "TD-30")
def test_a_fixed_current_pulse_is_reversed_and_counts_for_270_ms():
    signal = Signal(1, "fixed-current", 1, True)
    until = feed(KeyedReceiver(signal, 2), wave_of(*[cycle(190, 280, 180)] * 2))
    assert until[-1] == 470 - 20 + 270
    assert not is_proved(cycle(190, 280), cycle(120, 120, 0), signal=signal)


def test_the_hold_is_the_longer_one_while_either_signal_has_a_code():
    receiver = KeyedReceiver(CODED, 2)
    receiver.expect([CODED._replace(code="none"), CODED])
    assert receiver.hold == 970 * 8


@pytest.mark.parametrize("least_v", [0.9, 2])
def test_a_pulse_begins_at_six_tenths_of_the_least_level_and_ends_below_half(least_v):
    receiver = KeyedReceiver(CODED, least_v)
    states = [receiver.is_on]
    for part in (0.595, 0.605, 0.505, 0.495, 0.595):
        feed(receiver, part * least_v * sine(50, 0, 2 * BLOCK))
        states.append(receiver.is_on)
    assert states == [False, False, True, True, False, False]


def test_the_period_must_be_right_within_15_ms():
    verdicts = [is_proved(cycle(period=ms), PULSE) for ms in (480, 490, 510, 520)]
    assert verdicts == [False, True, True, False]


def test_a_pulse_must_be_of_the_right_length_within_30_ms():
    assert [is_proved(cycle(on=ms), PULSE) for ms in (200, 210, 270, 280)] == [False, True, True, False]


def test_a_pulse_of_the_wrong_length_ends_the_proof_as_it_ends():
    verdicts = [is_proved(cycle(), cycle(ms, 400)) for ms in (200, 210, 270, 280)]
    assert verdicts == [False, True, True, False]


def test_the_phase_must_turn_as_its_set_does_within_20_degrees():
    verdicts = [is_proved(cycle(), cycle(120, 120, degrees)) for degrees in (51, 53, 91, 93, -72)]
    assert verdicts == [False, True, True, False, False]
    assert is_proved(cycle(), cycle(120, 120, 288), signal=CODED._replace(set=4))


def test_a_wrong_cycle_ends_a_proof_that_was_running():
    assert not is_proved(cycle(), cycle(), cycle(120, 120, 144))


def test_every_gap_must_fall_below_three_tenths_of_the_least_level():
    assert is_proved(cycle(gap_v=0.55), PULSE)
    assert not is_proved(cycle(), cycle(gap_v=0.7), PULSE)


def test_a_gap_need_be_quiet_only_for_a_moment():
    for gap in ([(30, 0), (220, 0.9)], [(100, 0.9), (40, 0), (110, 0.9)], [(210, 0.9), (40, 0)]):
        assert is_proved((0, [(250, 3), *gap]), PULSE)


@pytest.mark.proves("TD-20")
def test_a_pulse_that_is_too_low_or_too_high_or_jumps_by_a_quarter_does_not_count():
    assert not is_proved(cycle(volts=1.95), cycle(120, 120, volts=1.95))
    assert not is_proved(cycle(), PULSE, high_v=2.9)
    assert [is_proved(cycle(), cycle(120, 120, volts=volts)) for volts in (3.7, 3.8)] == [True, False]


@pytest.mark.proves("TD-20")
@pytest.mark.parametrize("volts", [1.5, 5.0])
def test_a_pulse_counts_no_further_once_its_level_has_changed(volts):
    for delay in DELAYS_MS:
        wave = wave_of(cycle(), (72, [(100, 3), (40, volts), (110, 3), (150, 0)]), delay=delay)
        # The last window that fits has the change in its last quarter.
        assert feed(KeyedReceiver(CODED, 2), wave)[-1] == delay + 600 - 20 + 970


def test_either_rhythm_counts_while_the_code_is_changing():
    receiver = KeyedReceiver(CODED, 2)
    receiver.expect([CODED, CODED._replace(code="75")])
    feed(receiver, wave_of(cycle(), cycle(), cycle(400, 800), cycle(400, 800)))
    assert receiver.unbroken == 8 * (2180 - 510)


def test_a_restored_receiver_expects_what_the_saved_one_did():
    restored = KeyedReceiver(CODED._replace(code="none"), 2)
    restore_state(restored, save_state(KeyedReceiver(CODED, 2)))
    wave = wave_of(cycle(), cycle())
    assert feed(restored, wave) == feed(KeyedReceiver(CODED, 2), wave)
    assert restored.remaining


def overlay_verdicts(wave, *expected, high_v=4):
    receiver = OverlayReceiver(expected[0], 2, high_v)
    receiver.expect(expected)
    verdicts = [receiver.is_right]
    for block in blocks(wave):
        receiver.feed(block)
        verdicts.append(receiver.is_right)
    return verdicts


OVERLAY = wave_of(*[cycle(degrees=0)] * 2, hz=178)


@pytest.mark.proves("TD-11")
def test_a_second_carrier_that_is_due_is_right_only_once_it_is_proved():
    assert overlay_verdicts(OVERLAY, STARRED) == [False] * 14 + [True] * 12
    assert not any(overlay_verdicts(OVERLAY, STARRED, high_v=2.9))
    assert not any(overlay_verdicts(OVERLAY, CODED._replace(code="120*")))
    assert not any(overlay_verdicts(wave_of(cycle(), cycle(), hz=178), STARRED))


@pytest.mark.proves("TD-11")
def test_a_second_carrier_that_is_not_due_is_wrong_until_970_ms_after_it_stops():
    wave = wave_of((0, [(80, 0), (120, 3), (1080, 0)]), hz=178)
    assert overlay_verdicts(wave, CODED) == [True] * 3 + [False] * 27 + [True] * 3


@pytest.mark.proves("TD-11")
def test_a_second_carrier_may_be_there_or_not_while_the_code_is_changing():
    assert all(overlay_verdicts(OVERLAY, CODED, STARRED) + overlay_verdicts(0 * OVERLAY, CODED, STARRED))
