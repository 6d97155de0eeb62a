"""One direction of an ALSA card, in frames at the DSP's rate. Nothing here blocks."""

import ctypes
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from lineside_hal.dsp.levels import RATE, SAMPLE_NS, Samples
from lineside_hal.dsp.resample import Resampler
from lineside_hal.errors import DeviceError
from lineside_hal.linux.driver import denied, extra
from lineside_hal.ports import SECOND, Nanos

PERIOD_S = 0.01
PERIODS = 20

_FORMATS = {"S16_LE": "<i2", "S32_LE": "<i4"}


class Card(NamedTuple):
    """How one direction of an ALSA card is to be opened."""

    name: str
    rate: int
    channels: int


@cache
def load() -> Any:
    alsa = extra("alsaaudio", "alsa", first="sudo apt-get install gcc python3-dev libasound2-dev; ")
    # ALSA prints its own complaint at every retry. Any C function that ignores its arguments stops that.
    with suppress(OSError):
        ctypes.CDLL("libasound.so.2").snd_lib_error_set_handler(ctypes.CDLL(None).getpid)
    return alsa


def explain(error: Exception) -> DeviceError:
    """Put an error from ALSA into words. pyalsaaudio gives only ALSA's own text, and no errno."""
    text = str(error).rpartition(" [")[0] or str(error)
    if "Permission denied" in text:
        return denied("audio-error", "the card", "audio")
    if "busy" in text:
        return DeviceError(
            "audio-error", "another program has the card", "Stop it. PipeWire is the usual one"
        )
    if "No such" in text:
        fix = "Plug it in, or add its dtoverlay to /boot/firmware/config.txt. To list the cards: arecord -l"
        return DeviceError(
            "audio-error", "there is no such card, or this user is not in the group audio", fix
        )
    return DeviceError("audio-error", text)


class _Pcm:
    def __init__(self, card: Card, direction: str) -> None:
        alsa = load()
        self._pcm = alsa.PCM(
            getattr(alsa, direction),
            alsa.PCM_NONBLOCK,
            device=card.name,
            rate=card.rate,
            channels=card.channels,
            format=alsa.PCM_FORMAT_S16_LE,
            periodsize=round(card.rate * PERIOD_S),
            periods=PERIODS,
        )
        # ALSA settles for the nearest that the card can do, and says nothing.
        got = self._pcm.info()
        if got["format_name"] not in _FORMATS or got["rate"] != card.rate or got["channels"] < card.channels:
            self.close()
            raise DeviceError(
                "audio-error",
                f"asked for {card.channels} channels at {card.rate} Hz, "
                f"the card offers {got['channels']} at {got['rate']} Hz in {got['format_name']}",
                "If only the rate or format differs, write plughw in place of hw",
            )
        self._rate = card.rate
        self._channels: int = got["channels"]
        self._used = card.channels
        self._period_frames: int = got["period_size"]
        self._buffer_frames: int = got["buffer_size"]
        self._type = np.dtype(_FORMATS[got["format_name"]])
        self._full_scale = float(np.iinfo(self._type).max)
        self._resampler = Resampler(card.rate, card.channels)

    def close(self) -> None:
        # Closing alone would wait for a playback stream to drain.
        with suppress(Exception):
            self._pcm.drop()
        self._pcm.close()


class Capture(_Pcm):
    """A card that is open for recording."""

    def __init__(self, card: Card) -> None:
        super().__init__(card, "PCM_CAPTURE")
        self._held = b""

    def read(self) -> Samples:
        """Return everything that has arrived, as frames by channels."""
        return self._resampler.down(self.read_unfiltered())

    def read_unfiltered(self) -> Samples:
        """Return everything that has arrived, at the card's own rate."""
        parts, count = [self._held], self._period_frames
        while count == self._period_frames and len(parts) <= PERIODS:
            count, data = self._pcm.read()
            if count < 0:
                fix = "Give the board real-time priority, and find what holds the processor"
                raise DeviceError("audio-overrun", "samples were lost, as they were not read in time", fix)
            parts.append(data)
        data = b"".join(parts)
        whole = len(data) - len(data) % (self._type.itemsize * self._channels * self._rate // RATE)
        self._held = data[whole:]
        frames = np.frombuffer(data[:whole], self._type).reshape(-1, self._channels)
        scaled: Samples = frames[:, : self._used] / self._full_scale
        return scaled

    @property
    def delay_ns(self) -> Nanos:
        return self._resampler.delay_ns


class Playback(_Pcm):
    """A card that is open for playing."""

    def __init__(self, card: Card) -> None:
        super().__init__(card, "PCM_PLAYBACK")
        self._silent_ns = 0

    def queued_ns(self) -> Nanos:
        """Return how long it is until a frame that is written now is played."""
        free: int = self._pcm.avail()
        if free < 0:
            raise self._underrun()
        return (self._buffer_frames - free) * SECOND // self._rate

    def write(self, frames: Samples) -> None:
        padded = np.zeros((len(frames) * self._rate // RATE, self._channels), self._type)
        sounds = np.count_nonzero(frames)
        # A post is nearly always silent. Once the filter has emptied, there is nothing to work out.
        if sounds or self._silent_ns < 2 * self._resampler.delay_ns:
            padded[:, : self._used] = self._resampler.up(frames).clip(-1, 1) * self._full_scale
        self._silent_ns = 0 if sounds else self._silent_ns + len(frames) * SAMPLE_NS
        if self._pcm.write(padded.tobytes()) != len(padded):
            raise self._underrun()

    def _underrun(self) -> DeviceError:
        return DeviceError("audio-underrun", "the card ran out of samples, which cut the output")
