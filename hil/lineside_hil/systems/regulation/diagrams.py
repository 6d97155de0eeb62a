"""The pictures in a report."""

from collections.abc import Iterator, Mapping, Sequence

from lineside_hal.ports import SECOND, Nanos
from lineside_hil.simulation.result import Diagram, Plot

_MOST_PLATFORMS = 16


def headway_errors(
    errors: Mapping[str, Sequence[tuple[Nanos, float]]],
    headway_s: float,
    tolerance_s: float,
    released_at: Nanos,
    end: Nanos,
) -> Plot:
    """Plot each service's worst error in each headway. `errors` has each departure's time and error."""
    curves = {}
    for name, departures in errors.items():
        worst: dict[float, float] = {}
        for at, error_s in departures:
            period_min = round(at / SECOND / headway_s) * headway_s / 60
            worst[period_min] = max(error_s, worst.get(period_min, 0))
        curves[name] = list(worst.items())
    curves["tolerance"] = [(0, tolerance_s), (end / SECOND / 60, tolerance_s)]
    marks = [(released_at / SECOND / 60, "released")] if released_at else []
    return Plot("The worst headway's error", "time (min)", "error (s)", curves, marks)


def orders(platforms: Sequence[str], end: Nanos) -> Iterator[Diagram]:
    """Draw what the regulator told the first platforms."""
    for port, title in (("dbo", "DBO lamps"), ("hurry", "Orders to run fast")):
        yield Diagram(title, [f"regulator.{name}_{port}" for name in platforms[:_MOST_PLATFORMS]], 0, end)
