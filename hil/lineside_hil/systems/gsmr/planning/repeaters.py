"""Places repeaters in each tunnel that needs them and has none (GR-23)."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from lineside_hil.systems.gsmr.planning import feeders
from lineside_hil.systems.gsmr.planning.budget import FIRST_REPEATER_M, overlap_m
from lineside_hil.systems.gsmr.planning.line import PORTAL_KM, Line, Repeater, Site, Tunnel, unused_names
from lineside_hil.systems.gsmr.planning.propagation import GUIDED_FROM_KM, STEP_KM, Antenna, Track

_FIRST_KM = FIRST_REPEATER_M // 100 / 10
_ROUNDING_KM = 1e-6


def place_repeaters(line: Line, track: Track) -> dict[str, list[Repeater]]:
    """Return all of them, given or placed, by the name of their site."""
    owners = {cell.name: cell.site for cell in line.cell}
    found: dict[str, list[Repeater]] = {site.name: [] for site in line.site}
    for each in line.repeater:
        nearest = min(line.site, key=lambda site: abs(site.km - each.km))
        found[each.site or owners.get(each.cell or "") or nearest.name].append(each)
    names = unused_names("FOR", {each.name for each in line.repeater})
    for tunnel in track.tunnels:
        if not any(
            tunnel.from_km - PORTAL_KM <= each.km <= tunnel.to_km + PORTAL_KM for each in line.repeater
        ):
            for km, site in sorted(_Tunnel(line, track, tunnel).repeaters(), key=lambda place: place[0]):
                found[site.name].append(Repeater(name=next(names), km=round(km, 3), site=site.name))
    return {name: sorted(each, key=lambda repeater: repeater.km) for name, each in found.items()}


class _Tunnel:
    def __init__(self, line: Line, track: Track, tunnel: Tunnel) -> None:
        self._line, self._track, self._tunnel = line, track, tunnel
        self._inside = track.between(tunnel.from_km, tunnel.to_km)
        middle_km = (tunnel.from_km + tunnel.to_km) / 2
        before, after = ([s for s in line.site if (s.km < middle_km) == side] for side in (True, False))
        ends = [min(side, key=lambda site: abs(site.km - middle_km)) for side in (before, after) if side]
        self._ends = sorted(ends, key=lambda site: abs(site.km - middle_km))
        """The nearest site on each side, the nearer first."""

    def repeaters(self) -> list[tuple[float, Site]]:
        """Return the place of each repeater, and the site that feeds it.

        That is the nearer site, unless one cable cannot feed them all or both sites are at portals.
        """
        tunnel, near = self._tunnel, self._ends[0]
        antennas = [each for site in self._ends for each in self._track.site_antennas(site)]
        portals = {each.owner for each in antennas if each.tunnel is tunnel}
        if self._inside.start >= self._inside.stop or self._is_served(antennas):
            return []
        # The last stands near the far portal, so that enough leaks out for a handover in the open.
        margin_km = min(GUIDED_FROM_KM, (tunnel.to_km - tunnel.from_km) / 2)
        last_km = (
            tunnel.to_km - margin_km if near.km < tunnel.to_km - margin_km else tunnel.from_km + margin_km
        )
        whole = list(self._chain(near, last_km))
        distances_m = [1000 * abs(km - near.km) for km in whole]
        can_feed = feeders.drop(distances_m, feeders.SECTIONS_MM2[-1]) <= feeders.MAX_DROP
        if len(self._ends) == 1 or (can_feed and len(portals) < 2):
            return [(km, near) for km in whole]
        half_km = self._spacing_km() / 2
        low_km, high_km = tunnel.from_km + margin_km, tunnel.to_km - margin_km
        meet_km = float(np.clip(sum(site.km for site in self._ends) / 2, low_km, high_km))
        lasts = ((site, meet_km + math.copysign(half_km, site.km - meet_km)) for site in self._ends)
        return [
            (km, site) for site, at in lasts for km in self._chain(site, float(np.clip(at, low_km, high_km)))
        ]

    def _is_served(self, antennas: Sequence[Antenna]) -> bool:
        """Whether the sites alone will do. A cell that ends in the tunnel must overlap the next."""
        track, reach_km = self._track, overlap_m(self._line.speed_kmh) / 1000
        span = track.between(self._tunnel.from_km - reach_km, self._tunnel.to_km + reach_km)
        covers = {site.name: np.zeros(len(track.km[span]), bool) for site in self._ends}
        for each in antennas:
            covers[each.owner] |= self._covers(each, span)
        count = np.sum(list(covers.values()), axis=0)
        is_in_one_cell = any(each.all() for each in covers.values())
        overlaps = is_in_one_cell or STEP_KM * (np.count_nonzero(count == 2) - 1) >= reach_km
        return bool(overlaps and count.all())

    def _covers(self, antenna: Antenna, span: slice) -> np.ndarray:
        margins_db = self._line.budget.margins_db + antenna.shortfall_db
        return self._track.level_dbm(antenna, span) - margins_db >= self._track.required_dbm[span]

    def _spacing_km(self) -> float:
        """Return the spacing of the repeaters.

        It is less than the line's own in a tunnel so lossy that two repeaters would not meet, or overlap.
        """
        probe = self._track.repeater_antenna("", self._tunnel.from_km, self._ends[0])._replace(
            tunnel=self._tunnel
        )
        reach_km = STEP_KM * np.count_nonzero(self._covers(probe, self._inside))
        if reach_km >= self._tunnel.to_km - self._tunnel.from_km:
            return self._line.repeater_spacing_m / 1000
        most_km = math.floor(10 * (2 * reach_km - overlap_m(self._line.speed_kmh) / 1000)) / 10
        return max(0.2, min(self._line.repeater_spacing_m / 1000, most_km))

    def _chain(self, site: Site, last_km: float) -> Iterator[float]:
        tunnel, spacing_km = self._tunnel, self._spacing_km()
        way, portal_km = (1, tunnel.from_km) if site.km < last_km else (-1, tunnel.to_km)
        if abs(site.km - portal_km) <= PORTAL_KM + _ROUNDING_KM:
            km = site.km + way * min(_FIRST_KM, spacing_km)
        else:
            km = portal_km + way * GUIDED_FROM_KM
        while way * (last_km - km) > _ROUNDING_KM:
            yield km
            km += way * spacing_km
        yield last_km
