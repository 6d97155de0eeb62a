"""Lays out a plot. The report's template turns it into SVG."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from lineside_hil.output.timing import CHARACTER_WIDTH, round_step
from lineside_hil.simulation.result import LIFT, Plot

WIDTH, HEIGHT = 1030, 300


class Curve(NamedTuple):
    label: str
    path: str
    key_x: float


class Patch(NamedTuple):
    label: str
    colour: str
    path: str
    key_x: float


class Drawing(NamedTuple):
    title: str
    x_label: str
    y_label: str
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    curves: list[Curve]
    marks: list[tuple[float, int, str]]
    """Each has its x, the row of its label, and the label."""
    patches: Sequence[Patch] = ()
    rows: Sequence[tuple[float, str]] = ()
    height: int = HEIGHT


def lay_out(plot: Plot) -> Drawing:
    points = [point for curve in plot.curves.values() for point in curve if point != LIFT]
    points += [corner for area in plot.areas for corner in zip(area.x, area.y, strict=True)]
    points = points or [(0, 0)]
    x_of, x_ticks = _axis([x for x, _ in points], 0, WIDTH, 12)
    height = HEIGHT * (2 if plot.is_tall else 1)
    y_of, y_ticks = _axis([0, *(y for _, y in points)], height, 0, 8)
    curves, key_x = [], 0.0
    for label, curve in plot.curves.items():
        path = ""
        for stroke in (each for is_lift, each in groupby(curve, lambda point: point == LIFT) if not is_lift):
            path += "M" + "L".join(f"{x} {y}" for (x, y), _ in groupby((x_of(x), y_of(y)) for x, y in stroke))
        curves.append(Curve(label, path, round(key_x)))
        key_x += 60 + CHARACTER_WIDTH * len(label)
    marks = [(x_of(x), label) for x, label in sorted(plot.marks) if 0 <= x_of(x) <= WIDTH]
    patches = []
    for label, colour in {area.label: area.colour for area in plot.areas}.items():
        boxes = [(*map(x_of, area.x), *map(y_of, area.y)) for area in plot.areas if area.label == label]
        path = "".join(f"M{left} {low}H{right}V{high}H{left}Z" for left, right, low, high in boxes)
        patches.append(Patch(label, colour, path, round(key_x)))
        key_x += 40 + CHARACTER_WIDTH * len(label)
    rows = [(y_of(y), label) for y, label in plot.rows]
    names = (plot.title, plot.x_label, plot.y_label)
    return Drawing(*names, x_ticks, y_ticks, curves, list(_in_rows(marks)), patches, rows, height)


def _axis(
    values: Sequence[float], first: float, last: float, most_ticks: int
) -> tuple[Callable[[float], float], list[tuple[float, str]]]:
    step = round_step(max(max(values) - min(values), 1) / most_ticks)
    low = math.floor(min(values) / step)
    high = max(low + 1, math.ceil(max(values) / step))

    def place(value: float) -> float:
        return round(first + (last - first) * (value / step - low) / (high - low), 1)

    return place, [(place(tick * step), f"{tick * step:g}") for tick in range(low, high + 1)]


def _in_rows(marks: Sequence[tuple[float, str]]) -> Iterator[tuple[float, int, str]]:
    """Give each label a row. One that would run into the label before it goes on the row above."""
    ends = [-math.inf, -math.inf]
    for x, label in marks:
        half = CHARACTER_WIDTH * len(label) / 2 + 4
        row = int(x - half < ends[0])
        ends[row] = x + half
        yield x, row, label
