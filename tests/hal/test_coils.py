import numpy as np
import pytest

from lineside_firmware.autopilot.signals import TONES
from lineside_hal.dsp.coils import RATES_HZ, CoilReceiver
from lineside_hal.dsp.levels import BLOCK_NS
from lineside_hal.ports import MS, SECOND
from lineside_hal.sim.coils import SPACING_M, Coils
from testkit.autopilot.carpet_tones import CARPET_HZ
from testkit.sounds import heard


def ride(seconds, speed_mps=0, crossings_m=(), beat_hz=500, tones=(), rate=192_000, **levels):
    coils, receiver = Coils(rate, np.random.default_rng(1)), CoilReceiver(rate)
    vars(coils).update(levels)
    step_m = speed_mps * BLOCK_NS / SECOND
    return [
        receiver.feed(
            coils.block(
                n * step_m, (n + 1) * step_m, crossings_m, beat_hz, [(CARPET_HZ[t], -6) for t in tones]
            ),
            (n + 1) * BLOCK_NS,
        )
        for n in range(round(seconds * SECOND / BLOCK_NS))
    ]


@pytest.mark.proves("PA-2")
@pytest.mark.parametrize("rate", RATES_HZ)
@pytest.mark.parametrize("speed_mps", [1, 8, 23.3])
@pytest.mark.parametrize("level_db", [3, -10])
def test_each_crossing_gives_one_safety_pulse_and_one_logic_pulse_on_time(rate, speed_mps, level_db):
    crossings_m = [0.3 * speed_mps * n for n in range(1, 7)]
    blocks = ride(2, speed_mps, crossings_m, tones=CARPET_HZ, rate=rate, level_db=level_db)
    assert all(block.squelch for block in blocks)
    for kind in ("safety_pulses", "logic_pulses"):
        times = np.array([at for block in blocks for at in getattr(block, kind)])
        assert times / SECOND * speed_mps == pytest.approx(crossings_m, abs=SPACING_M)
        # SD1's window is 1.25 ms wide. At the slowest, this is a millimetre and a half.
        assert np.diff(times)[:-1] / MS == pytest.approx([300] * 4, abs=1.5 if speed_mps == 1 else 0.3)


@pytest.mark.proves("PA-2")
@pytest.mark.parametrize("offset_m", [0, 0.03, -0.03, SPACING_M / 2, -SPACING_M / 2])
def test_a_train_that_stands_over_a_crossing_keeps_its_squelch_and_gets_no_pulses(offset_m):
    blocks = ride(2, crossings_m=[offset_m], noise_db=-25)
    assert all(block.squelch for block in blocks)
    assert [at for block in blocks[1:] for at in block.safety_pulses + block.logic_pulses] == []


@pytest.mark.proves("PA-2")
def test_the_squelch_drops_at_minus_12_db_and_the_second_level_at_minus_6():
    coils, receiver, dropped = Coils(192_000, np.random.default_rng(1)), CoilReceiver(192_000), {}
    for coils.level_db in np.arange(0, -15, -0.1):
        reception = receiver.feed(coils.block(0, 0, (), 750), 0)
        for name in ("squelch", "strong"):
            if not getattr(reception, name):
                dropped.setdefault(name, coils.level_db)
    assert dropped == pytest.approx({"squelch": -12, "strong": -6}, abs=0.3)


@pytest.mark.proves("PA-2")
@pytest.mark.parametrize("keys", [{"beat_hz": None, "noise_db": -6}, {"level_db": -13}, {"beat_hz": 30_000}])
def test_noise_a_weak_carrier_and_another_frequency_give_nothing(keys):
    for block in ride(1, 5, [1.5, 3], tones=["AM"], **keys):
        assert block[:5] == (False, False, [], [], 0)
        assert not block.audio.any()


@pytest.mark.proves("PA-3")
@pytest.mark.parametrize("beat_hz", [495, 500, 731, 1006])
def test_the_beat_is_measured_through_tones_and_crossings(beat_hz):
    blocks = ride(1, 10, [2, 5, 8], beat_hz, CARPET_HZ)
    assert [block.beat_hz for block in blocks[1:]] == pytest.approx([beat_hz] * 49, abs=1)


@pytest.mark.proves("PA-1")
@pytest.mark.parametrize("rate", RATES_HZ)
@pytest.mark.parametrize("tones", [set(), {"AM", "VM"}, {"SE", "ZR", "OG"}, set(CARPET_HZ) - {"AM"}])
def test_the_audio_holds_the_tones_that_modulate_the_carrier_and_no_others(rate, tones):
    blocks = ride(1, 10, [2, 5, 8], 1000, tones, rate, level_db=-9)
    assert heard(np.concatenate([block.audio for block in blocks]), TONES) == tones


def test_a_rate_that_cannot_carry_it_is_refused():
    with pytest.raises(ValueError, match="48000 Hz; allowed: 192000 or 384000"):
        CoilReceiver(48_000)
