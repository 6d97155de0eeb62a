"""A pickup's two coils on a fast sound card, through the software receiver."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

from lineside_hal.dsp.coils import CoilReceiver, Reception
from lineside_hal.dsp.levels import BLOCK_NS, Samples
from lineside_hal.linux import pcm
from lineside_hal.linux.audio import CREEP_NS, RecordingDriver
from lineside_hal.linux.driver import Report
from lineside_hal.ports import MS, Nanos


class CoilDriver(RecordingDriver):
    """Feeds a card's samples to the software receiver.

    `post` gets what the receiver hears in each block, and the time at which the block ended. `tone_ports` are
    those of `ports` that listen to the receiver's audio.
    """

    def __init__(
        self,
        name: str,
        place: str,
        card: pcm.Card,
        ports: Sequence[Any],
        *,
        tone_ports: Sequence[Any],
        post: Callable[[Reception, Nanos], None],
    ) -> None:
        super().__init__(name, place, card, [ports])
        self._tone_ports = tone_ports
        self._post = post

    def open(self, closing: ExitStack) -> None:
        self._receiver = CoilReceiver(self._card.rate)
        self._tones = self._listener(self._tone_ports)
        self._is_timed = False
        self._begin(closing, self._receiver.block)

    def serve(self, report: Report) -> None:
        self._read()
        block, read_at = self._receiver.block, time.monotonic_ns()
        while len(self._held) >= block:
            frames, self._held = self._held[:block], self._held[block:]
            # Crossings are timed by the card's clock. It can only be read late, so the earliest
            # estimate of that clock is the best, and the creep follows a card that runs slow.
            latest = read_at - len(self._held) * BLOCK_NS // block
            self._ended_at = min(latest, self._ended_at + BLOCK_NS + CREEP_NS) if self._is_timed else latest
            self._is_timed = True
            self._deliver(frames)
        self._wait_ns = self._ended_at + BLOCK_NS + MS - time.monotonic_ns()

    def _deliver(self, frames: Samples) -> None:
        heard = self._receiver.feed(frames, self._ended_at)
        self._post(heard, self._ended_at)
        self._tones.feed(heard.audio, self._ended_at)

    def _arrived(self) -> Samples:
        return self._pcm.read_unfiltered()
