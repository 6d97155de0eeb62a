"""The median level that each antenna gives along the track.

In the open it is Okumura-Hata. The rest is our own choice: a tunnel is free space for its first 300 m and a
lossy guide beyond, each portal has a loss, and so has each hill that a tunnel passes under.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lineside_hil.systems.gsmr.planning.budget import (
    AIR_US_PER_KM,
    FIBRE_US_PER_KM,
    FREQUENCY_MHZ,
    REPEATER_US,
    hata,
    required_dbm,
)
from lineside_hil.systems.gsmr.planning.line import PORTAL_KM, Line, Site, Tunnel

Floats: TypeAlias = NDArray[np.float64]

STEP_KM = 0.01
HORIZON_KM = 60
NOTHING_DBM = -200.0

GUIDED_FROM_KM = 0.3
PORTAL_DB, HILL_DB = 10, 20
BEAM_KM, LEAK_KM = 0.2, 15
"""What leaks from a portal falls by 40 dB for each tenfold of the first, and ends at the second."""
NEAREST_KM, OVERHEAD_KM = 0.05, 0.3
"""The level is flat so near an antenna in a tunnel, and so near a mast, whose beam passes overhead."""

X30_OVER_X65_DB = 4
CIRCULAR_DBI, POLARISATION_DB = 15, 3
REPEATER_DBM, REPEATER_COAX_DB, REPEATER_HEIGHT_M = 39, 1.5, 5


class Antenna(NamedTuple):
    owner: str
    """A site or a repeater."""
    kind: str
    km: float
    sides: tuple[int, ...]
    """-1 looks towards the line's start, and 1 towards its end. One on each counts as two."""
    eirp_dbm: float
    tunnel: Tunnel | None
    """The one that it is in, or looks into."""
    hata_db: tuple[float, float]
    delay_us: float = 0
    shortfall_db: float = 0
    """Of the uplink."""


class Track:
    """The line as a row of points, `STEP_KM` apart."""

    def __init__(self, line: Line) -> None:
        self._line = line
        from_km, to_km = line.ends_km
        steps = round((to_km - from_km) / STEP_KM)
        self.km: Floats = (from_km + STEP_KM * np.arange(steps + 1, dtype=np.float64)).round(6)
        self.tunnels = sorted(line.tunnel, key=lambda each: each.from_km)
        self._middles_km = np.array([(each.from_km + each.to_km) / 2 for each in self.tunnels])
        # A point in the open counts as a tunnel of no length.
        self._from_km, self._to_km, self._db_per_km = self.km.copy(), self.km.copy(), np.zeros_like(self.km)
        for each in self.tunnels:
            inside = self.between(each.from_km, each.to_km)
            self._from_km[inside], self._to_km[inside] = each.from_km, each.to_km
            self._db_per_km[inside] = each.loss_db_per_km
        self.in_tunnel = self._db_per_km > 0
        open_dbm, tunnel_dbm = required_dbm(line.coverage, line.speed_kmh)
        self.required_dbm: Floats = np.where(self.in_tunnel, float(tunnel_dbm), float(open_dbm))

    def between(self, from_km: float, to_km: float) -> slice:
        return slice(int(np.searchsorted(self.km, from_km)), int(np.searchsorted(self.km, to_km, "right")))

    def point(self, km: float) -> int:
        return min(max(round((km - float(self.km[0])) / STEP_KM), 0), len(self.km) - 1)

    def site_antennas(self, site: Site) -> list[Antenna]:
        line = self._line
        budget = line.budget.model_copy(
            update={} if site.power_dbm is None else {"power_dbm": site.power_dbm}
        )
        loss = hata(site.height_m, site.terrain or line.terrain)
        antennas: list[Antenna] = []
        kind: str
        for side in (-1, 1):
            portals = ((each.from_km if side > 0 else each.to_km, each) for each in self.tunnels)
            tunnel = next((each for km, each in portals if abs(km - site.km) <= PORTAL_KM + 1e-9), None)
            if tunnel is None:
                kind, gain_db = (
                    site.antenna,
                    X30_OVER_X65_DB * (site.antenna == "x30") + budget.height_gain_db,
                )
            else:
                kind, gain_db = "c30", CIRCULAR_DBI - POLARISATION_DB - budget.antenna_dbi
            eirp_dbm, shortfall_db = budget.eirp_dbm + gain_db, budget.uplink_shortfall_db
            antennas.append(
                Antenna(site.name, kind, site.km, (side,), eirp_dbm, tunnel, loss, 0, shortfall_db)
            )
        return antennas

    def repeater_antenna(self, name: str, km: float, site: Site) -> Antenna:
        budget = self._line.budget
        near = (each for each in self.tunnels if each.from_km - PORTAL_KM <= km <= each.to_km + PORTAL_KM)
        tunnel = min(near, key=lambda each: max(each.from_km - km, km - each.to_km), default=None)
        eirp_dbm = REPEATER_DBM - budget.splitter_db - REPEATER_COAX_DB + CIRCULAR_DBI - POLARISATION_DB
        delay_us = REPEATER_US + FIBRE_US_PER_KM * abs(km - site.km)
        loss = hata(REPEATER_HEIGHT_M, self._line.terrain)
        return Antenna(name, "c30", km, (-1, 1), eirp_dbm, tunnel, loss, delay_us)

    def level_dbm(self, antenna: Antenna, span: slice) -> Floats:
        own, sides = antenna.tunnel, antenna.sides
        from_km, to_km = (
            (-math.inf, math.inf) if own is None else (own.from_km - LEAK_KM, own.to_km + LEAK_KM)
        )
        lit = self.between(from_km if -1 in sides else antenna.km, to_km if 1 in sides else antenna.km)
        return padded(span, lit, lambda part: antenna.eirp_dbm - self._loss_db(antenna, part))

    def delay_us(self, antenna: Antenna, span: slice) -> Floats:
        return antenna.delay_us + AIR_US_PER_KM * np.abs(self.km[span] - antenna.km)

    def _loss_db(self, antenna: Antenna, span: slice) -> Floats:
        km = self.km[span]
        # A point in a tunnel is reached through the portal that is nearer to the antenna.
        entry_km = np.clip(antenna.km, self._from_km[span], self._to_km[span])
        entering_db = PORTAL_DB * self.in_tunnel[span] + self._db_per_km[span] * np.abs(km - entry_km)
        if (own := antenna.tunnel) is None:
            at_1_km_db, slope_db = antenna.hata_db
            distance_km = np.maximum(np.abs(entry_km - antenna.km), OVERHEAD_KM)
            loss_db = np.maximum(at_1_km_db + slope_db * np.log10(distance_km), _free_space_db(distance_km))
            loss_db += entering_db + HILL_DB * self._hills(antenna.km, entry_km)
        else:
            exit_km = np.clip(km, own.from_km, own.to_km)
            distance_km = np.maximum(np.abs(exit_km - antenna.km), NEAREST_KM)
            loss_db = _free_space_db(np.minimum(distance_km, GUIDED_FROM_KM))
            loss_db += own.loss_db_per_km * np.maximum(distance_km - GUIDED_FROM_KM, 0)
            beyond_db = PORTAL_DB + 40 * np.log10(1 + np.abs(entry_km - exit_km) / BEAM_KM)
            loss_db += (km != exit_km) * (beyond_db + entering_db + HILL_DB * self._hills(exit_km, entry_km))
        return np.asarray(loss_db)

    def _hills(self, from_km: float | Floats, to_km: Floats) -> Floats:
        passed = np.searchsorted(self._middles_km, to_km) - np.searchsorted(self._middles_km, from_km)
        return np.asarray(np.abs(passed), np.float64)


def padded(span: slice, lit: slice, level_dbm: Callable[[slice], Floats]) -> Floats:
    """Return the level over `span`, of something that gives nothing outside `lit`."""
    found = np.full(span.stop - span.start, NOTHING_DBM)
    if (start := max(lit.start, span.start)) < (stop := min(lit.stop, span.stop)):
        found[start - span.start : stop - span.start] = level_dbm(slice(start, stop))
    return found


def _free_space_db(distance_km: Floats) -> Floats:
    return np.asarray(32.45 + 20 * np.log10(FREQUENCY_MHZ * distance_km))
