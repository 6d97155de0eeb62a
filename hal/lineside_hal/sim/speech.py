"""A stand-in for a voice: syllables of a gliding pitch through random formants."""

import numpy as np

from lineside_hal.dsp.levels import NOMINAL_MEAN_SQUARE, RATE, VOICE_BAND_HZ, Samples

_SYLLABLES = 40
_FORMANTS_HZ = ((300, 850), (900, 2300), (2300, 3100))
_FORMANT_GAINS = (1.0, 0.5, 0.15)
_FORMANT_WIDTH_HZ = 90


def babble(rng: np.random.Generator) -> Samples:
    """Return about ten seconds of it, at the nominal level on average."""
    parts = []
    for _ in range(_SYLLABLES):
        count = round(rng.uniform(0.1, 0.3) * RATE)
        pitch_hz = np.linspace(rng.uniform(95, 180), rng.uniform(95, 180), count)
        harmonics_hz = np.outer(np.arange(1, 36), pitch_hz)
        weights = np.zeros_like(harmonics_hz)
        for (low, high), gain in zip(_FORMANTS_HZ, _FORMANT_GAINS, strict=True):
            formant_hz = np.linspace(rng.uniform(low, high), rng.uniform(low, high), count)
            weights += gain / (1 + ((harmonics_hz - formant_hz) / _FORMANT_WIDTH_HZ) ** 2)
        weights *= (harmonics_hz >= VOICE_BAND_HZ[0]) & (harmonics_hz <= VOICE_BAND_HZ[1])
        voiced = (weights * np.sin(2 * np.pi / RATE * np.cumsum(harmonics_hz, axis=1))).sum(axis=0)
        parts += [voiced * np.hanning(count), np.zeros(round(rng.uniform(0, 0.1) * RATE))]
    samples: Samples = np.concatenate(parts)
    samples *= np.sqrt(NOMINAL_MEAN_SQUARE / np.mean(samples**2))
    return samples
