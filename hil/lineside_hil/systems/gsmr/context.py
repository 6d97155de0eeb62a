"""What every part of the plant shares: time, chance, the log and the measurements."""

from collections import defaultdict
from collections.abc import Callable

from lineside_hal.ports import Nanos, from_s
from lineside_hil.simulation.world import World
from lineside_hil.systems.gsmr.quality import Quality


class Context:
    """What every part of the GSM-R plant shares."""

    def __init__(self, world: World) -> None:
        self.world = world
        self.quality = Quality(lambda: world.scheduler.now)
        self.counts: dict[str, int] = defaultdict(int)
        self._random = world.random("network")
        self.on_log: Callable[[], None] = lambda: None

    @property
    def now(self) -> Nanos:
        return self.world.scheduler.now

    def after(self, range_s: tuple[float, float], call: Callable[[], None]) -> None:
        """Call something after a random time in a range, as a step of signalling takes."""
        self.world.scheduler.at(self.now + from_s(self._random.uniform(*range_s)), call)

    def log(self, name: str, text: str) -> None:
        self.counts[name] += 1
        self.world.trace.log("network", name, text)
        self.on_log()
