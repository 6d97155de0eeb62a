"""Whether what was read is a frame. A short CRC passes too many random ones to decide that.

So the signal that the bits describe must explain the band's power, hold its level to the last bit,
and leave nothing but noise.
"""

import numpy as np

from lineside_hal.dsp.fsk.filters import Array
from lineside_hal.dsp.fsk.reader import Reader, Reading
from lineside_hal.dsp.levels import to_power

# The least Eb/N0, as estimated from the frame. Below these, too many readings have several errors.
BY_PHASE_DB, BY_BITS_DB = 5, 13

_MAX_EXPLAINED = 1.1
"""A tone's filter is wider than the band. If it finds more than the band holds, that is something else."""
_MIN_IN_PHASE = 0.72
"""Of the power of each bit's louder tone. A reading that has less has forced a phase on to the signal."""
_MAX_TWIST = 3.2
_LEEWAY = {1: 0.65, 4: 0.5, 10: 0.35}
"""For a run of so many bits, the share by which its level may differ from the frame's with no noise."""
_SIGMAS = 4.5


def fitting(reader: Reader, reading: Reading, least_db: float, threshold_db: float) -> Array:
    """Return whether each frame is believed."""
    bits, levels = reading.bits, reading.levels
    # Each tone is judged against its own mean, since a radio path favours one of them.
    zero, one = (
        (levels * each).sum(axis=0) / np.maximum(each.sum(axis=0), 1) for each in (bits == 0, bits == 1)
    )
    expected = np.where(bits, one, zero)
    explained = np.mean(expected**2, axis=0)
    noise = np.maximum(reading.band_power - explained, 0) / reader.filters.band_over_tone
    fits: Array = (
        (reader.sync == bits[: len(reader.sync)].T).all(axis=1)
        & (explained >= np.maximum(noise * to_power(least_db), to_power(threshold_db)))
        & (explained <= _MAX_EXPLAINED * reading.band_power)
        & (explained >= _MIN_IN_PHASE * np.mean(reading.loudest**2, axis=0))
        & (np.maximum(zero, one) <= _MAX_TWIST * np.minimum(zero, one))
    )
    if not fits.any():
        return fits
    errors, wholes = (np.cumsum(np.vstack((0 * one, each)), axis=0) for each in (levels - expected, expected))
    for run, share in _LEEWAY.items():
        allowed = np.maximum(share * (wholes[run:] - wholes[:-run]), _SIGMAS * np.sqrt(run * noise / 2))
        fits &= (np.abs(errors[run:] - errors[:-run]) <= allowed).all(axis=0)
    return fits
