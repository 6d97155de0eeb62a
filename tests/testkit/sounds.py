"""Tones, noise and speech as samples, and what the detectors hear in them."""

import subprocess

import numpy as np
import soundfile
import soxr

from lineside_hal.dsp.levels import BLOCK, BLOCK_NS, NOMINAL_MEAN_SQUARE, NOMINAL_PEAK, RATE
from lineside_hal.dsp.listener import Listener
from testkit.paths import ROOT


def sine(hz, seconds, db=0):
    return NOMINAL_PEAK * 10 ** (db / 20) * np.sin(2 * np.pi * hz * np.arange(round(seconds * RATE)) / RATE)


def silence(seconds):
    return np.zeros(round(seconds * RATE))


def noise(count, db, seed=0):
    """White, with that level in the voice band."""
    return np.random.default_rng(seed).normal(
        0, (NOMINAL_MEAN_SQUARE * 4000 / 3100 * 10 ** (db / 10)) ** 0.5, count
    )


def speech(voice, pitch, folder):
    """About a minute of it, from espeak-ng."""
    command = ["espeak-ng", "-v", voice, "-p", str(pitch), "-f", ROOT / "LICENSE", "-w", folder / "s.wav"]
    subprocess.run(command, check=True)
    samples = soxr.resample(*soundfile.read(folder / "s.wav"), RATE)
    assert len(samples) > 45 * RATE
    return samples


def listen(samples, *signals):
    """Each signal's readings, one for every 20 ms."""
    readings = [[] for _ in signals]
    listener = Listener([(signal, each.append) for signal, each in zip(signals, readings, strict=True)])
    for block in range(len(samples) // BLOCK):
        listener.feed(samples[block * BLOCK :][:BLOCK], (block + 1) * BLOCK_NS)
    return readings


def heard(samples, tones):
    """The names of those whose detectors ever came on."""
    return {name for name, each in zip(tones, listen(samples, *tones.values()), strict=True) if any(each)}
