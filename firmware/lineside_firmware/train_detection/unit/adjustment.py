"""The adjustment table: the least level that counts as clear, for each length of section.

The table holds the most that can reach a receiver past a 0.25 ohm shunt, wherever the shunt is and however
dry the ballast is. Each figure is a part of the level that is sent. The figures are those of the simulated
line, whose constants are in docs/systems/train-detection/scenarios.md. Another line needs another table.
"""

import numpy as np

from lineside_firmware.train_detection.circuits import CIRCUITS
from lineside_firmware.train_detection.signals import Kind

LENGTHS_M = (50, 250, 500, 1000, 1500, 2000, 3000, 4000)
SHUNTED = {
    50: (0.1182, 0.1147, 0.1105, 0.1033, 0.0971, 0.0920, 0.0840, 0.0782),
    150: (0.1177, 0.1123, 0.1065, 0.0979, 0.0925, 0.0893, 0.0808, 0.0683),
    700: (0.1179, 0.1097, 0.1055, 0.0920, 0.0814, 0.0688, 0.0518, 0.0386),
    1250: (0.1187, 0.1118, 0.1026, 0.0851, 0.0695, 0.0570, 0.0386, 0.0265),
    1700: (0.1200, 0.1134, 0.1024, 0.0786, 0.0631, 0.0503, 0.0320, 0.0205),
    2000: (0.1222, 0.1138, 0.1024, 0.0772, 0.0592, 0.0467, 0.0285, 0.0175),
    2300: (0.1232, 0.1159, 0.1008, 0.0749, 0.0567, 0.0433, 0.0255, 0.0151),
    2600: (0.1252, 0.1189, 0.1007, 0.0729, 0.0538, 0.0404, 0.0229, 0.0130),
}
"""For each frequency in hertz, one figure for each of `LENGTHS_M`."""
MARGIN = 1.25
"""The safety factor. Two converters that are 5 % out and a transmitter that is 8 % high would need 1.19."""


def clear_level_v(kind: Kind, set_number: int, length_m: float) -> float:
    """Return the least level at a receiver for which its section can be clear."""
    sender = CIRCUITS[kind].sender
    middle_hz = sum(sender.band_hz(set_number)) / 2
    column = SHUNTED[min(SHUNTED, key=lambda hz: abs(hz - middle_hz))]
    return sender.PEAK_V * MARGIN * float(np.interp(length_m, LENGTHS_M, column))
