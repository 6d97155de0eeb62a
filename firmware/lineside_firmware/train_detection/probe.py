"""Measures the amplitude and phase of one frequency in a stream of samples."""

import cmath
from functools import cache
from typing import Annotated

import numpy as np

from lineside_firmware.runtime import Kept, Part
from lineside_firmware.train_detection.signals import BLOCK, Phasors, Volts
from lineside_hal.ports import SAMPLE_RATE


def hann(length: int) -> Volts:
    """Return a periodic Hann window. It has a null at every multiple of its own frequency but the first."""
    return 0.5 - 0.5 * np.cos(2 * np.pi * (np.arange(length) + 0.5) / length)


@cache
def tone_basis(hz: int, window: int, hop: int, flat_hz: int = 0) -> Volts:
    """Return a matrix that measures a tone in every window that ends in a block, with one product.

    Each window has two rows: one for the real part of its phasor, and one for the imaginary part.
    """
    weights = hann(window) * np.sinc(2 * flat_hz * (np.arange(window) - (window - 1) / 2) / SAMPLE_RATE)
    rows = window - hop + BLOCK
    basis = np.zeros((rows, BLOCK // hop), complex)
    for column in range(BLOCK // hop):
        basis[column * hop : column * hop + window, column] = 2 * weights / weights.sum()
    basis *= np.exp(-2j * np.pi * hz * np.arange(rows) / SAMPLE_RATE)[:, None]
    return np.ascontiguousarray(basis.view(np.float64).T)


def rewind(hz: int, samples: int) -> complex:
    """Return the factor that takes off the phase which a tone gains in that many samples."""
    return cmath.exp(-2j * cmath.pi * (hz * samples % SAMPLE_RATE) / SAMPLE_RATE)


class Probe(Part):
    """A narrow filter that measures one tone. A steady tone gives a steady phasor, in peak volts.

    It measures over `window` samples, once in every `hop` samples.
    `flat_hz` widens its passband to that many hertz on each side of the tone.
    """

    _samples: Annotated[Volts, Kept("samples")]
    _samples_fed: Annotated[int, Kept("samples_fed")]

    def __init__(self, hz: int, window: int, hop: int, flat_hz: int = 0) -> None:
        self._hz = hz
        self._basis = tone_basis(hz, window, hop, flat_hz)
        self._samples = np.zeros(window - hop + BLOCK)
        self._samples_fed = 0

    def __call__(self, block: Volts) -> Phasors:
        """Return one phasor for each hop. The last window ends with the block."""
        samples = self._samples
        samples[:-BLOCK], samples[-BLOCK:] = samples[BLOCK:], block
        self._samples_fed += BLOCK
        phasors: Phasors = self._basis.dot(samples).view(np.complex128)
        # Most frequencies come round to the same phase in every block, and need no rewinding.
        hz, fed = self._hz, self._samples_fed
        return phasors * rewind(hz, fed) if hz * fed % SAMPLE_RATE else phasors
