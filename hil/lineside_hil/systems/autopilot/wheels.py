"""The train's wheels, which can turn faster or slower than it moves, and the grip that they then have."""

from typing import NamedTuple

from lineside_hal.ports import SECOND
from lineside_hil.plants.train import Train
from lineside_hil.systems.autopilot.receivers import STEP_NS, Move

PEAK_SLIP = 0.15
"""A tyre keeps its full grip up to this much slip."""
SLIDING_GRIP = 0.75
"""The share of its grip that a locked tyre has left."""
RIM_MPS2 = 40
"""How fast a wheel that loses or finds its grip changes speed. It locks from 80 km/h in about 0.5 s."""


class Slide(NamedTuple):
    """A slide: while the train brakes, its wheels turn slower than it moves."""

    share: float
    builds_up_s: float
    """It is 0 if nothing holds the wheels back from it."""


class Wheels:
    """The train's wheels, and their faults.

    Each list holds an entry for every such fault that is in force, and the worst of them counts.
    """

    def __init__(self, train: Train, wear_percent: float) -> None:
        self.locks: list[str] = []
        self.slides: list[Slide] = []
        self.spins: list[float] = []
        """While the train pulls, they turn faster than it moves by this share."""
        self.oversizes: list[float] = []
        """They are larger than a new wheel by this share."""
        self.rim_mps = 0.0
        self._train = train
        self._full_grip_mps2 = train.grip_mps2
        self._worn_size = 1 - wear_percent / 100
        self._turning = 1.0
        """The speed of the rims, as a share of the train's."""
        self._turned_m = train.position_m / self._worn_size

    def grip(self) -> None:
        """Set how the wheels turn and what grip that leaves, before each step of the train."""
        train, wanted = self._train, 1.0
        if self.locks:
            wanted = 0.0
        elif self.slides and train.is_braking:
            slide = max(self.slides)
            wanted = 1 - slide.share
            if slide.builds_up_s:
                wanted = max(wanted, self._turning - slide.share * STEP_NS / SECOND / slide.builds_up_s)
        elif self.spins and train.is_pulling:
            wanted = 1 + max(self.spins)
        most = RIM_MPS2 * STEP_NS / SECOND / max(train.speed_mps, 0.01)
        self._turning = min(self._turning + most, max(self._turning - most, wanted))

        slip = 1 - self._turning if self._turning <= 1 else 1 - 1 / self._turning
        past_peak = max(0, slip - PEAK_SLIP) / (1 - PEAK_SLIP)
        train.grip_mps2 = self._full_grip_mps2 * (1 - (1 - SLIDING_GRIP) * past_peak)
        train.locked = bool(self.locks)

    def roll(self, move: Move) -> Move:
        """Return how far they turn during a step of the train, in the metres of a new wheel."""
        size = 1 + max(self.oversizes) if self.oversizes else self._worn_size
        from_m = self._turned_m
        self._turned_m += self._turning * (move.to_m - move.from_m) / size
        self.rim_mps = self._turning * self._train.speed_mps
        return Move(move.at, from_m, self._turned_m)
