import numpy as np
import pytest

from lineside_hal.dsp.resample import Resampler


def gain_db(samples):
    return 20 * np.log10(samples[len(samples) // 2 :].std() * 2**0.5)


@pytest.mark.parametrize("rate", [16_000, 48_000, 96_000])
@pytest.mark.parametrize(
    ("hz", "passes"), [(300, True), (3400, True), (4650, False), (5200, False), (7700, False)]
)
def test_the_voice_band_passes_and_what_would_alias_into_it_does_not(rate, hz, passes):
    resampler = Resampler(rate, 2)
    frames = np.outer(np.sin(2 * np.pi * hz * np.arange(rate // 5) / rate), [1, 0])
    pieces = np.split(frames, np.array([0, 1, 161, 700]) * rate // 8000)
    down = np.concatenate([resampler.down(piece) for piece in pieces])
    up = np.concatenate([resampler.up(piece) for piece in np.split(down, [0, 1, 161, 700])])
    assert (len(down), len(up)) == (1600, len(frames))
    assert not up[:, 1].any()
    if passes:
        assert (gain_db(down[:, 0]), gain_db(up[:, 0])) == pytest.approx((0, 0), abs=0.05)
    else:
        assert gain_db(down[:, 0]) < -50
