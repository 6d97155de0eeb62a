"""`lineside` for a head, on stand-ins. Its sound cards are joined to its neighbours' by a file of "rails".

Arguments: that file, the head's number, and then those of `lineside`.
"""

import os
import sys
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from lineside_boards.board_file import load_board
from lineside_boards.devices.ads1115 import Ads1115Model
from lineside_boards.devices.lm75 import Lm75Model
from lineside_hal.sim import chips
from lineside_tools import cli
from testkit.linux.stand_ins import Alsa, Header, install

RATE = 48_000
RING = 4 * RATE
REST = 2 / 128


def rails(path, heads=None):
    """For each head: what it has played, as a ring in time, and the gain of the section to its east."""
    layout = np.dtype([("played", "<i2", (RING, 4)), ("until", "i8"), ("gain", "f8")])
    return np.memmap(path, layout, "w+" if heads else "r+", shape=heads)


def now():
    return time.monotonic_ns() * RATE // 10**9


class Card(Alsa):
    def __init__(self, line, index):
        super().__init__()
        self.line, self.index = line, index

    def PCM(self, direction, mode, **asked):  # noqa: N802 - the library's name
        return Stream(self, super().PCM(direction, mode, **asked).info(), int(asked["device"][-1]))

    def played_by(self, index, times):
        if not 0 <= index < len(self.line):
            return np.zeros((len(times), 4))
        return self.line["played"][index][times % RING] * (times < self.line["until"][index])[:, None]


class Stream:
    def __init__(self, card, info, converter):
        self._card, self._info, self._converter, self._at = card, info, converter, now()

    def info(self):
        return self._info

    def read(self):
        card, times = self._card, np.arange(self._at, min(now(), self._at + self._info["period_size"]))
        self._at += len(times)
        west, own, east = (card.played_by(card.index + step, times) for step in (-1, 0, 1))
        frames = np.full((len(times), 6), REST * 32767)
        frames[:, 0] = west[:, 1] * card.line["gain"][card.index - 1]
        frames[:, 1] = east[:, 0] * card.line["gain"][card.index]
        frames[:, 2:4] = own[:, :2]
        return len(times), (frames + own[:, 2 + self._converter, None]).astype("<i2").tobytes()

    def avail(self):
        return self._info["buffer_size"] - max(0, self._at - now())

    def write(self, data):
        card, frames = self._card, np.frombuffer(data, "<i2").reshape(-1, 4)
        self._at = max(self._at, now())
        card.line["played"][card.index][np.arange(self._at, self._at + len(frames)) % RING] = frames
        self._at = card.line["until"][card.index] = self._at + len(frames)
        return len(frames)

    def drop(self):
        pass

    close = drop


def main():
    path, number = sys.argv.pop(1), int(sys.argv.pop(1))
    header, card, monitor = Header(), Card(rails(path), number - 1), Ads1115Model(time.monotonic_ns)
    for bit, pin in enumerate(load_board("track-head").wires["plug"].all_pins):
        header.levels[pin] = not number >> bit & 1
    monitor.volts[:3] = 2.4, 2.5, 0.8
    bus = chips.SimI2cBus({0x48: monitor, 0x4C: Lm75Model(time.monotonic_ns)})
    install(header, bus, card)
    cli.main()


if __name__ == "__main__":
    main()
