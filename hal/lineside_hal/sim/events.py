"""Event fidelity: each node carries a power for each thing on it, and work is done only at a change."""

import heapq
from collections import deque
from collections.abc import Callable
from functools import partial

from lineside_hal.dsp.levels import BLOCK_NS, to_power
from lineside_hal.dsp.listener import Post
from lineside_hal.ports import SECOND, Fsk, Signal
from lineside_hal.sim.event_detectors import Detector, Mix, Transmission, detector_for
from lineside_hal.sim.medium import Background, Medium, Node, Source
from lineside_hal.sim.scheduler import Phase, Scheduler


class _EventSource:
    def __init__(self, scheduler: Scheduler, changing: Callable[[], None]) -> None:
        self.mix: Mix = {}
        self._scheduler = scheduler
        self._changing = changing
        self._queue: deque[Transmission] = deque()
        self._timer = scheduler.timer(self._finish)

    def key(self, hz: float, on: bool) -> None:
        self._set(hz, 1.0 if on else 0.0)

    def send(self, fsk: Fsk, data: bytes) -> None:
        self._queue.append(Transmission(fsk, data))
        if len(self._queue) == 1:
            self._begin()

    def cancel(self) -> None:
        if self._queue:
            self._set(self._queue[0], 0.0)
            self._queue.clear()
            self._timer.cancel()

    def background(self, kind: Background, db: float | None) -> None:
        self._set(kind, 0.0 if db is None else to_power(db))

    def replay(self, mix: Mix) -> None:
        self._changing()
        self.mix = mix

    def _begin(self) -> None:
        sending = self._queue[0]
        sending.began_at = self._scheduler.now
        self._timer.set(sending.began_at + round(len(sending.data) * 8 * SECOND / sending.fsk.bit_rate))
        self._set(sending, 1.0)

    def _finish(self) -> None:
        sent = self._queue.popleft()
        sent.finished = True
        self._set(sent, 0.0)
        if self._queue:
            self._begin()

    def _set(self, component: float | Background | Transmission, power: float) -> None:
        if power != self.mix.get(component, 0.0):
            self._changing()
            if power:
                self.mix[component] = power
            else:
                del self.mix[component]


class EventMedium(Medium):
    """An audio network that carries the power of each tone and frame, in place of samples."""

    def __init__(self, scheduler: Scheduler) -> None:
        super().__init__()
        self._scheduler = scheduler
        self._sources: dict[Node, _EventSource] = {}
        self._detectors: dict[Node, list[Detector]] = {}
        self._mixes: dict[Node, Mix] = {}
        self._order: list[Node] = []
        self._ranks: dict[Node, int] = {}
        self._feeds: dict[Node, list[int]] = {}
        self._stale: list[int] = []
        self._timer = scheduler.timer(self._propagate, Phase.SIGNALS)
        scheduler.at(scheduler.now, self._start, Phase.SIGNALS)

    def source(self, node: Node) -> Source:
        if node not in self._sources:
            self._sources[node] = _EventSource(self._scheduler, lambda: self._changing(node))
        return self._sources[node]

    def listen(self, node: Node, signal: Signal, post: Post) -> None:
        self._detectors.setdefault(node, []).append(detector_for(signal, self._scheduler, post))

    def _delay(self, origin: Node, delayed: Node) -> None:
        source = self._sources[delayed] = _EventSource(self._scheduler, lambda: self._changing(delayed))
        self._detectors.setdefault(origin, []).append(
            lambda mix, _: self._scheduler.at(self._scheduler.now + BLOCK_NS, partial(source.replay, mix))
        )

    def _start(self) -> None:
        self._order = self._in_flow_order()
        self._ranks = {node: rank for rank, node in enumerate(self._order)}
        self._feeds = {node: [] for node in self._order}
        for node, rank in self._ranks.items():
            for link in node.links:
                self._feeds[link.origin].append(rank)
        self._stale = list(range(len(self._order)))
        self._propagate()

    def _changing(self, node: Node) -> None:
        if self._order:
            heapq.heappush(self._stale, self._ranks[node])
            self._timer.set(self._scheduler.now)

    def _propagate(self) -> None:
        """Follow the changes downstream, as far as they make a difference."""
        stale, self._stale = self._stale, []
        while stale:
            node = self._order[heapq.heappop(stale)]
            mix = dict(self._sources[node].mix) if node in self._sources else {}
            for link in node.links:
                if gain := link.gain:
                    for component, power in self._mixes[link.origin].items():
                        mix[component] = mix.get(component, 0.0) + power * gain
            if mix != self._mixes.get(node):
                self._mixes[node] = mix
                for rank in self._feeds[node]:
                    heapq.heappush(stale, rank)
                total = sum(mix.values())
                for detect in self._detectors.get(node, ()):
                    detect(mix, total)
