"""The base of every track circuit's sender and receiver. All times in this package are in samples."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Annotated, ClassVar

import numpy as np

from lineside_firmware.runtime import Kept, Part
from lineside_firmware.train_detection.signals import BLOCK, SAMPLES_PER_MS, Signal, Volts

HOLD = 270 * SAMPLES_PER_MS
"""How long the signal counts as present after it was last seen. It leaves 30 ms of TD-30 for other delays."""
CODED_HOLD = 970 * SAMPLES_PER_MS
"""The same for a signal with a code. The other delays are those of the converter and the bus."""
MAX_LEVEL_JUMP = 1.25
"""Ballast changes slowly. A level that jumps by this factor is a train, or another circuit's signal."""


class Sender(Part, ABC):
    """Makes a wave one cycle at a time, so that a new code or message begins where the old one ends."""

    PEAK_V: ClassVar[float] = 10.0

    _unsent: Annotated[Volts, Kept("unsent")]
    _samples_made: Annotated[int, Kept("samples_made")]

    def __init__(self) -> None:
        self._unsent = np.zeros(0)
        self._samples_made = 0

    @staticmethod
    @abstractmethod
    def band_hz(set_number: int) -> tuple[float, float]:
        """Return the lowest and highest frequency at which its receiver listens."""

    def next(self, signal: Signal, count: int) -> Volts:
        """Return the next `count` samples of the wave."""
        while len(self._unsent) < count:
            cycle = self._cycle(signal)
            self._samples_made += len(cycle)
            self._unsent = np.concatenate((self._unsent, cycle))
        wave, self._unsent = self._unsent[:count], self._unsent[count:]
        return wave

    @abstractmethod
    def _cycle(self, signal: Signal) -> Volts:
        """Return one whole cycle of the wave: a pulse and its gap, or a frame."""


class Receiver(Part, ABC):
    """Looks for its own section's signal, at a level from `low_v` to `high_v`."""

    level_v: Annotated[float, Kept("level_v")]
    _expected: Annotated[tuple[Signal, ...], Kept("expected")]
    _samples_fed: Annotated[int, Kept("samples_fed")]
    _first_seen_at: Annotated[int | None, Kept("first_seen_at")]
    """Where the present unbroken run of the signal began. It is None if there is no such run."""
    _last_seen_at: Annotated[int, Kept("last_seen_at")]

    def __init__(self, signal: Signal, low_v: float, high_v: float = math.inf) -> None:
        self.level_v = 0.0
        self.hold = HOLD
        self._signal = signal
        self._low_v, self._high_v = low_v, high_v
        self._samples_fed = 0
        self._first_seen_at = None
        self._last_seen_at = 0
        self.expect((signal,))

    def after_restore(self) -> None:
        self.expect(self._expected)

    def expect(self, signals: Collection[Signal]) -> None:
        """Set the signals that are right. There is more than one while a code or a message is changing."""
        self._expected = tuple(signals)

    @property
    def remaining(self) -> int:
        """For how many samples after the last block the signal still counts as present."""
        if self._first_seen_at is None:
            return 0
        return max(0, self._last_seen_at + self.hold - self._samples_fed)

    @property
    def unbroken(self) -> int:
        """For how many samples the signal has been right without a break."""
        return 0 if self._first_seen_at is None else self._last_seen_at - self._first_seen_at

    def feed(self, block: Volts) -> None:
        self._samples_fed += BLOCK
        self._examine(block)

    def restart_proof(self) -> None:
        """Count the signal as absent, so that it has to be proved again from the beginning."""
        self._first_seen_at = None

    @abstractmethod
    def _examine(self, block: Volts) -> None:
        """Look for the signal in the block that ends at `_samples_fed`. Call `_seen` or `restart_proof`."""

    def _seen(self, at: int) -> None:
        """Note that the signal was present at that sample or later."""
        if self._first_seen_at is None or at - self._last_seen_at > self.hold:
            self._first_seen_at = at
        self._last_seen_at = at

    def _update_level(self, level_v: float) -> bool:
        """Take a new level, and return whether it could be the same signal as the last."""
        fits, self.level_v = self._level_fits(level_v), level_v
        return fits

    def _level_fits(self, level_v: float) -> bool:
        return (
            self._low_v <= level_v <= self._high_v
            and self.level_v / MAX_LEVEL_JUMP < level_v < self.level_v * MAX_LEVEL_JUMP
        )
