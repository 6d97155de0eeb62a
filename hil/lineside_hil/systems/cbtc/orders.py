"""What the operator has ordered, and the supervisor has accepted. The judge holds the trains to these."""

from dataclasses import dataclass
from typing import NamedTuple

from lineside_hal.image import CommandPort
from lineside_hal.ports import Nanos
from lineside_hal.sim.scheduler import Scheduler
from lineside_hil.systems.cbtc.equipment import Pair


class Stretch(NamedTuple):
    track: str
    west_m: float
    east_m: float


@dataclass(frozen=True)
class Restriction:
    """A temporary speed limit or a work zone."""

    stretch: Stretch
    kmh: float
    """At 0, it is a work zone."""
    ordered_at: Nanos


class Orders:
    """The operator's orders that are in force."""

    def __init__(self, scheduler: Scheduler, supervisor: Pair) -> None:
        self._scheduler = scheduler
        self.restrictions: list[Restriction] = []
        self._holding: set[tuple[str, str]] = set()
        """Each order that may keep a train standing, by its kind and its train or route."""
        supervisor.watch("commands", self._read_answer)

    @property
    def hold_trains(self) -> bool:
        """Whether any order in force may keep a train standing."""
        return bool(self._holding) or any(not each.kmh for each in self.restrictions)

    def _read_answer(self, line: str) -> None:
        command, is_done, _ = line.partition(CommandPort.DONE)
        match command.lower().split() if is_done and CommandPort.REFUSED not in command else ():
            case ["limit", track, west_m, east_m, kmh]:
                self._restrict(Stretch(track, float(west_m), float(east_m)), float(kmh))
            case ["block", track, west_m, east_m]:
                self._restrict(Stretch(track, float(west_m), float(east_m)), 0)
            case ["lift", track, west_m, east_m]:
                self._lift(Stretch(track, float(west_m), float(east_m)))
            case ["hold", train]:
                self._holding.add(("hold", train))
            case ["release", train]:
                self._holding.discard(("hold", train))
            case ["mto", train, "forbid"]:
                self._holding.add(("mto", train))
            case ["mto", train, "select"]:
                self._holding.discard(("mto", train))
            case ["route", route]:
                self._holding.add(("route", route))
            case ["cancel", route]:
                self._holding.discard(("route", route))
                self._holding.add(("cancel", route))
            case ["auto", route]:
                self._holding.discard(("cancel", route))

    def _restrict(self, stretch: Stretch, kmh: float) -> None:
        if not any((each.stretch, each.kmh) == (stretch, kmh) for each in self.restrictions):
            self.restrictions.append(Restriction(stretch, kmh, self._scheduler.now))

    def _lift(self, stretch: Stretch) -> None:
        """Remove a restriction. If there are several on that stretch, the strictest goes."""
        if there := [each for each in self.restrictions if each.stretch == stretch]:
            self.restrictions.remove(min(there, key=lambda each: each.kmh))
