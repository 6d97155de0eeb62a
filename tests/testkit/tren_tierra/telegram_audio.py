"""Tren-Tierra's messages as samples, and back."""

import numpy as np

from lineside_firmware.tren_tierra import messages
from lineside_firmware.tren_tierra.signals import MODEM
from lineside_hal.dsp.fsk import FskReceiver, modulate
from testkit.sounds import silence


def find_frames(samples):
    return [
        messages.from_frame(frame.data) for frame in FskReceiver(MODEM).feed(np.append(samples, silence(0.1)))
    ]


def sound_of(message):
    return modulate(MODEM, messages.to_frame(message))
