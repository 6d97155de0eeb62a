"""A line with nothing left open: its repeaters, cells, carriers, rings and cables."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import fmean

from lineside_boards.reading import InputError
from lineside_firmware.gsmr.carriers import MIN_SEPARATION
from lineside_hil.systems.gsmr.planning import erlang, feeders, rings
from lineside_hil.systems.gsmr.planning.budget import FIRST_REPEATER_M, NEXT_REPEATER_M
from lineside_hil.systems.gsmr.planning.line import MAX_TRAFFIC_E, Cell, Line, Repeater, Site, unused_names
from lineside_hil.systems.gsmr.planning.propagation import Antenna, Track
from lineside_hil.systems.gsmr.planning.repeaters import place_repeaters

RURAL_E = 1.22
PATTERN = (956, 960, 964, 968, 972, 958, 962, 966, 970)
"""Even channels only, so that no two are adjacent."""


@dataclass(eq=False)
class PlannedCell:
    name: str
    site: Site
    traffic_e: float
    antennas: list[Antenna] = field(default_factory=list)
    repeaters: list[Repeater] = field(default_factory=list)
    channels: list[int] = field(default_factory=list)
    neighbours: list[str] = field(default_factory=list)
    has_mast: bool = False

    @property
    def km(self) -> float:
        return self.site.km if self.has_mast else fmean(each.km for each in self.repeaters)

    @property
    def traffic_channels(self) -> int:
        """The number of channels that its traffic needs."""
        return erlang.channels_for(self.traffic_e, erlang.AIR_BLOCKING)


class Plan:
    def __init__(self, line: Line) -> None:
        self.line, self.track = line, Track(line)
        self.sites = sorted(line.site, key=lambda site: site.km)
        self.traffic_e = {site.name: _traffic_e(line, site) for site in self.sites}
        self.repeaters = place_repeaters(line, self.track)
        """By the name of their site, in the line's order."""
        given = defaultdict(list)
        for entry in line.cell:
            given[entry.site].append(entry)
        self.cells_at = {site.name: self._cells(site, given[site.name]) for site in self.sites}
        self.cells = sorted(itertools.chain(*self.cells_at.values()), key=lambda cell: cell.km)
        self._name_and_link()
        self._assign_channels()
        transceivers = {site.name: len(self.carriers(site)) for site in self.sites}
        self.rings = rings.arrange(self.sites, transceivers)
        self.feeders = [each for site in self.sites for each in feeders.lay(site, self.repeaters[site.name])]

    def carriers(self, site: Site) -> list[int]:
        """Return a site's carriers, one for each working transceiver.

        Each cell's first carrier, which it cannot do without, comes first.
        """
        ranks = itertools.zip_longest(*(cell.channels for cell in self.cells_at[site.name]))
        return [channel for rank in ranks for channel in rank if channel is not None]

    def _cells(self, site: Site, given: Sequence[Cell]) -> list[PlannedCell]:
        traffic_e = self.traffic_e[site.name]
        cells = [PlannedCell(each.name, site, traffic_e, channels=[*(each.channels or ())]) for each in given]
        cells = cells or [PlannedCell("", site, traffic_e)]
        cells[0].antennas, cells[0].has_mast = self.track.site_antennas(site), True
        for chain in feeders.chains(site, self.repeaters[site.name]):
            cell, last_km, most_m = cells[0], site.km, FIRST_REPEATER_M
            for repeater in chain:
                if given:
                    cell = next((each for each in cells if each.name == repeater.cell), cells[0])
                elif abs(repeater.km - last_km) * 1000 > most_m:
                    cells.append(cell := PlannedCell("", site, traffic_e))
                cell.repeaters.append(repeater)
                cell.antennas.append(self.track.repeater_antenna(repeater.name, repeater.km, site))
                last_km, most_m = repeater.km, NEXT_REPEATER_M
        if idle := [cell.name for cell in cells if not cell.antennas]:
            raise InputError(
                f"{idle[0]} has no antenna: it is not {site.name}'s first cell, and no repeater names it"
            )
        return cells

    def _name_and_link(self) -> None:
        given = {cell.name: cell.neighbours for cell in self.line.cell}
        names = unused_names("C", given)
        for cell in self.cells:
            cell.name = cell.name or next(names)
        for number, cell in enumerate(self.cells):
            beside = [self.cells[n].name for n in (number - 1, number + 1) if 0 <= n < len(self.cells)]
            listed = given.get(cell.name)
            # A list that was given cannot name a cell that is planned here.
            cell.neighbours = beside if listed is None else listed + [n for n in beside if n not in given]

    def _assign_channels(self) -> None:
        """Give each carrier the channel whose nearest other user is furthest away."""
        used_km: dict[int, list[float]] = defaultdict(list)
        for cell in self.cells:
            for channel in cell.channels:
                used_km[channel].append(cell.km)

        def clear_km(channel: int, km: float) -> float:
            near = range(channel - MIN_SEPARATION + 1, channel + MIN_SEPARATION)
            return min((abs(km - other) for each in near for other in used_km[each]), default=math.inf)

        for cell in (cell for cell in self.cells if not cell.channels):
            ranked = sorted(PATTERN, key=lambda channel: -clear_km(channel, cell.km))
            cell.channels = ranked[: erlang.transceivers_for(cell.traffic_channels)]
            for channel in cell.channels:
                used_km[channel].append(cell.km)


def _traffic_e(line: Line, site: Site) -> float:
    if site.profile is None:
        return RURAL_E if site.traffic_e is None else site.traffic_e
    rows = (each for each in line.traffic if each.profile == site.profile)
    traffic_e = sum(each.users * each.calls_per_h * each.duration_s / 3600 for each in rows)
    if traffic_e > MAX_TRAFFIC_E:
        raise InputError(
            f"the profile {site.profile} comes to {traffic_e:.1f} E; allowed: up to {MAX_TRAFFIC_E}"
        )
    return traffic_e
