"""CB-14: the movement that a train may make while its wheels, though believed, count nothing.

Odometers that stick at rest or at a crawl show no sudden change. Only the effort gives them away.
"""

from dataclasses import dataclass

from lineside_firmware.cbtc.carborne.bus import COUNT_M

_MOST_MPS = 1.5
_MOST_M = 1.0
"""Any wheel that works has counted by this speed or distance, however slowly the brakes come off."""
_START_M = 0.25
"""An ordinary start is reckoned at up to 0.2 m before the wheels count, since traction lags the effort."""


@dataclass
class Unseen:
    """How fast and how far the effort may have moved a train since its wheels last counted."""

    speed_mps: float = 0
    run_m: float = 0
    """Protection allows for this distance at once, and the position once it has been settled."""

    @property
    def is_too_much(self) -> bool:
        """Whether the wheels can be believed no longer."""
        return self.speed_mps > _MOST_MPS or self.run_m > _MOST_M

    def step(self, span_s: float, gain_mps2: float, before_mps: float, counted_mps: float) -> float:
        """Return how far the position must now be widened.

        `gain_mps2` is what the effort should do to the speed. `before_mps` and `counted_mps` are the wheels'
        last two speeds.
        """
        # A wheel that comes free in the middle of a span shows less than the train's speed, so it takes two.
        if before_mps and counted_mps:
            run_m = self.settle()
            return run_m if run_m > _START_M else 0
        if self.speed_mps or not counted_mps:
            # A speed from the wheels is half a span older than one of its own.
            from_mps = max(self.speed_mps, before_mps + min(0, gain_mps2) * span_s / 2)
            speed_mps = max(0, from_mps + gain_mps2 * span_s)
            # A train that stops within one more count has stopped, as nearly as any wheel could show.
            self.speed_mps = 0 if speed_mps**2 <= -2 * gain_mps2 * COUNT_M else speed_mps
            self.run_m += self.speed_mps * span_s
        return 0 if self.speed_mps else self.settle()

    def settle(self) -> float:
        """Begin again from zero, and return the distance, by which the position must be widened."""
        run_m, self.speed_mps, self.run_m = self.run_m, 0, 0
        return run_m
