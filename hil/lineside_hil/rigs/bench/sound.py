"""Carries samples between the plant's audio network and one of the rig's sound cards."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import lru_cache

import numpy as np

from lineside_boards.devices.base.device import SoundCard
from lineside_hal.dsp.levels import BLOCK, SAMPLE_NS, Samples
from lineside_hal.linux.pcm import Capture, Card, Playback
from lineside_hal.ports import MS, Nanos

_DRIFT_NS = 12 * MS
"""How far a card's clock may get from the computer's before the sound is stretched to follow it."""
_SHORTEST_GLIDE = 64
_SINC_SPAN = 12


class Sound:
    """One of the rig's sound cards, whose clock is kept in step with the plant's."""

    def __init__(self, card: SoundCard) -> None:
        self._card = card
        self._heard: dict[int, Samples] = {}
        self._to_play: dict[int, list[Samples]] = {}
        self._capture: Capture | None = None
        self._playback: Playback | None = None
        self._open = ExitStack()

    def listener(self, channel: int) -> Callable[[int], Samples]:
        self._heard[channel] = np.zeros(0)

        def take(count: int) -> Samples:
            taken, self._heard[channel] = self._heard[channel][:count], self._heard[channel][count:]
            return taken if len(taken) == count else np.pad(taken, (0, count - len(taken)))

        return take

    def player(self, channel: int) -> Callable[[Samples], None]:
        return self._to_play.setdefault(channel, []).append

    def open(self) -> None:
        self.close()
        if self._heard:
            card = Card(self._card.name, self._card.rate, self._card.inputs)
            self._capture = self._open.enter_context(closing(Capture(card)))
        if self._to_play:
            card = Card(self._card.name, self._card.rate, self._card.outputs)
            self._playback = self._open.enter_context(closing(Playback(card)))
        self._primed = False

    def close(self) -> None:
        self._open.close()
        self._capture = self._playback = None

    def record(self, behind_ns: Nanos) -> None:
        """Take in what the card has recorded.

        The plant's time is `behind_ns` behind the clock, so that much sound should be waiting for it.
        """
        if self._capture is not None:
            frames = self._capture.read()
            surplus_ns = (min(map(len, self._heard.values())) + len(frames)) * SAMPLE_NS - behind_ns
            frames = _stretched(frames, (surplus_ns < 0) - (surplus_ns > _DRIFT_NS))
            for channel, held in self._heard.items():
                self._heard[channel] = np.concatenate((held, frames[:, channel]))

    def play(self, queue_ns: Nanos) -> None:
        """Give the card what the plant has made, so that it has `queue_ns` to play."""
        rendered = {channel: np.concatenate(parts) for channel, parts in self._to_play.items() if parts}
        for parts in self._to_play.values():
            parts.clear()
        if self._playback is None or not rendered:
            return
        frames = np.zeros((max(map(len, rendered.values())), self._card.outputs))
        for channel, samples in rendered.items():
            frames[: len(samples), channel] = samples
        lacking_ns = queue_ns - self._playback.queued_ns() - len(frames) * SAMPLE_NS
        if not self._primed:
            self._primed = True
            frames = np.pad(frames, ((queue_ns // SAMPLE_NS, 0), (0, 0)))[-(queue_ns // SAMPLE_NS) :]
        else:
            frames = _stretched(frames, (lacking_ns > _DRIFT_NS // 2) - (lacking_ns < -_DRIFT_NS))
        self._playback.write(frames)


def _stretched(frames: Samples, by: int) -> Samples:
    """Return the frames with one sample more or fewer, if there are enough to hide it in.

    Simply repeating or dropping one would be a click, which a post takes for receiver noise.
    """
    if not by or len(frames) < _SHORTEST_GLIDE:
        return frames
    count = min(len(frames), BLOCK)
    return np.concatenate((_glide(count, by) @ frames[:count], frames[count:]))


@lru_cache(maxsize=32)
def _glide(count: int, by: int) -> Samples:
    """Reads `count` samples at a pace that eases away from its own and back."""
    share = np.linspace(0, 1, count + by)
    places = np.arange(count + by) - by * np.sin(np.pi / 2 * share) ** 2
    distances = places[:, None] - np.arange(count)
    taper = np.cos(np.pi / 2 * np.clip(distances / _SINC_SPAN, -1, 1)) ** 2
    weights: Samples = np.sinc(distances) * taper
    return weights
