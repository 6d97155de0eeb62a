"""What must never happen on the line. Only the plant adds to these."""

from collections.abc import Iterator, Mapping
from enum import Enum

from lineside_hal.ports import SECOND
from lineside_hil.simulation.result import Verdict
from lineside_hil.simulation.world import World


class Hazard(Enum):
    """Each thing that must never happen. Its value is the name of its invariant."""

    COLLISION = "no vehicle hits another, or a buffer stop"
    OVERRUN = "no train overruns its authority"
    POINTS = "no point moves under a train, or is run over when it does not lie for it"
    OVERSPEED = "no protected train passes a speed limit"
    RESTRICTION = "no train under an authority passes a temporary limit, or runs in a work zone"
    RELEASE = "no emergency brake is released while its train moves"
    DOORS = "doors open only at a docked train, and no train moves along a platform that is not safe"
    TWO_IN_COMMAND = "two units are never both in command"


class Hazards:
    """The hazards that have happened in a run."""

    def __init__(self, world: World) -> None:
        self._world = world
        self.found: dict[Hazard, dict[str, str]] = {hazard: {} for hazard in Hazard}
        """The first for each subject."""

    def add(self, hazard: Hazard, subject: str, text: str) -> None:
        if subject not in self.found[hazard]:
            self.found[hazard][subject] = f"{subject}, at {self._world.scheduler.now / SECOND:.1f} s: {text}"
            self._world.trace.log("line", "hazard", f"{subject}: {text}")

    def verdicts(self, evidence: Mapping[Hazard, str]) -> Iterator[Verdict]:
        """Yield a verdict on each hazard. `evidence` has the detail for one that was hardly tried."""
        for hazard, found in self.found.items():
            never = evidence.get(hazard, "it never happened")
            yield Verdict(hazard.value, not found, next(iter(found.values()), never))
