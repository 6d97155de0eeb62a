"""What a plan's cells give along the track, and where they meet."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lineside_hil.systems.gsmr.planning.plan import Plan, PlannedCell
from lineside_hil.systems.gsmr.planning.propagation import HORIZON_KM, NOTHING_DBM, Floats, padded


class Stretch(NamedTuple):
    from_km: float
    to_km: float

    @property
    def length_m(self) -> int:
        return round(1000 * (self.to_km - self.from_km))


class Coverage:
    """The levels that a plan's cells give along the track.

    A level here is the median less the margins: what 95 % of the places get, 95 % of the time.
    """

    def __init__(self, plan: Plan) -> None:
        self._track = track = plan.track
        self._margins_db = plan.line.budget.margins_db
        self.best_dbm: Floats = np.full(len(track.km), NOTHING_DBM)
        self.next_dbm = self.best_dbm.copy()
        self._server = np.full(len(track.km), -1)
        self._numbers = {cell: number for number, cell in enumerate(plan.cells)}
        self._levels: dict[PlannedCell, tuple[slice, Floats]] = {}
        for number, cell in enumerate(plan.cells):
            span = track.between(cell.km - HORIZON_KM, cell.km + HORIZON_KM)
            levels = [track.level_dbm(each, span) - each.shortfall_db for each in cell.antennas]
            level_dbm = np.max(levels, axis=0) - self._margins_db
            self._levels[cell] = span, level_dbm
            best_dbm = self.best_dbm[span]
            self._server[span][level_dbm > best_dbm] = number
            self.next_dbm[span] = np.maximum(self.next_dbm[span], np.minimum(level_dbm, best_dbm))
            self.best_dbm[span] = np.maximum(best_dbm, level_dbm)
        self.is_covered = self.best_dbm >= track.required_dbm

    def level_dbm(self, cell: PlannedCell, span: slice) -> Floats:
        own, level_dbm = self._levels[cell]
        return padded(span, own, lambda part: level_dbm[part.start - own.start : part.stop - own.start])

    def radiated_dbm(self, cell: PlannedCell, span: slice) -> Floats:
        """Return the level with which a cell interferes.

        A site that is louder than its uplink can use interferes with all of its power.
        """
        return self.level_dbm(cell, span) + cell.antennas[0].shortfall_db

    def served(self, cell: PlannedCell) -> tuple[slice, NDArray[np.bool_]]:
        """Return a span, and the points in it where the cell is the best and is good enough."""
        span = self._levels[cell][0]
        is_its = (self._server[span] == self._numbers[cell]) & self.is_covered[span]
        if not len(points := np.flatnonzero(is_its)):
            return slice(0, 0), is_its[:0]
        first, end = int(points[0]), int(points[-1]) + 1
        return slice(span.start + first, span.start + end), is_its[first:end]

    def gaps(self) -> list[Stretch]:
        return list(self.stretches(slice(0, len(self.is_covered)), ~self.is_covered))

    def overlap(self, one: PlannedCell, other: PlannedCell) -> Stretch | None:
        """Return the longest stretch on which both cells are good enough."""
        span, level_dbm = self._levels[one]
        both = np.minimum(level_dbm, self.level_dbm(other, span)) >= self._track.required_dbm[span]
        return max(self.stretches(span, both), key=lambda each: each.length_m, default=None)

    def stretches(self, span: slice, holds: NDArray[np.bool_]) -> Iterator[Stretch]:
        km, edges = self._track.km[span], np.flatnonzero(np.diff(holds, prepend=False, append=False))
        return (Stretch(float(km[start]), float(km[end - 1])) for start, end in edges.reshape(-1, 2))
