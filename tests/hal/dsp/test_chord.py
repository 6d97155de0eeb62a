from functools import partial
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_firmware.autopilot.signals import TONES
from lineside_hal.dsp.levels import RATE
from lineside_hal.sim.speech import babble
from testkit import sounds
from testkit.autopilot.carpet_tones import CARPET_HZ, chord
from testkit.sounds import listen, noise, silence, sine

pytestmark = pytest.mark.proves("PA-1")
heard = partial(sounds.heard, tones=TONES)


@pytest.mark.parametrize("count", range(8))
def test_every_mix_decodes(count):
    for mix in combinations(CARPET_HZ, count):
        assert heard(chord(mix, 0.5) + noise(RATE // 2, -30)) == set(mix)


@given(st.dictionaries(st.sampled_from(list(CARPET_HZ)), st.sampled_from([0, -6, -12])), st.randoms())
def test_a_tone_6_db_down_decodes_and_one_12_db_down_does_not_whatever_is_beside_it(downs_db, random):
    samples = silence(0.6)
    for name, db in downs_db.items():
        samples += sine(CARPET_HZ[name] + random.uniform(-2, 2), 1, db - 6)[random.randrange(99) :][:4800]
    assert heard(samples) == {name for name, db in downs_db.items() if db >= -6}


@pytest.mark.parametrize("name", CARPET_HZ)
def test_the_safety_threshold_is_9_db_below_a_tones_level(name):
    assert heard(chord([name], 1, db=-14.5)) == {name}
    assert heard(chord([name], 1, db=-15.5)) == set()


def test_no_other_frequency_reads_as_am_however_loud():
    for hz in (hz for hz in range(1050, 1230, 3) if abs(hz - 1140) > 5):
        assert "AM" not in heard(sine(hz, 0.6, db=9)), hz
    overdriven = np.clip(chord(CARPET_HZ.keys() - {"AM"}, 2, db=0), -1, 1)
    assert "AM" not in heard(overdriven)


@pytest.mark.parametrize("seed", range(3))
def test_noise_and_babble_read_as_nothing(seed):
    assert heard(np.concatenate((noise(20 * RATE, 9, seed), babble(np.random.default_rng(seed))))) == set()


@pytest.mark.needs("espeak-ng")
@pytest.mark.parametrize(("voice", "pitch"), [("es", 30), ("es+f2", 90), ("en+f3", 60)])
def test_synthetic_speech_reads_as_nothing(voice, pitch, tmp_path):
    assert heard(4 * np.diff(sounds.speech(voice, pitch, tmp_path))) == set()


def test_am_is_held_in_noise_as_loud_as_itself_and_while_its_neighbour_comes_and_goes():
    neighbour = np.tile(np.concatenate((chord(["SE"], 0.5), silence(0.5))), 5)
    (readings,) = listen(chord(["AM"], 5) + neighbour + noise(5 * RATE, -6), TONES["AM"])
    assert all(readings[25:])


@pytest.mark.parametrize("after", [silence(1), noise(RATE, 0), chord(["SE"], 1)])
def test_am_is_released_within_120_ms(after):
    (readings,) = listen(np.concatenate((chord(["AM"], 1), after)), TONES["AM"])
    assert readings[49]
    assert not any(readings[55:])
