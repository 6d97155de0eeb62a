"""The wave that each kind of circuit sends, and the probe that measures a tone."""

import binascii
import cmath

import numpy as np
import pytest

from lineside_firmware.train_detection.circuits import CIRCUITS, fsk
from lineside_firmware.train_detection.circuits.keyed import OverlaySender
from lineside_firmware.train_detection.probe import Probe, hann, rewind
from lineside_firmware.train_detection.signals import BLOCK, Signal, sine
from testkit.train_detection.unit_stand_ins import blocks


def sent(signal, count):
    sender = CIRCUITS[signal.kind].sender()
    return np.concatenate([sender.next(signal, 700) for _ in range(count // 700 + 1)])[:count]


def keyed(hz, period, on, turn, count):
    """Pulses with hard edges, and where they are past the 80 samples of an edge."""
    cycle, at = np.divmod(np.arange(count), period)
    wave = (at < on) * np.sin(2 * np.pi * (hz * np.arange(count) / 8000 + cycle * turn))
    return wave, (at >= 79) & ((at < on) | (at >= on + 79))


def frame_bits(section, message):
    body = b"\xb2" + section.to_bytes(2) + message.to_bytes(2)
    return int.from_bytes(body + binascii.crc_hqx(body, 0xFFFF).to_bytes(2))


def test_the_window_is_a_raised_cosine_about_its_middle():
    low, high = (2 - 2**0.5) / 4, (2 + 2**0.5) / 4
    assert hann(4) == pytest.approx([low, high, high, low])


def test_rewinding_takes_off_the_phase_that_a_tone_gains():
    assert [rewind(1000, count) for count in (0, 2, 4, 8006)] == pytest.approx([1, -1j, -1, 1j])


@pytest.mark.parametrize("hz", [50, 178])
def test_a_steady_tone_gives_a_steady_phasor_in_peak_volts(hz):
    probe = Probe(hz, 320, 80)
    phasors = np.concatenate([probe(block) for block in blocks(3 * sine(hz, 0, 27 * BLOCK, 0.35))][1:])
    # A sine is a quarter turn behind a cosine. The phase is that at the start of a block's first window.
    expected = cmath.rect(3, 2 * np.pi * (0.35 - 0.25 - hz * (240 + BLOCK) / 8000))
    assert np.abs(phasors - expected).max() < 5e-4


def test_a_probe_of_two_mains_cycles_is_deaf_to_the_harmonics():
    probe = Probe(50, 320, 80)
    probe(harmonics := sum(100 * sine(hz, 0, BLOCK) for hz in (100, 150, 300)))
    assert np.abs(probe(harmonics)).max() < 1e-9


def test_a_probe_starts_from_silence_and_its_last_window_ends_with_the_block():
    assert np.abs(Probe(2000, 320, 160)(sine(2000, 0, BLOCK))) == pytest.approx([0.5, 1], abs=0.01)


def test_a_widened_probe_is_flat_about_its_frequency():
    probe = Probe(2000, 240, 80, flat_hz=130)
    probe(tone := sine(2050, 0, BLOCK))
    assert np.abs(probe(tone)) == pytest.approx(1, abs=0.02)


@pytest.mark.proves("TD-10", "TD-12")
@pytest.mark.parametrize(
    ("kind", "set_number", "code", "period", "on", "degrees"),
    [
        ("coded", 1, "75", 6400, 3200, 72),
        ("coded", 2, "120", 4000, 2000, 144),
        ("coded", 3, "180", 2667, 1333, 216),
        ("coded", 4, "270", 1778, 889, 288),
        ("coded", 1, "none", 280 * 8, 190 * 8, 180),
        ("fixed-current", 4, "none", 520 * 8, 430 * 8, 180),
    ],
)
def test_ten_volts_at_50_hz_are_keyed_and_turn_in_each_gap(kind, set_number, code, period, on, degrees):
    wave, is_settled = keyed(50, period, on, degrees / 360, 4 * period)
    error = sent(Signal(1, kind, set_number, True, code), 4 * period) - 10 * wave
    assert np.abs(error[is_settled]).max() < 1e-6


@pytest.mark.proves("TD-11")
@pytest.mark.parametrize(("code", "period"), [("270*", 6400), ("270**", 4000)])
def test_a_starred_code_adds_five_volts_at_178_hz(code, period):
    wave, is_settled = keyed(178, period, period // 2, 0, 3 * period)
    starred, plain = (sent(Signal(1, "coded", 1, True, each), 3 * period) for each in (code, "270"))
    assert np.abs(starred - plain - 5 * wave)[is_settled].max() < 1e-6


def test_a_new_code_begins_where_the_cycle_of_the_old_one_ends():
    old, new = (Signal(1, "coded", 1, True, code) for code in ("120", "75"))
    for changed_at in (1, 4000):
        sender = CIRCUITS["coded"].sender()
        wave = np.concatenate((sender.next(old, changed_at), sender.next(new, 10_400 - changed_at)))
        pulses = np.abs(wave).reshape(-1, 400)[:, 200:].max(axis=1) > 5
        assert pulses.tolist() == [True] * 5 + [False] * 5 + [True] * 8 + [False] * 8


@pytest.mark.proves("TD-13")
def test_a_frame_is_b2_the_section_the_message_and_a_crc():
    assert fsk.Frame(0x8123, 0xC567).bits() == frame_bits(0x8123, 0xC567)


@pytest.mark.proves("TD-13")
@pytest.mark.parametrize(("set_number", "hz"), [(1, 1700), (4, 2600)])
def test_a_jointless_carrier_glides_40_hz_up_for_a_one_and_down_for_a_zero(set_number, hz):
    count = 3 * 56 * 80
    lines = np.fft.fft(sent(Signal(0x8123, "jointless", set_number, True, message=0xC567), count))
    analytic = np.fft.ifft(2 * lines * (np.arange(count) < count // 2))
    shift_hz = np.angle(analytic[1:] * analytic[:-1].conj()) * 8000 / (2 * np.pi) - hz
    ones = [40 if bit == "1" else -40 for bit in f"{frame_bits(0x8123, 0xC567):056b}"]
    middle = slice(4400, 9040)
    assert shift_hz[4480 + 78 : 2 * 4480 : 80] == pytest.approx(ones, abs=0.9)
    assert np.abs(np.abs(analytic[middle]) - 10).max() < 0.01
    # 80 Hz in a bit of 80 samples, and a raised cosine's steepest slope is twice its mean.
    assert np.abs(np.diff(shift_hz[middle])).max() < 3


def test_a_modulator_makes_560_ms_for_each_frame():
    modulate = fsk.Modulator()
    assert [len(modulate(2850, fsk.Frame(1, message))) for message in (0, 1)] == [4480, 4480]


@pytest.mark.proves("TD-14")
@pytest.mark.parametrize(("set_number", "period_ms"), [(1, 72), (4, 108)])
def test_an_impulse_is_100_volts_for_4_ms_once_in_each_period(set_number, period_ms):
    cycles = sent(Signal(1, "impulse", set_number, True), 3 * period_ms * 8).reshape(3, -1)
    assert cycles.max(axis=1) == pytest.approx(100, abs=0.3)
    assert cycles[:, :32].all()
    assert not cycles[:, 32:].any()


@pytest.mark.proves("TD-15")
@pytest.mark.parametrize(("set_number", "hz"), [(1, 700), (4, 1250)])
def test_a_spread_signal_is_20_volts_within_250_hz_of_its_carrier(set_number, hz):
    wave = sent(Signal(1, "non-directional", set_number, True), 1280)
    lines_hz = np.flatnonzero(np.abs(np.fft.rfft(wave)) > 1e-6) * 6.25
    assert np.abs(wave).max() == pytest.approx(20)
    # The band's very edges are harmonics of the mains, which are left out.
    assert (lines_hz.min(), lines_hz.max()) == (hz - 237.5, hz + 237.5)
    assert (lines_hz % 50).all()


def test_each_kind_names_the_band_in_which_its_receiver_listens():
    assert {kind: sender.band_hz(2) for kind, (sender, _) in CIRCUITS.items()} == {
        "coded": (25, 75),
        "fixed-current": (25, 75),
        "jointless": (1850, 2150),
        "impulse": (10, 300),
        "non-directional": (1000, 1500),
    }
    assert OverlaySender.band_hz(2) == (153, 203)
