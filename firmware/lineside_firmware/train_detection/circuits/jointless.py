"""The jointless circuit: an audio carrier that names its section, and carries a message (TD-13)."""

import math
from typing import Annotated

from lineside_firmware.runtime import Kept
from lineside_firmware.train_detection.circuits import fsk
from lineside_firmware.train_detection.circuits.interface import Receiver, Sender
from lineside_firmware.train_detection.signals import BLOCK, Signal, Volts

FRAME_HOLD = 2 * fsk.FRAME + 2 * BLOCK
"""How long a frame stays valid. It is long enough for the next frame to be lost."""


class JointlessSender(Sender):
    """Sends frames without a pause, on the carrier of its set."""

    _modulator: Annotated[fsk.Modulator, Kept("modulator")]

    def __init__(self) -> None:
        super().__init__()
        self._modulator = fsk.Modulator()

    @staticmethod
    def band_hz(set_number: int) -> tuple[float, float]:
        return fsk.TRACK_HZ[set_number] - fsk.HALF_BAND_HZ, fsk.TRACK_HZ[set_number] + fsk.HALF_BAND_HZ

    def _cycle(self, signal: Signal) -> Volts:
        frame = fsk.Frame(signal.section, signal.message)
        return self.PEAK_V * self._modulator(fsk.TRACK_HZ[signal.set], frame)


class JointlessReceiver(Receiver):
    """Sees a train at once by the carrier's level, and knows the carrier as its own by the frames."""

    _demodulator: Annotated[fsk.Demodulator, Kept("demodulator")]
    _identified_until: Annotated[int, Kept("identified_until")]

    def __init__(self, signal: Signal, low_v: float, high_v: float = math.inf) -> None:
        super().__init__(signal, low_v, high_v)
        self._demodulator = fsk.Demodulator(fsk.TRACK_HZ[signal.set])
        self._identified_until = 0

    def _examine(self, block: Volts) -> None:
        frame = self._demodulator(block)
        if not self._update_level(self._demodulator.level_v):
            self._identified_until = 0
        elif frame is not None:
            self._identified_until = self._samples_fed + (FRAME_HOLD if self._is_ours(frame) else 0)
        if self._samples_fed < self._identified_until:
            self._seen(self._samples_fed - BLOCK - fsk.WINDOW)
        else:
            self.restart_proof()

    def _is_ours(self, frame: fsk.Frame) -> bool:
        return any(frame == (signal.section, signal.message) for signal in self._expected)
