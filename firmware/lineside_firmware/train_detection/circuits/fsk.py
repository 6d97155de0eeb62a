"""The FSK modem that carries frames through the rails, to a train and from it."""

from typing import Annotated, NamedTuple

import numpy as np
from crcmod.predefined import mkPredefinedCrcFun

from lineside_firmware.runtime import Kept, Part
from lineside_firmware.train_detection.probe import Probe, hann
from lineside_firmware.train_detection.signals import SAMPLES_PER_MS, Phasors, Volts
from lineside_hal.ports import SAMPLE_RATE

TRACK_HZ = {1: 1700, 2: 2000, 3: 2300, 4: 2600}
"""The carrier of each set."""
TRAIN_HZ = 2850
HALF_BAND_HZ = 150
"""Half of the distance between two sets' carriers."""
SHIFT_HZ = 40
"""A one is this far above the carrier, and a zero is as far below it."""
BIT = 10 * SAMPLES_PER_MS
BITS = 56
FRAME = BITS * BIT
WINDOW = 30 * SAMPLES_PER_MS

_SYNC = 0xB2
_TIMINGS = 4
"""A receiver does not know where bits begin, so it tries this many timings within a bit."""
_crc = mkPredefinedCrcFun("crc-ccitt-false")


class Frame(NamedTuple):
    """A message for one section. On the rails it is a sync byte, these two 16-bit fields and a CRC-16."""

    section: int
    message: int

    def bits(self) -> int:
        body = _SYNC << 32 | self.section << 16 | self.message
        return body << 16 | int(_crc(body.to_bytes(5)))


class Modulator(Part):
    """Turns frames into a wave whose phase runs on from one frame to the next."""

    _phase_cycles: Annotated[float, Kept("phase_cycles")]
    _last_bit: Annotated[Volts, Kept("last_bit")]
    """The end of the last frame, from which the frequency glides into the next."""

    def __init__(self) -> None:
        self._phase_cycles = 0.0
        self._last_bit = np.zeros(BIT - 1)

    def __call__(self, hz: int, frame: Frame) -> Volts:
        """Return the wave of one frame, with a peak of 1."""
        bits = frame.bits()
        steps = np.repeat([1.0 if bits >> place & 1 else -1.0 for place in reversed(range(BITS))], BIT)
        # The frequency glides from bit to bit, to keep out of the next carrier's band.
        glide = np.convolve(np.concatenate((self._last_bit, steps)), hann(BIT) / hann(BIT).sum(), "valid")
        cycles: Volts = self._phase_cycles + np.cumsum(hz + SHIFT_HZ * glide) / SAMPLE_RATE
        self._phase_cycles = float(cycles[-1] % 1)
        self._last_bit = steps[1 - BIT :]
        return np.sin(2 * np.pi * cycles)


class Demodulator(Part):
    """Finds frames on one carrier, and measures the carrier's level."""

    level_v: Annotated[float, Kept("level_v")]
    """The mean level over the last block."""
    _probe: Annotated[Probe, Kept("probe")]
    _last_phasors: Annotated[Phasors, Kept("last_phasors")]
    _registers: Annotated[list[int], Kept("registers")]
    """The last bits that were read with each timing."""

    def __init__(self, hz: int) -> None:
        self.level_v = 0.0
        self._probe = Probe(hz, WINDOW, BIT // _TIMINGS, flat_hz=130)
        self._last_phasors = np.zeros(2, complex)
        self._registers = [0] * _TIMINGS

    def __call__(self, block: Volts) -> Frame | None:
        """Return the frame that ended in this block, if one did."""
        phasors = np.concatenate((self._last_phasors, self._probe(block)))
        self._last_phasors = phasors[-2:]
        self.level_v = float(np.abs(phasors).mean())
        found, registers = None, self._registers
        # The phase advances while the frequency is above the carrier, and that is a one.
        for index, bit in enumerate(((phasors[2:] * phasors[:-2].conj()).imag > 0).tolist()):
            bits = registers[index % _TIMINGS] = (registers[index % _TIMINGS] << 1 | bit) & (1 << BITS) - 1
            if bits >> BITS - 8 == _SYNC:
                frame = Frame(section=bits >> 32 & 0xFFFF, message=bits >> 16 & 0xFFFF)
                found = frame if frame.bits() == bits else found
        return found
