"""What all receivers share, and the impulse, jointless and spread ones. Times are in samples."""

import math

import numpy as np
import pytest

from lineside_firmware.train_detection.circuits import CIRCUITS, Receiver, fsk
from lineside_firmware.train_detection.probe import hann
from lineside_firmware.train_detection.signals import BLOCK, Signal, sine
from testkit.train_detection.unit_stand_ins import blocks

HOLD = 270 * 8
IMPULSE = Signal(1, "impulse", 1, True)
JOINTLESS = Signal(0x8123, "jointless", 2, True, message=0xC567)
SPREAD = Signal(1, "non-directional", 2, True)
OURS = fsk.Frame(0x8123, 0xC567)


class Plain(Receiver):
    """The simplest kind: each "block" is a level that was seen at a sample, or nothing."""

    def _examine(self, block):
        if block and self._update_level(block[0]):
            self._seen(block[1])


def fed(signal, wave, low_v=2.0, high_v=math.inf):
    """A receiver that has had the wave, and its `remaining` after each block."""
    receiver, remaining = CIRCUITS[signal.kind].receiver(signal, low_v, high_v), []
    for block in blocks(wave):
        receiver.feed(block)
        remaining.append(receiver.remaining)
    return receiver, remaining


def pulses(*starts, volts=5.0, shape=None):
    shape, wave = hann(32) if shape is None else shape, np.zeros((starts[-1] + 80) // BLOCK * BLOCK + BLOCK)
    for start, peak_v in zip(starts, np.broadcast_to(volts, len(starts)), strict=True):
        wave[start : start + len(shape)] = peak_v * shape
    return wave


def framed(*frames):
    """At 1 V, and 14 blocks to a frame. None is a bare carrier in a frame's place."""
    modulate = fsk.Modulator()
    return np.concatenate([modulate(2000, each) if each else sine(2000, 0, 4480) for each in frames])


def spread(volts, count=6):
    return CIRCUITS["non-directional"].sender().next(SPREAD, count * BLOCK) * volts / 20


def test_a_new_receiver_has_heard_nothing():
    receiver = Plain(IMPULSE, 1)
    assert (receiver.level_v, receiver.remaining, receiver.unbroken) == (0, 0, 0)


@pytest.mark.proves("TD-20")
@pytest.mark.parametrize(
    ("before_v", "level_v", "counts"),
    [
        (4, 4, True),
        (3.99, 3.99, False),
        (10, 10, True),
        (10.01, 10.01, False),
        (5, 6.24, True),
        (5, 6.25, False),
        (6.25, 5.01, True),
        (6.25, 5, False),
    ],
)
def test_a_level_counts_from_low_to_high_unless_it_jumps_by_a_quarter(before_v, level_v, counts):
    receiver = Plain(IMPULSE, 4, 10)
    receiver.feed((before_v, 0))
    assert not receiver.remaining
    receiver.feed((level_v, 0))
    assert (receiver.remaining > 0, receiver.level_v) == (counts, level_v)


@pytest.mark.proves("TD-30")
def test_a_signal_counts_for_270_ms_after_it_was_seen():
    receiver, remaining = Plain(IMPULSE, 1), []
    receiver.feed((2, 0))
    for block in [(2, 400), *[None] * 7]:
        receiver.feed(block)
        remaining.append(receiver.remaining)
    assert remaining == [1920, 1600, 1280, 960, 640, 320, 0, 0]


def test_a_run_is_broken_by_a_gap_of_more_than_the_hold_or_by_a_restart_of_the_proof():
    receiver, runs = Plain(IMPULSE, 1), []
    for at in (0, 100, 100 + HOLD, 101 + 2 * HOLD, 111 + 2 * HOLD):
        receiver.feed((2, at))
        runs.append(receiver.unbroken)
    assert runs == [0, 0, HOLD, 0, 10]
    receiver.restart_proof()
    assert (receiver.unbroken, receiver.remaining) == (0, 0)


@pytest.mark.proves("TD-14")
def test_an_impulse_counts_from_its_start_wherever_it_falls_in_a_block():
    for last in (1900, 1885, 1886, 1887, 1888, 1889, 1890, 1920):
        wave = pulses(*range(last - 3 * 576, last + 1, 576))
        receiver, _ = fed(IMPULSE, wave)
        assert (receiver.unbroken, receiver.remaining) == (2 * 576, last + HOLD - len(wave))
        assert receiver.level_v == pytest.approx(5)


@pytest.mark.proves("TD-14")
def test_an_impulse_must_come_within_2_ms_of_its_time():
    runs = [fed(IMPULSE, pulses(100, 676, 1252 + late))[0].unbroken for late in (-17, -16, 16, 17)]
    assert runs == [0, 560, 592, 0]


@pytest.mark.proves("TD-14", "TD-20")
def test_an_impulse_of_the_wrong_height_does_not_count():
    wave = pulses(100, 676, 1252)
    level_v = fed(IMPULSE, wave)[0].level_v
    assert fed(IMPULSE, wave, level_v)[0].unbroken == 576
    assert not any(fed(IMPULSE, wave, 5.01)[1] + fed(IMPULSE, wave, 2, 4.99)[1])
    assert not fed(IMPULSE, pulses(100, 676, 1252, volts=[5, 5, 7]))[0].remaining


def test_an_impulse_with_a_flat_top_counts_once():
    assert fed(IMPULSE, pulses(100, 676, 1252, shape=np.ones(40)))[0].unbroken == 576


@pytest.mark.proves("TD-30")
def test_traction_harmonics_do_not_hide_an_impulse():
    wave = pulses(700, 1276, 1852, 2428)
    receiver, _ = fed(IMPULSE, wave + 30 * sine(50, 0, len(wave)) + 10 * sine(150, 0, len(wave)))
    assert receiver.unbroken >= 2 * 576
    assert receiver.level_v == pytest.approx(5)


@pytest.mark.proves("TD-13")
def test_a_frame_is_read_once_it_ends_wherever_its_bits_begin():
    frames = [fsk.Frame(0xFFFF, 0xFFFF), OURS, fsk.Frame(0, 0)]
    wave = 0.1 * framed(*frames, None)[: 44 * BLOCK]
    for delay in (0, 25, 50):
        demodulate = fsk.Demodulator(2000)
        assert demodulate.level_v == 0
        found = [demodulate(block) for block in blocks(np.pad(wave, (delay, 0)))]
        assert {at: each for at, each in enumerate(found) if each} == dict(
            zip((14, 28, 42), frames, strict=True)
        )
        assert demodulate.level_v == pytest.approx(0.1, rel=0.01)


@pytest.mark.proves("TD-13")
def test_a_frame_with_any_part_damaged_is_not_read():
    class Damaged(int):
        def bits(self):
            return OURS.bits() ^ self

    demodulate = fsk.Demodulator(2000)
    wave = framed(*(Damaged(1 << place) for place in (0, 20, 40, 50)), None)
    assert not any(demodulate(block) for block in blocks(wave))


@pytest.mark.proves("TD-13")
@pytest.mark.parametrize("silence", [0, BLOCK])
def test_a_frame_whose_first_bit_was_never_heard_is_not_read(silence):
    demodulate = fsk.Demodulator(2000)
    assert not any(demodulate(block) for block in blocks(np.pad(framed(OURS, None)[220:], (silence, 0))))


@pytest.mark.proves("TD-13")
def test_a_jointless_carrier_counts_for_1200_ms_after_each_frame_that_names_it():
    _, remaining = fed(JOINTLESS, 5 * framed(OURS, None, None, None))
    # A level is that of a block, through a window of 30 ms.
    assert remaining == [0] * 14 + [HOLD - BLOCK - 240] * 30 + [0] * 12


@pytest.mark.proves("TD-13")
@pytest.mark.parametrize("other", [OURS._replace(section=5), OURS._replace(message=5)])
def test_a_frame_with_another_section_or_message_ends_the_proof_at_once(other):
    _, remaining = fed(JOINTLESS, 5 * framed(OURS, other, None))
    assert [each > 0 for each in remaining] == [False] * 14 + [True] * 14 + [False] * 14


def test_either_message_names_a_section_while_it_is_changing():
    receiver = CIRCUITS["jointless"].receiver(JOINTLESS, 2)
    receiver.expect([JOINTLESS, JOINTLESS._replace(message=5)])
    for block in blocks(5 * framed(OURS, OURS._replace(message=5), None)):
        receiver.feed(block)
    assert receiver.unbroken == 27 * BLOCK


@pytest.mark.proves("TD-13", "TD-20")
def test_a_jointless_carrier_that_has_dipped_must_be_named_again():
    wave = 5 * framed(OURS, OURS, None)
    assert not any(fed(JOINTLESS, wave, 5.2)[1] + fed(JOINTLESS, wave, 2, 4.8)[1])
    wave[20 * BLOCK - 120 : 21 * BLOCK - 120] *= 0.6
    assert [each > 0 for each in fed(JOINTLESS, wave)[1][19:29]] == [True] + [False] * 8 + [True]


@pytest.mark.proves("TD-15")
def test_a_spread_signal_is_found_at_any_delay_and_counts_from_the_start_of_its_80_ms():
    for delay in (0, 7, 333):
        receiver, remaining = fed(SPREAD, np.roll(spread(5), delay))
        # The first block is half a period, so the level of the second is a jump.
        assert remaining == [0, 0] + [HOLD - 640] * 4
        assert receiver.level_v == pytest.approx(5, rel=0.02 if delay else 1e-9)


@pytest.mark.proves("TD-15", "TD-20")
def test_a_spread_signal_at_the_wrong_level_does_not_count():
    assert not any(fed(SPREAD, spread(5), 5.01)[1] + fed(SPREAD, spread(5), 2, 4.99)[1])
    assert not fed(SPREAD, np.append(spread(5), np.zeros(BLOCK)))[0].remaining


@pytest.mark.proves("TD-15")
@pytest.mark.parametrize(("likeness", "counts"), [(0.81, True), (0.79, False)])
def test_a_spread_signal_must_be_four_fifths_like_its_code(likeness, counts):
    own = spread(5)
    stray = sine(1262.5, 0, len(own))
    stray -= own * (stray @ own) / (own @ own)
    stray *= np.linalg.norm(own) / np.linalg.norm(stray) * math.sqrt(likeness**-2 - 1)
    assert bool(fed(SPREAD, own + stray)[0].remaining) == counts


@pytest.mark.proves("TD-15", "TD-30")
def test_a_spread_receiver_is_deaf_to_the_mains_and_to_other_bands():
    noise = sum(50 * sine(hz, 0, 6 * BLOCK) for hz in (987.5, 1000, 1250, 1500, 1512.5))
    receiver, _ = fed(SPREAD, spread(5) + noise)
    assert (receiver.remaining, receiver.level_v) == (HOLD - 640, pytest.approx(5))
