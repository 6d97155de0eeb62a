"""GPIO lines and a sound card for the Linux back end, on a computer that has neither."""

import time
from collections import defaultdict

import numpy as np

from lineside_boards.linux import drivers
from lineside_hal.linux import i2c, pcm
from lineside_hal.linux.gpio import Edges


def install(header, bus, card):
    """For the rest of this process. A test in pytest's own process uses the fixtures instead."""
    vars(drivers)["_header"] = lambda _: header
    vars(i2c)["open_bus"] = lambda _: bus
    vars(pcm)["load"] = lambda: card


class Header:
    """Polled lines. `levels` is what a meter would show, and `edges` when each line was moved."""

    def __init__(self):
        self.levels = defaultdict(bool)
        self.edges = defaultdict(list)
        self.error = None
        self.edge_fd = None
        """A descriptor to wait on in place of polling, as gpiod gives. Nothing here makes it readable."""

    def load(self):
        pass

    def inspect(self, pin):
        return "a stand-in"

    def claim(self, pin, use):
        line = _Line(self, pin)
        line.read()
        if use.mode == "output":
            line.write(use.level)
        return line


class _Line:
    def __init__(self, header, pin):
        self._header, self._pin = header, pin

    def fileno(self):
        return self._header.edge_fd

    def edges(self):
        return Edges(())

    def read(self):
        if self._header.error:
            raise self._header.error
        return self._header.levels[self._pin]

    def write(self, level):
        if level != self.read():
            self._header.levels[self._pin] = level
            self._header.edges[self._pin].append(time.monotonic())

    def close(self):
        pass


class Alsa:
    """As much of pyalsaaudio as the back end uses, paced by the clock. It loses samples only when told to."""

    PCM_CAPTURE, PCM_PLAYBACK, PCM_NONBLOCK, PCM_FORMAT_S16_LE = range(4)

    def __init__(self):
        self.sound = None
        """Frames by channels, which the input repeats."""
        self.played = []
        self.offers = {}
        self.error = None
        self.xruns = set()
        self.stopped = False

    def PCM(self, direction, mode, **asked):  # noqa: N802 - the library's name
        if self.error:
            raise Exception(f"{self.error} [{asked['device']}]")
        return _Pcm(self, direction, asked)


class _Pcm:
    def __init__(self, card, direction, asked):
        self._card, self._direction = card, direction
        self._info = {
            "format_name": "S16_LE",
            "rate": asked["rate"],
            "channels": asked["channels"],
            "period_size": asked["periodsize"],
            "buffer_size": asked["periodsize"] * asked["periods"],
        } | card.offers
        self._type = "<i2" if self._info["format_name"] == "S16_LE" else "<i4"
        self._began, self._frames = None, 0
        sound = np.zeros((1, 1)) if card.sound is None else card.sound
        looped = np.resize(sound, (len(sound) + asked["periodsize"], sound.shape[1]))
        self._loop = np.zeros((len(looped), self._info["channels"]), self._type)
        self._loop[:, : sound.shape[1]] = (looped * np.iinfo(self._type).max)[:, : self._info["channels"]]
        self._length = len(sound)

    def info(self):
        return self._info

    def _position(self):
        if self._card.error:
            raise Exception(f"{self._card.error} [a stand-in]")
        self._began = self._began or time.monotonic()
        return 0 if self._card.stopped else int((time.monotonic() - self._began) * self._info["rate"])

    def _xrun(self):
        happened = self._direction in self._card.xruns
        self._card.xruns.discard(self._direction)
        return happened

    def read(self):
        if self._xrun():
            return -32, b""
        count = max(0, min(self._info["period_size"], self._position() - self._frames))
        start, self._frames = self._frames % self._length, self._frames + count
        return count, self._loop[start : start + count].tobytes()

    def avail(self):
        return -32 if self._xrun() else self._info["buffer_size"] - max(0, self._frames - self._position())

    def write(self, data):
        frames = np.frombuffer(data, self._type).reshape(-1, self._info["channels"])
        self._frames = max(self._frames, self._position()) + len(frames)
        if self._card.played is not None:
            self._card.played.append(frames / np.iinfo(self._type).max)
        return len(frames)

    def drop(self):
        pass

    close = drop
