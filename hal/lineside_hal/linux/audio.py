"""Tones, levels and frames on a sound card, through the same DSP as in the simulator."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from contextlib import closing as closed
from functools import partial
from typing import Any

import numpy as np

from lineside_hal.dsp.levels import BLOCK, BLOCK_NS, SAMPLE_NS, Samples
from lineside_hal.dsp.listener import Listener, Post
from lineside_hal.dsp.synth import Synth
from lineside_hal.errors import DeviceError
from lineside_hal.image import QUEUE_LIMIT, Inbox, Level, Outbox, Output
from lineside_hal.linux import pcm
from lineside_hal.linux.driver import Driver, Report
from lineside_hal.ports import MS, SECOND, Fsk, Nanos, Signal, Tone

LATENCY_NS = 45 * MS
"""From a cycle to its sound. It is constant, so tones and gaps keep their lengths."""
STALL_NS = 250 * MS

_SHORTEST_WAIT_NS = 2 * MS
CREEP_NS = BLOCK_NS // 1000


class CardDriver(Driver):
    """The driver of one direction of a sound card. It notices if the card's clock stops."""

    EVENT = "audio-error"

    def __init__(self, name: str, place: str, card: pcm.Card, groups: Iterable[Sequence[Any]]) -> None:
        super().__init__(name, place, (port.spec.name for ports in groups for port in ports))
        self._card = card
        self._moved_at: Nanos = 0
        self._wait_ns: Nanos = 0

    def load(self) -> None:
        pcm.load(self._card)

    def wait(self) -> None:
        self.wakeup.wait(max(_SHORTEST_WAIT_NS, self._wait_ns) / SECOND)

    def explain(self, error: Exception) -> DeviceError:
        return pcm.explain(error)

    def _note_progress(self, moved: bool) -> None:
        now = time.monotonic_ns()
        if moved:
            self._moved_at = now
        elif now - self._moved_at > STALL_NS:
            raise DeviceError(self.EVENT, "the card's clock has stopped", "Check its overlay and its cable")


class RecordingDriver(CardDriver):
    """A driver that records from a card.

    It gathers frames in `_held`. `_ended_at` is the end of the block that is being heard.
    """

    _ended_at: Nanos = 0

    def _begin(self, closing: ExitStack, block: int) -> None:
        self._pcm = closing.enter_context(closed(pcm.Capture(self._card)))
        self._held: Samples = np.zeros((0, self._card.channels))
        self._note_progress(True)
        # A card can open and then give nothing. It works only once a block has come.
        while len(self._held) < block:
            self.wait()
            self._read()

    def _read(self) -> None:
        frames = self._arrived()
        self._note_progress(bool(len(frames)))
        self._held = np.concatenate((self._held, frames))

    def _arrived(self) -> Samples:
        return self._pcm.read()

    def _listener(self, ports: Iterable[Level | Inbox]) -> Listener:
        return Listener([self._hearing(port) for port in ports])

    def _hearing(self, port: Level | Inbox) -> tuple[Signal, Post]:
        assert port.spec.signal is not None
        if isinstance(port, Inbox):
            return port.spec.signal, port.post
        if offset_db := port.spec.level_offset_db:
            return port.spec.signal, lambda level_db: port.post(level_db + offset_db, self._ended_at)
        return port.spec.signal, lambda value: port.post(value, self._ended_at)


class CaptureDriver(RecordingDriver):
    """Listens to a card's inputs for tones, levels and modems' frames."""

    def __init__(
        self, name: str, place: str, card: pcm.Card, channels: Mapping[int, Sequence[Level | Inbox]]
    ) -> None:
        super().__init__(name, place, card, channels.values())
        self._channels = channels

    def open(self, closing: ExitStack) -> None:
        self._listeners = {channel: self._listener(ports) for channel, ports in self._channels.items()}
        self._begin(closing, BLOCK)

    def serve(self, report: Report) -> None:
        self._read()
        read_at = time.monotonic_ns() - self._pcm.delay_ns
        while len(self._held) >= BLOCK:
            block, self._held = self._held[:BLOCK], self._held[BLOCK:]
            self._ended_at = read_at - len(self._held) * SAMPLE_NS
            for channel, listener in self._listeners.items():
                listener.feed(block[:, channel], self._ended_at)
        self._wait_ns = self._ended_at + BLOCK_NS + self._pcm.delay_ns + MS - time.monotonic_ns()

    def probe(self) -> str:
        super().probe()
        peaks = np.abs(self._held).max(axis=0)
        return "records; peaks " + ", ".join(
            f"in{channel} {peaks[channel]:.0%}" for channel in self._channels
        )


class PlaybackDriver(CardDriver):
    """Plays tones and modems' frames on a card.

    `cycle_time` gives the time of the cycle that is committing.
    """

    def __init__(
        self,
        name: str,
        place: str,
        card: pcm.Card,
        channels: Mapping[int, Sequence[Output | Outbox]],
        cycle_time: Callable[[], Nanos],
    ) -> None:
        super().__init__(name, place, card, channels.values())
        self._channels = channels
        self._cycle_time = cycle_time
        self._changes: deque[tuple[Nanos, int, Signal | None, Any]] = deque(maxlen=QUEUE_LIMIT)
        for channel, ports in channels.items():
            for port in ports:
                port.drive = partial(self._change, channel, port.spec.signal)

    def open(self, closing: ExitStack) -> None:
        self._pcm = closing.enter_context(closed(pcm.Playback(self._card)))
        # A frame that waited for the card would be out of date, but a tone should still sound.
        self._changes.clear()
        self._synths = {channel: Synth() for channel in self._channels}
        for channel, ports in self._channels.items():
            for port in ports:
                if isinstance(port, Output):
                    self._apply(channel, port.spec.signal, port.committed)
        self._pcm.write(np.zeros((LATENCY_NS // SAMPLE_NS, self._card.channels)))
        self._cursor = time.monotonic_ns()
        """The cycle time that the next sample stands for."""
        self._note_progress(True)
        while not self._play():
            self.wait()

    def serve(self, report: Report) -> None:
        self._play()

    def _play(self) -> bool:
        queued_ns, now, played = self._pcm.queued_ns(), time.monotonic_ns(), False
        while queued_ns <= LATENCY_NS - BLOCK_NS:
            # A card reports its progress late but never early, so the earliest estimate is the best.
            # The creep lets the estimate follow a card whose clock is slow.
            self._cursor = min(self._cursor + CREEP_NS, now + queued_ns - LATENCY_NS)
            self._pcm.write(self._render())
            queued_ns, played = queued_ns + BLOCK_NS, True
        self._note_progress(played)
        self._wait_ns = queued_ns - (LATENCY_NS - BLOCK_NS) + MS
        return played

    def _render(self) -> Samples:
        block, done = np.zeros((BLOCK, self._card.channels)), 0
        while done < BLOCK:
            due = (self._changes[0][0] - self._cursor) // SAMPLE_NS if self._changes else BLOCK
            end = min(max(due, done), BLOCK)
            for channel, synth in self._synths.items():
                if not synth.silent:
                    block[done:end, channel] = synth.render(end - done)
            if due < BLOCK:
                self._apply(*self._changes.popleft()[1:])
            done = end
        self._cursor += BLOCK_NS
        return block

    def _change(self, channel: int, signal: Signal | None, value: object) -> None:
        self._changes.append((self._cycle_time(), channel, signal, value))

    def _apply(self, channel: int, signal: Signal | None, value: Any) -> None:
        synth = self._synths[channel]
        if isinstance(signal, Tone):
            synth.key(signal.hz, value)
        elif value is None:
            synth.cancel()
        elif isinstance(signal, Fsk):
            synth.send(signal, value)
