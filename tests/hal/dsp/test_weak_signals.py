"""Samples of what benchmarks/receiver.py measures in full."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lineside_firmware.tren_tierra.signals import MODEM
from lineside_firmware.tren_tierra.telegram import Telegram
from lineside_hal.dsp.fsk import FskReceiver, fit, modulate
from lineside_hal.dsp.levels import RATE
from testkit.paths import ROOT
from testkit.sounds import silence, sine
from testkit.tren_tierra import imperfect_signals
from testkit.tren_tierra.imperfect_signals import Transmitter

ANY_LEVEL = replace(MODEM, threshold_db=-100)


def received(samples, piece=1 << 18, modem=ANY_LEVEL):
    receiver, samples = FskReceiver(modem), np.append(samples, silence(0.05))
    return [each for at in range(0, len(samples), piece) for each in receiver.feed(samples[at : at + piece])]


def outcome(count, eb_n0_db, transmitter, beside=0):
    """The share that was read, and how many wrong telegrams had a good CRC."""
    sent, slots = zip(*imperfect_signals.slots(count, eb_n0_db, transmitter), strict=True)
    found = received(np.concatenate(slots) + beside)
    read = [(Telegram.from_frame(data), sent[end // len(slots[0])]) for data, end in found]
    return sum(got == true for got, true in read) / count, sum(got not in (None, true) for got, true in read)


@pytest.mark.proves("TT-2")
@pytest.mark.parametrize(
    ("transmitter", "eb_n0_db"),
    [
        (Transmitter(clock=0.001), 7),
        (Transmitter(clock=0.01), 8),
        (Transmitter(clock=0.015), 18),
        (Transmitter(bit_rate=0.01), 7),
        (Transmitter(twist_db=6), 10),
        (Transmitter(clock=0.01, twist_db=6), 14),
        (Transmitter(phase="restarted"), 14),
        (Transmitter(phase="switched"), 18),
        (Transmitter(phase="random"), 18),
    ],
    ids=str,
)
def test_95_in_100_are_read_and_none_is_wrong(transmitter, eb_n0_db):
    share, wrong = outcome(400, eb_n0_db, transmitter)
    assert (share >= 0.95, wrong) == (True, 0)


@pytest.mark.parametrize(
    ("transmitter", "eb_n0_db"),
    [(Transmitter(0.001), 8), (Transmitter(0.01), 10), (Transmitter(twist_db=6), 18)],
)
def test_a_frame_with_few_changes_of_tone_does_not_slip_by_a_bit(transmitter, eb_n0_db):
    rng, frame = np.random.default_rng(0), Telegram("000000", 0).to_frame()
    samples = np.concatenate([np.pad(transmitter.send(frame, RATE, rng), 400) for _ in range(400)])
    found = received(samples + rng.normal(0, imperfect_signals.noise_rms(eb_n0_db, RATE), len(samples)))
    assert sum(each.data == frame for each in found) >= 380


@pytest.mark.parametrize("hz", [2280 * 0.985, 2280, 2800])
def test_a_control_tone_twice_as_loud_costs_no_sensitivity(hz):
    tone = sine(hz, 200 * imperfect_signals.SLOT_S, 20 * np.log10(2 * imperfect_signals.PEAK) + 12)
    assert outcome(200, 8, Transmitter(), tone)[0] >= 0.95


def test_a_modem_that_names_no_tones_shuts_out_all_others():
    samples = np.pad(modulate(MODEM, frame := Telegram("123456", 8).to_frame()), 400)
    samples += sine(2450, len(samples) / RATE, 6)
    assert [each.data for each in received(samples, modem=replace(MODEM, beside_hz=None))] == [frame]


def test_the_fit_keeps_out_what_the_crc_would_let_in(mocker):
    """Below its limit, and from a phase that jumps, a reading is nearly random."""
    cases = [(3000, 1, Transmitter()), (1500, 10, Transmitter(phase="switched"))]
    assert [outcome(*case)[1] for case in cases] == [0, 0]
    mocker.patch.object(fit, "fitting", lambda reader, reading, *_: np.ones(len(reading.end), bool))
    assert all(outcome(*case)[1] for case in cases)


def test_a_wrong_check_byte_is_never_mended():
    frame = Telegram("123456", 8).to_frame()[:6] + b"\x02"
    rng = np.random.default_rng(0)
    samples = np.concatenate([np.pad(Transmitter().send(frame, RATE, rng), 400) for _ in range(200)])
    found = received(samples + rng.normal(0, imperfect_signals.noise_rms(7, RATE), len(samples)))
    assert sum(each.data == frame for each in found) >= 190
    assert not any(Telegram.from_frame(each.data) for each in found)


@settings(max_examples=15)
@given(st.integers(0, 1000), st.integers(50, 3000), st.sampled_from(["continuous", "switched"]))
def test_how_the_stream_is_cut_changes_nothing(seed, piece, phase):
    slots = imperfect_signals.slots(
        6, 8 if phase == "continuous" else 16, Transmitter(phase=phase), seed=seed
    )
    samples = np.concatenate([samples for _, samples in slots])
    assert received(samples, piece) == received(samples) != []


@pytest.mark.parametrize("bits", [20, 30, 40, 46])
def test_a_weak_frame_that_is_cut_short_is_not_finished_from_the_noise(bits):
    rng = np.random.default_rng(bits)
    frames = (Telegram(f"{number:06d}", 8).to_frame() for number in rng.integers(10**6, size=200))
    cut = [np.pad(Transmitter().send(frame, RATE, rng)[: bits * RATE // 600], 800) for frame in frames]
    samples = np.concatenate(cut)
    assert len(received(samples + rng.normal(0, imperfect_signals.noise_rms(10, RATE), len(samples)))) <= 1


def test_tones_in_the_modems_band_give_no_telegram():
    assert not any(
        Telegram.from_frame(each.data) for each in received(np.concatenate([*imperfect_signals.tones(300)]))
    )


@pytest.mark.needs("espeak-ng")
def test_speech_gives_no_frame(tmp_path):
    assert (
        received(np.concatenate([*imperfect_signals.talk(240, ROOT / "LICENSE", tmp_path / "s.wav")])) == []
    )
