"""Telegrams as imperfect transmitters send them, and sounds that are no telegram.

It shares no code with the modem, so that an error there cannot cancel out.
"""

import subprocess
from dataclasses import dataclass

import numpy as np
import soundfile
import soxr

from lineside_firmware.tren_tierra.telegram import Telegram

PEAK = 0.02
"""Low enough for 16-bit samples to hold the noise at 0 dB and 48 kHz unclipped."""
SLOT_S = 0.25


@dataclass(frozen=True)
class Transmitter:
    clock: float = 0
    """The error of the bit rate and of both tones. Its sign is drawn for each telegram."""
    bit_rate: float = 0
    """An error of the bit rate alone."""
    twist_db: float = 0
    """One tone, drawn for each telegram, is this much weaker. The mean power is unchanged."""
    phase: str = "continuous"
    """Or "random" for each bit, "restarted" from zero at each, or "switched" between two oscillators."""

    def send(self, frame, rate, rng):
        bits = np.unpackbits(np.frombuffer(frame, np.uint8))
        sign = rng.choice([-1, 1])
        bit_s = 1 / (600 * (1 + sign * (self.clock + self.bit_rate)))
        hz = np.where(bits, 1300, 1700) * (1 + sign * self.clock)
        t = (np.arange(int(len(bits) * bit_s * rate)) + rng.random()) / rate
        k = np.minimum(t // bit_s, len(bits) - 1).astype(int)
        cycles_at_start = {
            "continuous": rng.random() + np.cumsum(hz * bit_s) - hz * bit_s,
            "random": rng.random(len(bits)),
            "restarted": np.zeros(len(bits)),
            "switched": rng.random(2)[bits] + hz * bit_s * np.arange(len(bits)),
        }[self.phase]
        level = np.where(bits == rng.integers(2), 10 ** (-self.twist_db / 20), 1)
        level /= np.sqrt(np.mean(level**2))
        return PEAK * level[k] * np.sin(2 * np.pi * (cycles_at_start[k] + hz[k] * (t - k * bit_s)))


def noise_rms(eb_n0_db, rate):
    """Of white noise up to half the sample rate. A bit's energy is its mean square over 600."""
    return (PEAK**2 / 2 / 600 / 10 ** (eb_n0_db / 10) * rate / 2) ** 0.5


def slots(count, eb_n0_db, transmitter, rate=8000, seed=0, slot_s=SLOT_S):
    """Yield random telegrams, each with the noisy samples of a slot that holds it somewhere."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        telegram = Telegram(f"{rng.integers(10**6):06d}", int(rng.integers(256)))
        samples = rng.normal(0, noise_rms(eb_n0_db, rate), round(slot_s * rate))
        sound = transmitter.send(telegram.to_frame(), rate, rng)
        at = round(rng.uniform(0.04, 0.1) * rate)
        samples[at : at + len(sound)] += sound
        yield telegram, samples


def tones(seconds, rate=8000, seed=0):
    """Yield steady, paired, swept and warbling tones in noise, most of them in the modem's band."""
    rng = np.random.default_rng(seed)
    left = round(seconds * rate)
    while left > 0:
        t = np.arange(min(left, round(np.exp(rng.uniform(np.log(0.01), 0)) * rate))) / rate
        samples = rng.normal(0, noise_rms(rng.uniform(3, 40), rate), len(t))
        for _ in range(rng.choice([1, 1, 2])):
            hz = rng.choice([1300, 1300, 1520, 1700, 1960, 2280, 2800, *rng.uniform(1100, 1900, 3)])
            sweep = rng.choice([0, 0, rng.uniform(-1500, 1500)]) * t
            warble = rng.choice([0, 0, rng.uniform(0, 250)]) * np.sin(2 * np.pi * rng.uniform(3, 120) * t)
            samples += PEAK * np.sin(2 * np.pi * (rng.random() + np.cumsum(hz + sweep + warble) / rate))
        left -= len(t)
        yield samples


def talk(seconds, text_file, scratch, rate=8000, seed=0):
    """Yield espeak-ng reading a text, in ever different voices, pitches and speeds."""
    rng = np.random.default_rng(seed)
    left = round(seconds * rate)
    while left > 0:
        voice = (
            f"{rng.choice(['es', 'en', 'de', 'fr', 'it', 'pt'])}+{rng.choice([*'mf'])}{rng.integers(1, 6)}"
        )
        manner = ["-v", voice, "-p", str(rng.integers(10, 99)), "-s", str(rng.integers(120, 240))]
        subprocess.run(["espeak-ng", *manner, "-f", text_file, "-w", scratch], check=True)
        samples = 0.7 * soxr.resample(*soundfile.read(scratch), rate)[:left]
        left -= len(samples)
        yield samples
