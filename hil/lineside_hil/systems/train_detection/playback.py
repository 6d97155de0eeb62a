"""The queue of a simulated output converter."""

import numpy as np

from lineside_hal.sim.terminals import Terminals
from lineside_hil.systems.train_detection.hardware import Volts, output_volts


class Playback:
    """The queue of samples that a board sends.

    `cushion` is the silence that it adds when it runs dry, so that it does not run dry again at once.
    """

    def __init__(self, board: Terminals, port: str, cushion: int = 48) -> None:
        self._cushion = cushion
        self._channels = board.specs[port].bits
        self._waiting = np.zeros((0, self._channels))
        board.watch(port, self._queue)

    def take(self, count: int) -> Volts:
        if (short := count - len(self._waiting)) > 0:
            self._waiting = np.vstack((self._waiting, np.zeros((short + self._cushion, self._channels))))
        frames, self._waiting = self._waiting[:count], self._waiting[count:]
        return frames

    def _queue(self, frames: bytes | None) -> None:
        more = (
            self._waiting[:0]
            if frames is None
            else np.vstack((self._waiting, output_volts(frames, self._channels)))
        )
        self._waiting = more
