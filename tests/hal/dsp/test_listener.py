from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lineside_firmware.tren_tierra.signals import LOOP, MODEM, PIL, TONES
from lineside_hal.dsp.fsk import modulate
from lineside_hal.dsp.levels import RATE
from lineside_hal.dsp.spectrum import VOICE_BAND, Spectrum
from lineside_hal.dsp.tones import ToneDetector
from lineside_hal.ports import NoiseLevel, Presence, ToneLevel
from lineside_hal.sim.speech import babble
from testkit import sounds
from testkit.sounds import listen, noise, silence, sine
from testkit.tren_tierra import imperfect_signals

SPECIFIED_HZ = {"FCT": 2280, "LIS": 1960, "PIL": 2800, "AL": 1520, "LOOP": 1300}


heard = partial(sounds.heard, tones=TONES)


@pytest.mark.proves("TT-1")
@pytest.mark.parametrize("name", SPECIFIED_HZ)
@pytest.mark.parametrize("error", [-0.015, 0, 0.015])
def test_each_tone_triggers_only_its_own_detector(name, error):
    assert heard(sine(SPECIFIED_HZ[name] * (1 + error), 0.2, db=-12)) == {name}


@pytest.mark.proves("TT-1")
def test_weak_brief_and_mistuned_tones_are_ignored():
    assert heard(sine(2800, 1, db=-15)) == set()
    assert heard(np.concatenate((silence(0.1), sine(2800, 0.025), silence(0.1)))) == set()
    assert heard(sine(2800 * 1.05, 1)) == set()


@pytest.mark.proves("TT-1")
@given(
    st.binary(min_size=5, max_size=5) | st.sampled_from([b"\xff" * 5, b"\x55" * 5, b"\0" * 5]),
    st.integers(0, 159),
)
def test_no_telegram_triggers_a_detector(body, offset):
    assert (
        heard(np.concatenate((np.zeros(offset), modulate(MODEM, MODEM.sync + body), silence(0.1)))) == set()
    )


@pytest.mark.proves("TT-1")
def test_a_stream_of_idle_telegrams_triggers_no_detector():
    assert heard(modulate(MODEM, bytes.fromhex("FFF25555555554") * 30)) == set()


@pytest.mark.proves("TT-1")
@pytest.mark.parametrize("seed", range(3))
def test_babble_and_noise_trigger_no_detector(seed):
    assert heard(np.concatenate((babble(np.random.default_rng(seed)), noise(10 * RATE, 3, seed)))) == set()


@pytest.mark.proves("TT-1")
@pytest.mark.needs("espeak-ng")
@pytest.mark.parametrize(("voice", "pitch"), [("es", 30), ("es+f2", 90), ("en+f3", 60)])
def test_synthetic_speech_triggers_no_detector_and_no_modem(voice, pitch, tmp_path):
    samples = sounds.speech(voice, pitch, tmp_path)
    for speech in (2 * samples, 4 * np.diff(samples)):
        assert heard(speech) == set()
        assert listen(speech, MODEM) == [[]]


@pytest.mark.parametrize("seed", range(3))
def test_a_pilot_is_found_under_speech_and_then_held(seed):
    speech = babble(np.random.default_rng(seed))
    (readings,) = listen(speech / 2 + sine(2800, len(speech) / RATE), PIL)
    assert readings.index(True) <= 20
    assert all(readings[20:])


def test_two_tones_at_once_are_both_heard():
    assert heard(sine(2800, 0.4) + sine(1520, 0.4)) == {"PIL", "AL"}


def test_a_tone_is_released_within_80_ms_even_into_noise():
    (readings,) = listen(np.concatenate((sine(2800, 1), noise(RATE, 0))), PIL)
    assert readings[49]
    assert not any(readings[53:])


def test_a_tone_that_returns_after_a_fade_qualifies_sooner_than_a_new_one():
    def blocks_to_qualify(gap_s):
        shared = sine(2800, 0.6) + sine(700, 0.6)
        (readings,) = listen(np.concatenate((shared, silence(gap_s), shared)), PIL)
        return readings[-30:].index(True)

    assert blocks_to_qualify(0.2) <= 4
    assert blocks_to_qualify(2) >= 9


@pytest.mark.proves("TT-12")
def test_presence_is_a_level_above_minus_14_db_with_no_cut():
    assert set(*listen(sine(2800, 0.2, db=-13.5), Presence())) == {True}
    assert set(*listen(sine(2800, 0.2, db=-14.5), Presence())) == {False}
    cut = np.concatenate((sine(2800, 0.103), silence(0.01), sine(2800, 0.1)))
    assert listen(cut, Presence())[0].count(False) == 1


@pytest.mark.parametrize(("tone_db", "noise_db"), [(0, -40), (-10, -25), (5, -20)])
def test_a_tone_and_the_noise_beside_it_are_measured(tone_db, noise_db):
    tone, hiss = listen(sine(1300, 1, tone_db) + noise(RATE, noise_db), ToneLevel(1300), NoiseLevel(1300))
    assert tone[2:] == pytest.approx([tone_db] * 48, abs=0.7)
    assert np.mean(hiss[2:]) == pytest.approx(noise_db, abs=1)


@settings(max_examples=20)
@given(st.integers(0, 1000), st.integers(1, 60))
def test_many_blocks_at_once_change_a_detector_as_they_would_one_by_one(seed, piece):
    samples = np.concatenate([*imperfect_signals.tones(6, seed=seed)]) * 10
    single, bulk = ToneDetector(LOOP), ToneDetector(LOOP)
    table = Spectrum([VOICE_BAND, *single.weights]).table(samples)
    expected = [
        (block, single.heard, single.lag_blocks)
        for block, row in enumerate(table)
        if single.heard != single.update(*row)
    ]
    pieces = range(0, len(table), piece)
    assert [
        (at + n, *rest) for at in pieces for n, *rest in bulk.changes(*table[at : at + piece].T)
    ] == expected
