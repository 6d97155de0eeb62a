"""Measures the noise on one side of a head, for a maintainer. No decision rests on it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lineside_firmware.train_detection.circuits import CIRCUITS, fsk
from lineside_firmware.train_detection.probe import hann
from lineside_firmware.train_detection.signals import BLOCK, ORDERED_TEST_HZ, Signal, Volts
from lineside_hal.ports import SAMPLE_RATE

_TOP_HZ = ORDERED_TEST_HZ - 75
"""The test signals lie above this, and are not noise."""
_MEDIAN_TO_MEAN = 0.693
"""The median power of white noise is this part of its mean power."""
_EDGE_POINTS = 30
"""The points at each end of an envelope that are left out, since cutting out the band disturbs them."""


class Noise(NamedTuple):
    """RMS noise, inside and outside the band in which the receiver listens. NaN is not measured."""

    in_band_v: float = math.nan
    out_of_band_v: float = math.nan


def measure_noise(one_second: Volts, signal: Signal) -> Noise:
    """Return the noise in a second of samples. Each kind's own signal is avoided in the way that suits it."""
    if signal.kind not in CIRCUITS:
        _, powers = _spectrum(one_second)
        return Noise(out_of_band_v=math.sqrt(powers.sum()))
    low_hz, high_hz = CIRCUITS[signal.kind].sender.band_hz(signal.set)
    is_pulsed = signal.kind not in ("jointless", "non-directional")
    hz, powers = _spectrum(_quietest_block(one_second) if is_pulsed else one_second)
    is_inside = (low_hz <= hz) & (hz <= high_hz)
    in_band = powers[is_inside].sum()
    if signal.kind == "non-directional":
        # The median is the noise floor between the signal's spectral lines.
        in_band = np.median(powers[is_inside]) / _MEDIAN_TO_MEAN * is_inside.sum()
    elif signal.kind == "jointless":
        in_band = _ripple_v(one_second, fsk.TRACK_HZ[signal.set]) ** 2
    return Noise(math.sqrt(in_band), math.sqrt(powers[~is_inside].sum()))


def _spectrum(samples: Volts) -> tuple[Volts, Volts]:
    """Return each frequency below the test signals, and its power."""
    window, count = hann(len(samples)), _TOP_HZ * len(samples) // SAMPLE_RATE
    powers = np.abs(np.fft.rfft(samples * window)[:count]) ** 2 * 2 / (len(samples) * (window @ window))
    return np.linspace(0, count * SAMPLE_RATE / len(samples), count, endpoint=False), powers


def _quietest_block(one_second: Volts) -> Volts:
    """Return the block with the least power, which lies in a gap between pulses."""
    blocks = sliding_window_view(one_second, BLOCK)[:: BLOCK // 4]
    gap: Volts = blocks[np.einsum("ij,ij->i", blocks, blocks).argmin()]
    return gap


def _ripple_v(one_second: Volts, hz: int) -> float:
    """Return the ripple on a carrier's amplitude. FSK has a constant amplitude, so any ripple is noise."""
    lines = np.fft.rfft(one_second)[hz - fsk.HALF_BAND_HZ : hz + fsk.HALF_BAND_HZ]
    envelope = np.abs(np.fft.ifft(lines))[_EDGE_POINTS:-_EDGE_POINTS]
    return float(envelope.std()) * 2 * len(lines) / len(one_second)
