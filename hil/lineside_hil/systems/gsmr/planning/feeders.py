"""The cables that feed repeaters from their site's inverter (GR-25)."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from lineside_hil.systems.gsmr.planning.line import Repeater, Site

REPEATER_W, SUPPLY_V, MAX_DROP = 160, 230, 0.07
COPPER_M_PER_OHM_MM2 = 56
SECTIONS_MM2 = (4, 6, 10, 16, 25)


class Feeder(NamedTuple):
    site: Site
    repeaters: Sequence[Repeater]
    distances_m: Sequence[int]
    section_mm2: float

    @property
    def drop(self) -> float:
        return drop(self.distances_m, self.section_mm2)


def drop(distances_m: Iterable[float], section_mm2: float) -> float:
    """Return the voltage drop at the last repeater, as a share of the supply."""
    return 2 * REPEATER_W * sum(distances_m) / (COPPER_M_PER_OHM_MM2 * section_mm2 * SUPPLY_V) / SUPPLY_V


def section_for(distances_m: Sequence[float]) -> float:
    """Return the thinnest cable section that will do, or else the thickest."""
    return next((each for each in SECTIONS_MM2 if drop(distances_m, each) <= MAX_DROP), SECTIONS_MM2[-1])


def chains(site: Site, repeaters: Sequence[Repeater]) -> Iterator[list[Repeater]]:
    """Yield the repeaters on each side of the site, from the nearest."""
    for is_before in (True, False):
        if side := [each for each in repeaters if (each.km < site.km) == is_before]:
            yield sorted(side, key=lambda each: abs(each.km - site.km))


def lay(site: Site, repeaters: Sequence[Repeater]) -> Iterator[Feeder]:
    for chain in chains(site, repeaters):
        distances_m = [round(1000 * abs(each.km - site.km)) for each in chain]
        yield Feeder(site, chain, distances_m, site.cable_mm2 or section_for(distances_m))
