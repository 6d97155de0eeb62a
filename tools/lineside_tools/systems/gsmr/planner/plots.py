"""A plan's level against distance, on a sheet for each 100 km."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from lineside_hil.simulation.result import LIFT, Area, Plot
from lineside_hil.systems.gsmr.planning.coverage import Coverage
from lineside_hil.systems.gsmr.planning.drive_test import INTERVAL_M, Interval
from lineside_hil.systems.gsmr.planning.kilometres import worded
from lineside_hil.systems.gsmr.planning.plan import Plan
from lineside_hil.systems.gsmr.planning.propagation import Floats

SHEET_KM, FLOOR_DBM = 100, -120
_POINTS = 1000


def plots(plan: Plan, coverage: Coverage, driven: Sequence[Interval]) -> Iterator[Plot]:
    from_km, to_km = plan.line.ends_km
    edges_km = np.linspace(from_km, to_km, math.ceil((to_km - from_km) / SHEET_KM) + 1).tolist()
    for start_km, end_km in pairwise(edges_km):
        yield _sheet(
            plan, coverage, [each for each in driven if start_km <= each.from_km < end_km], start_km, end_km
        )


def _sheet(plan: Plan, coverage: Coverage, driven: Sequence[Interval], from_km: float, to_km: float) -> Plot:
    span = plan.track.between(from_km, to_km)
    starts = np.arange(0, span.stop - span.start, math.ceil((span.stop - span.start) / _POINTS))

    def curve(level_dbm: Floats) -> list[tuple[float, float]]:
        """Return levels as a curve of fewer points.

        Each point is the lowest of those that it stands for, so that no dip is hidden.
        """
        lowest = np.clip(np.minimum.reduceat(level_dbm[span], starts), FLOOR_DBM, 0)
        return list(zip(plan.track.km[span][starts].tolist(), lowest.tolist(), strict=True))

    def shaded(label: str, colour: str, stretches: Sequence[Sequence[float]]) -> list[Area]:
        """Return stretches as shaded areas. One of a few metres is drawn wide enough to see."""
        least_km = (to_km - from_km) / 400
        seen = ((max(start, from_km), min(max(end, start + least_km), to_km)) for start, end in stretches)
        return [Area(label, colour, each, (FLOOR_DBM, 0)) for each in seen if each[0] <= each[1]]

    curves = {
        "best cell": curve(coverage.best_dbm),
        "next best": curve(coverage.next_dbm),
        "required": curve(plan.track.required_dbm),
    }
    if driven:
        curves["measured, 95 %"] = [
            (each.from_km + INTERVAL_M / 2000, max(each.level_dbm or FLOOR_DBM, FLOOR_DBM))
            if each.samples
            else LIFT
            for each in driven
        ]
    failed = [(each.from_km, each.from_km + INTERVAL_M / 1000) for each in driven if each.verdict != "passed"]
    areas = shaded("tunnel", "#e4e7eb", [(each.from_km, each.to_km) for each in plan.track.tunnels])
    areas += shaded("not covered", "#f6c5c0", coverage.gaps()) + shaded(
        "failed drive test", "#f3d58a", failed
    )
    marks = [(site.km, site.name) for site in plan.sites if from_km <= site.km <= to_km]
    title = f"Level from {worded(from_km)} to {worded(to_km)}"
    return Plot(title, "km", "dBm, after margins", curves, marks, areas)
