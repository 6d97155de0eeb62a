"""The far end of a board's sound card."""

import threading
import time

import numpy as np

from lineside_hal.dsp.levels import RATE
from lineside_hal.errors import DeviceError
from lineside_hal.linux.pcm import Capture, Card, Playback
from lineside_hal.ports import MS


class Tape:
    """It plays what it is given and then silence, and records all the time."""

    def __init__(self):
        self._queued, self._recorded, self._lock = np.zeros(0), [np.zeros(0)], threading.Lock()

    def play(self, samples):
        with self._lock:
            self._queued = np.concatenate((self._queued, samples))

    def take(self, count):
        with self._lock:
            taken, self._queued = self._queued[:count], self._queued[count:]
        return np.pad(taken, (0, count - len(taken)))

    def give(self, samples):
        self._recorded.append(samples)

    def recorded(self):
        return np.concatenate(self._recorded)


class Cable(threading.Thread):
    """Joins a tape to one channel each way of snd-aloop. The counts are the board's."""

    def __init__(self, device, rate, inputs, outputs, channel=0):
        super().__init__(daemon=True)
        self.tape, self._channel, self._inputs, self._open = Tape(), channel, inputs, True
        self._cards = Card(device, rate, inputs), Card(device, rate, outputs)
        self._plug_in()
        self.start()

    def run(self):
        while self._open:
            try:
                self._carry()
            except DeviceError as error:
                # This thread has no real-time priority. What it misses is off the tape, where a test sees it.
                if error.event not in ("audio-overrun", "audio-underrun"):
                    raise
                self._unplug()
                self._plug_in()
            time.sleep(0.04)

    def close(self):
        self._open = False
        self.join()
        self._unplug()

    def _carry(self):
        self.tape.give(self._capture.read()[:, 0])
        frames = np.zeros((max(0, 120 * MS - self._playback.queued_ns()) * RATE // (1000 * MS), self._inputs))
        frames[:, self._channel] = self.tape.take(len(frames))
        if len(frames):
            self._playback.write(frames)

    def _plug_in(self):
        self._playback, self._capture = Playback(self._cards[0]), Capture(self._cards[1])

    def _unplug(self):
        self._playback.close()
        self._capture.close()
