"""The pictures in a report."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

from lineside_firmware.blocks.units import KMH
from lineside_firmware.cbtc.line.parts import Parts
from lineside_hal.ports import SECOND
from lineside_hil.simulation.applied import Applied
from lineside_hil.simulation.result import LIFT, Area, Plot
from lineside_hil.systems.cbtc.braking import Braking
from lineside_hil.systems.cbtc.journal import Sample, TrainRecord

_MOST_POINTS = 30_000
_MOST_MARKS = 12
_SHOWN_BEFORE_M, _SHOWN_AFTER_M = 700, 300
"""How much of a run is shown around the moment that a braking curve is about."""

Point = tuple[float, float]


def time_distance(
    line: Parts, records: Sequence[TrainRecord], applied: Sequence[Applied], end_s: float
) -> Plot:
    """Plot where every train was, with a mark at each fault."""
    every = 1 + sum(len(record.samples) for record in records) // _MOST_POINTS

    def strokes(is_drawn: Callable[[Sample], bool], step: int = every) -> Iterator[Point]:
        for record in records:
            half_m = record.train.vehicle.to_west_m / 2 + record.train.vehicle.to_east_m / 2
            for run in (list(run) for drawn, run in groupby(record.samples, is_drawn) if drawn):
                yield from ((s.at_s, s.front_m - s.direction * half_m) for s in (*run[::step], run[-1]))
                yield LIFT

    curves = {
        "driving itself": list(strokes(lambda sample: sample.is_unattended and not sample.is_braked)),
        "driven by hand, or not at all": list(
            strokes(lambda sample: not (sample.is_unattended or sample.is_braked))
        ),
        "emergency brake": list(strokes(lambda sample: sample.is_braked, 1)),
    }
    shaded = sorted((zone.from_m, zone.to_m) for zone in line.zone)[1::2]
    zones = [Area("every other zone", "#eef2f7", (0, end_s), extent_m) for extent_m in shaded]
    zones.insert(0, Area("", "none", (0, end_s), (0, line.ends_m[1])))
    rows = list(
        {platform.station: (platform.at_m, platform.station[:5]) for platform in line.platform}.values()
    )
    marks = [(each.began / SECOND, each.label) for each in applied if each.is_fault]
    return Plot(
        title="Time and distance: the middle of each train",
        x_label="time (s)",
        y_label="chainage (m)",
        curves=curves,
        marks=marks[:_MOST_MARKS],
        areas=zones,
        rows=rows,
        is_tall=len(rows) > 8,
    )


def braking_curve(line: Parts, records: Sequence[TrainRecord]) -> Plot | None:
    """Plot the first emergency brake, or else the run that came nearest to needing one."""
    braking, stock = Braking(line), line.stock

    def curve_mps(sample: Sample) -> float | None:
        if sample.limit_m is None:
            return None
        return braking.stoppable_mps(sample.front_m, sample.limit_m, sample.direction, sample.speed_mps)

    def urgency(sample: Sample) -> tuple[bool, float]:
        if sample.is_braked:
            return True, -sample.at_s
        is_near = sample.speed_mps > 5 and (curve := curve_mps(sample)) is not None
        return False, sample.speed_mps / max(curve or 0, 1) if is_near else 0

    moments = [
        (record, n) for record in records if record.train.selector for n in range(0, len(record.samples), 2)
    ]
    if not moments:
        return None
    record, index = max(moments, key=lambda moment: urgency(moment[0].samples[moment[1]]))
    shown = _around(record.samples, index)
    top_kmh = 1.25 * stock.max_kmh
    curves = {
        "speed": [(each.front_m, each.speed_mps / KMH) for each in shown],
        "speed limit": [(each.front_m, each.limit_mps / KMH) for each in shown],
        "highest speed from which it stops within its authority": [
            LIFT if (mps := curve_mps(each)) is None or mps / KMH > top_kmh else (each.front_m, mps / KMH)
            for each in shown
        ],
    }
    way, half_m = shown[0].direction, stock.length_m / 2
    marks = list({each.station: (each.at_m + way * half_m, each.station) for each in line.platform}.values())
    if record.samples[index].is_braked:
        marks.append((record.samples[index].front_m, "emergency brake"))
    heading = f"going {'east' if way > 0 else 'west'}, from {shown[0].at_s:.0f} to {shown[-1].at_s:.0f} s"
    return Plot(
        f"Braking curve: {record.train.vehicle.name}, {heading}", "its front (m)", "km/h", curves, marks
    )


def _around(samples: list[Sample], index: int) -> list[Sample]:
    first, last, moment = index, index, samples[index]

    def is_shown(number: int, most_m: float) -> bool:
        sample = samples[number] if 0 <= number < len(samples) else None
        return (
            sample is not None
            and sample.direction == moment.direction
            and abs(sample.front_m - moment.front_m) < most_m
        )

    while is_shown(first - 1, _SHOWN_BEFORE_M):
        first -= 1
    while is_shown(last + 1, _SHOWN_AFTER_M):
        last += 1
    return samples[first : last + 1]
