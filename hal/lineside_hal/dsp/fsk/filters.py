"""The receiver's front end: the modem's band, and a filter matched to one bit of each tone."""

from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lineside_hal.dsp.levels import NOMINAL_PEAK, RATE
from lineside_hal.ports import Fsk

Array: TypeAlias = NDArray[Any]

BAND = 2
"""The index of the band's output. Each tone's is the value of its bit."""

_TAPS = 81
_REJECTION = 0.1
_TOGETHER = 16


class Filters:
    """The filters of one modem.

    Gives a complex output for every `step`th sample, with a magnitude of 1 at the nominal level.

    Output n is centred on sample `n * step + delay`, and has the signal's phase at that sample.
    """

    def __init__(self, fsk: Fsk, step: int) -> None:
        self.step = step
        self.bit = RATE / fsk.bit_rate / step
        """A bit's length, in outputs."""
        self.turn = 2 * np.pi * np.array([fsk.zero_hz, fsk.one_hz]) * step / RATE
        """Each tone's phase advance from one output to the next."""
        taps = _taps(fsk)
        self.length: int = taps.shape[1]
        self.delay = self.length // 2
        self.band_over_tone = float(np.sum(np.abs(taps[BAND]) ** 2) / np.sum(np.abs(taps[0]) ** 2))
        """How much more white noise the band passes than a tone's filter does."""
        # Several outputs from each row of samples make the filter a matrix product, which is far quicker.
        matrix = np.zeros((3, self.length + (_TOGETHER - 1) * step, _TOGETHER), np.complex64)
        for output in range(_TOGETHER):
            matrix[:, output * step : output * step + self.length, output] = taps.conj()
        self._matrices = matrix.view(np.float32)

    def waveform(self, bits: Array, outputs: Array) -> Array:
        """The phase of those bits at those outputs, counted from the centre of the first bit."""
        phases = np.concatenate(([0], np.cumsum(self.turn[bits] * self.bit)))
        return unit(np.interp(outputs, (np.arange(len(phases)) - 0.5) * self.bit, phases))

    def needs(self, outputs: int) -> int:
        """How many samples that many outputs take."""
        return (-(-outputs // _TOGETHER) * _TOGETHER - 1) * self.step + self.length

    def rows(self, samples: Array, starts: Array | slice, outputs: int) -> Array:
        """Lay out the samples from each start, for `apply`."""
        needed, item = self.needs(outputs), samples.itemsize
        shape = (len(samples) - needed + 1, -(-outputs // _TOGETHER), self._matrices.shape[1])
        windows = np.ndarray(
            shape, samples.dtype, samples, strides=(item, _TOGETHER * self.step * item, item)
        )
        return np.ascontiguousarray(windows[starts])

    def apply(self, rows: Array, which: int) -> Array:
        """One filter's outputs, as starts by outputs. There may be a few more than were asked for."""
        outputs: Array = rows.reshape(-1, rows.shape[2]) @ self._matrices[which]
        return outputs.view(np.complex64).reshape(len(rows), -1)


def power(values: Array) -> Array:
    magnitudes: Array = np.abs(values)
    magnitudes *= magnitudes
    return magnitudes


def unit(phases: Array) -> Array:
    """exp(1j * phases), several times quicker."""
    phases = phases.astype(np.float32)
    result = np.empty(phases.shape, np.complex64)
    result.real, result.imag = np.cos(phases), np.sin(phases)
    return result


@cache
def _taps(fsk: Fsk) -> Array:
    offsets = np.arange(_TAPS) - _TAPS // 2
    centre_hz, half_width_hz = (fsk.one_hz + fsk.zero_hz) / 2, 0.95 * fsk.bit_rate

    def waves(hz: Array | float) -> Array:
        return np.exp(2j * np.pi / RATE * np.multiply.outer(hz, offsets))

    # The band is as wide as it can be, and still keep out a control tone 780 Hz from its centre.
    band = np.sinc(2 * half_width_hz / RATE * offsets) * np.kaiser(_TAPS, 5) * waves(centre_hz)
    # That would smear bits whose phase jumps. So a tone's filter gives up only what it must.
    hz = np.arange(-RATE / 2, RATE / 2, 10)
    unwanted = hz < centre_hz - 2 * half_width_hz
    if fsk.beside_hz is None:
        unwanted |= np.abs(hz - centre_hz) > 1.25 * half_width_hz
    for other_hz in fsk.beside_hz or ():
        unwanted |= np.abs(hz - other_hz) <= 0.015 * other_hz
    noise = np.eye(_TAPS) + _REJECTION * waves(hz[unwanted]).T @ waves(hz[unwanted]).conj()
    one_bit = np.clip(RATE / fsk.bit_rate / 2 + 0.5 - np.abs(offsets), 0, 1)
    taps = [np.linalg.solve(noise, one_bit * waves(tone_hz)) for tone_hz in (fsk.zero_hz, fsk.one_hz)]
    wanted = zip((*taps, band), (fsk.zero_hz, fsk.one_hz, centre_hz), strict=True)
    return np.array([each * 2 / NOMINAL_PEAK / np.vdot(waves(hz), each) for each, hz in wanted])
