"""Reads the nine codes from samples (TD-10, TD-11). A cab's board and `lineside decode` both run this.

A coil's level depends on the ballast and the distance, so nothing here has a fixed threshold.
Levels are measured every 10 ms. That interval is a hop, and all times here are in hops.
"""

from collections import deque
from collections.abc import Collection
from typing import Annotated

import numpy as np

from lineside_firmware.runtime import Kept, Part
from lineside_firmware.train_detection.probe import Probe
from lineside_firmware.train_detection.signals import (
    BLOCK,
    CARRIER_HZ,
    CODES,
    NO_CODE,
    OVERLAY_HZ,
    SAMPLES_PER_MS,
    Code,
    Volts,
)

RATE_TOLERANCE = 0.05
"""Wider than the 3 % that a transmitter is allowed, to leave room for noise."""
LEAST_DUTY, MOST_DUTY = 0.33, 0.67
"""Wider than the 40 to 60 % that a transmitter is allowed, for the same reason."""
LEAST_OVERLAY = 0.08
"""The weakest second carrier, as a part of the 50 Hz carrier. That one's own edges reach 3 % at 178 Hz."""

_HOP_MS = 10
_HOPS_PER_MINUTE = 60_000 / _HOP_MS
_MAIN_WINDOW_MS, _OVERLAY_WINDOW_MS = 60, 120
_SWING_HOPS = 90
"""The swing is measured over this long, which is longer than the period of the slowest code."""
_PROOF_HOPS = 120
_HOLD_IN_SILENCE_HOPS = 150
_HOLD_UNDECIDED_HOPS = 300
_JITTER_HOPS = 2.5
_EDGES_KEPT = 16
_ON_ABOVE, _OFF_BELOW = 0.6, 0.4
"""The parts of the swing at which a pulse begins and ends."""
_MOST_HALFWAY = 0.17
"""The most of its time that a keyed carrier spends halfway between its lowest and highest levels."""

_NAMES = {code: name for name, code in CODES.items()}
_MAIN_RATES = sorted({code.rate for code in CODES.values()} - {0})
_OVERLAY_RATES = sorted({code.overlay_rate for code in CODES.values()} - {0})
_RATES_WITH_OVERLAY = {code.rate for code in CODES.values() if code.overlay_rate}


class _RateDetector(Part):
    """Finds the rate at which one carrier is interrupted."""

    rate: Annotated[int, Kept("rate")]
    """Interruptions a minute, or 0 if the carrier keeps to none of the rates."""
    swing: Annotated[float, Kept("swing")]
    """The difference between the carrier's highest and lowest recent levels."""
    now: Annotated[int, Kept("now")]
    last_edge_at: Annotated[int, Kept("last_edge_at")]
    _probe: Annotated[Probe, Kept("probe")]
    _levels: Annotated[Volts, Kept("levels")]
    _is_on: Annotated[bool, Kept("is_on")]
    _edges: Annotated[deque[int], Kept("edges")]
    """When the carrier came on or went off, with the newest first."""

    def __init__(self, hz: int, window_ms: int, rates: Collection[int], least_swing: float) -> None:
        self.rate = 0
        self.swing = 0.0
        self.now = self.last_edge_at = 0
        self._probe = Probe(hz, window_ms * SAMPLES_PER_MS, _HOP_MS * SAMPLES_PER_MS)
        self._rates, self._least_swing = rates, least_swing
        self._levels = np.zeros(_SWING_HOPS)
        self._is_on = False
        self._edges = deque(maxlen=_EDGES_KEPT)

    def feed(self, block: Volts) -> None:
        new = np.abs(self._probe(block))
        self._levels = np.concatenate((self._levels[len(new) :], new))
        low = float(self._levels.min())
        self.swing = float(self._levels.max()) - low
        # Pulses are mostly at the top or the bottom, and noise is mostly in between.
        is_halfway = np.abs(self._levels - low - self.swing / 2) < self.swing / 10
        is_keyed = self.swing >= self._least_swing and is_halfway.mean() < _MOST_HALFWAY
        for level in new.tolist():
            self.now += 1
            if (level > low + self.swing * (_OFF_BELOW if self._is_on else _ON_ABOVE)) != self._is_on:
                self._is_on = not self._is_on
                self._note_edge(is_keyed)
        if (
            self.rate
            and self.now - self.last_edge_at > MOST_DUTY * _HOPS_PER_MINUTE / self.rate + _JITTER_HOPS
        ):
            self.rate = 0

    def _note_edge(self, is_keyed: bool) -> None:
        if is_keyed:
            self._edges.appendleft(self.now)
            self.last_edge_at = self.now
        else:
            self._edges.clear()
        self.rate = next((rate for rate in self._rates if self._keeps_to(_HOPS_PER_MINUTE / rate)), 0)

    def _keeps_to(self, period: float) -> bool:
        """Say whether the edges have kept to a period for two cycles, and long enough to rule out chance."""
        edges = self._edges
        for index in range(2, len(edges)):
            cycle, half = edges[index - 2] - edges[index], edges[index - 1] - edges[index]
            is_regular = abs(cycle - period) <= RATE_TOLERANCE * period + _JITTER_HOPS
            if not (is_regular and LEAST_DUTY * cycle - 1 <= half <= MOST_DUTY * cycle + 1):
                return False
            if index >= 4 and index % 2 == 0 and edges[0] - edges[index] >= _PROOF_HOPS:
                return abs((edges[0] - edges[index]) / (index / 2) - period) <= RATE_TOLERANCE * period
        return False


class CodeDecoder(Part):
    """Turns samples into a code. `least_swing` is the weakest 50 Hz that counts, in the samples' own unit."""

    code: Annotated[str, Kept("code")]
    _main: Annotated[_RateDetector, Kept("main")]
    _overlay: Annotated[_RateDetector, Kept("overlay")]
    _unread: Annotated[Volts, Kept("unread")]
    _read_at: Annotated[int, Kept("read_at")]
    _keyed_since: Annotated[int, Kept("keyed_since")]

    def __init__(self, least_swing: float) -> None:
        self.code = NO_CODE
        self._main = _RateDetector(CARRIER_HZ, _MAIN_WINDOW_MS, _MAIN_RATES, least_swing)
        self._overlay = _RateDetector(
            OVERLAY_HZ, _OVERLAY_WINDOW_MS, _OVERLAY_RATES, LEAST_OVERLAY * least_swing
        )
        self._unread = np.zeros(0)
        self._read_at = self._keyed_since = 0

    def feed(self, samples: Volts) -> None:
        self._unread = np.concatenate((self._unread, samples))
        while len(self._unread) >= BLOCK:
            self._main.feed(self._unread[:BLOCK])
            self._overlay.feed(self._unread[:BLOCK])
            self._unread = self._unread[BLOCK:]
            self._decide()

    def _decide(self) -> None:
        """Update the code. The last one stands while the next is read, so a new section shows no gap."""
        main, now = self._main, self._main.now
        if not main.rate:
            self._keyed_since = now
        if (code := self._reading(now)) is not None:
            self.code, self._read_at = code, now
        elif now - self._read_at > _HOLD_UNDECIDED_HOPS or now - main.last_edge_at > _HOLD_IN_SILENCE_HOPS:
            self.code = NO_CODE

    def _reading(self, now: int) -> str | None:
        """Return the code that the two carriers show, or None if they do not show one yet."""
        main, overlay = self._main, self._overlay
        if not main.rate:
            return None
        plain = _NAMES[Code(main.rate)]
        starred = _NAMES.get(Code(main.rate, overlay.rate), plain)
        if starred == self.code:
            return starred
        if overlay.swing < LEAST_OVERLAY * main.swing or main.rate not in _RATES_WITH_OVERLAY:
            return plain
        if overlay.rate:
            return starred
        # Something is at 178 Hz. If it does not turn out to be a code, the plain code is the safe reading.
        if self.code == NO_CODE:
            has_waited = now - self._keyed_since >= _HOLD_IN_SILENCE_HOPS
        else:
            has_waited = now - self._read_at >= _HOLD_UNDECIDED_HOPS
        return plain if has_waited else None
