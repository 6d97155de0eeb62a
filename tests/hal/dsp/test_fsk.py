from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_firmware.tren_tierra.signals import MODEM
from lineside_hal.dsp.fsk import FskReceiver, modulate
from lineside_hal.dsp.levels import NOMINAL_PEAK, RATE
from lineside_hal.sim.speech import babble
from testkit.sounds import noise, silence, sine

FRAME = bytes.fromhex("FFF284C2A608F8")
frames = st.binary(min_size=5, max_size=5).map(lambda body: MODEM.sync + body[:4] + bytes([body[4] & 0xFE]))


def padded(*parts):
    return np.concatenate((silence(0.03), *parts, silence(0.05)))


def read(samples, piece=160):
    receiver = FskReceiver(MODEM)
    return [
        found.data
        for at in range(0, len(samples), piece)
        for found in receiver.feed(samples[at : at + piece])
    ]


@pytest.mark.proves("TT-2")
@pytest.mark.parametrize(("byte", "hz"), [(0xFF, 1300), (0x00, 1700)])
def test_ones_and_zeros_have_their_frequencies_and_last_a_600th(byte, hz):
    samples = modulate(MODEM, bytes([byte] * 75))
    assert len(samples) == RATE
    assert np.abs(np.fft.rfft(samples)).argmax() == hz


@pytest.mark.proves("TT-2")
@given(frames)
def test_the_phase_never_jumps(frame):
    steepest = 2 * np.pi * 1700 / 192_000 * NOMINAL_PEAK
    assert np.abs(np.diff(modulate(MODEM, frame, 192_000))).max() <= steepest * 1.001


@pytest.mark.proves("TT-3")
@given(st.lists(frames, min_size=1, max_size=4), st.integers(7, 3000), st.sampled_from([-1, 1]))
def test_frames_back_to_back_are_read_however_the_stream_is_cut(sent, piece, polarity):
    assert read(polarity * padded(modulate(MODEM, b"".join(sent))), piece) == sent


@pytest.mark.proves("TT-3")
def test_only_the_last_twelve_sync_bits_are_needed():
    assert read(padded(modulate(MODEM, b"\x0f" + FRAME[1:]))) == [FRAME]
    assert read(padded(modulate(MODEM, FRAME)[round(4 * RATE / 600) :])) == [FRAME]
    assert read(padded(modulate(MODEM, b"\xf7" + FRAME[1:]))) == []


@given(frames, st.floats(-0.012, 0.012), st.integers(0, 1000))
def test_a_wrong_clock_and_noise_are_tolerated(frame, error, seed):
    samples = padded(modulate(replace(MODEM, bit_rate=600 * (1 + error)), frame))
    assert read(samples + noise(len(samples), -12, seed)) == [frame]


@pytest.mark.parametrize("hz", [2280, 2800])
@given(frames, st.integers(0, 50), st.sampled_from([0, 6]))
def test_a_frame_is_read_under_a_control_tone(hz, frame, delay, tone_db):
    samples = padded(np.zeros(delay), modulate(MODEM, frame))
    assert read(samples + sine(hz, len(samples) / RATE, tone_db)) == [frame]


def test_the_end_of_a_frame_is_timed_to_within_a_bit():
    (found,) = FskReceiver(MODEM).feed(padded(modulate(MODEM, FRAME)))
    assert found.end / RATE == pytest.approx(0.03 + 56 / 600, abs=1 / 600)


@pytest.mark.parametrize("bits", range(18, 54, 5))
def test_a_frame_that_is_cut_short_is_not_reported(bits):
    samples = padded(modulate(MODEM, FRAME)[: round(bits * RATE / 600)], silence(0.1))
    assert read(samples + noise(len(samples), -50)) == []


def test_the_threshold_keeps_crosstalk_out():
    assert read(padded(modulate(MODEM, FRAME)) * 10 ** (-18 / 20)) == [FRAME]
    assert read(padded(modulate(MODEM, FRAME)) * 10 ** (-22 / 20)) == []


def test_noise_speech_and_tones_hold_no_frames():
    tones = [sine(hz, 0.1) for hz in range(300, 3400, 50)]
    assert read(np.concatenate([noise(120 * RATE, 0), babble(np.random.default_rng(1)), *tones]), 8000) == []
