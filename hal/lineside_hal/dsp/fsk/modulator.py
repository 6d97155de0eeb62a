"""Continuous-phase FSK."""

import math

import numpy as np

from lineside_hal.dsp.levels import NOMINAL_PEAK, RATE, Samples
from lineside_hal.ports import Fsk


def modulate(fsk: Fsk, data: bytes, rate: int = RATE) -> Samples:
    """Return the bytes as audio at the nominal level. Bits need not be whole samples long."""
    bits = np.unpackbits(np.frombuffer(data, np.uint8))
    cycles = np.cumsum(np.where(bits, fsk.one_hz, fsk.zero_hz)) / fsk.bit_rate
    bit_times = np.arange(math.ceil(len(bits) * rate / fsk.bit_rate)) * fsk.bit_rate / rate
    phase = np.interp(bit_times, np.arange(len(bits) + 1), np.concatenate(([0], cycles)))
    return NOMINAL_PEAK * np.sin(2 * np.pi * phase)
