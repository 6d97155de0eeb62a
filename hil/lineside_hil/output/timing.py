"""Lays out a timing diagram. The report's template turns it into SVG."""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from lineside_hal.ports import SECOND, Nanos
from lineside_hil.simulation.result import Diagram
from lineside_hil.simulation.trace import Shape, Signal, Trace, Value

WIDTH = 820
CHARACTER_WIDTH = 6.7


class Span(NamedTuple):
    x: float
    width: float
    value: str
    label: str
    """As much of the value as fits."""
    style: str


@dataclass
class Lane:
    name: str
    wave: str = ""
    """A bit's SVG path, from 0 when high to 14 when low."""
    spans: list[Span] = field(default_factory=list)
    marks: list[Span] = field(default_factory=list)


class Figure(NamedTuple):
    title: str
    lanes: list[Lane]
    ticks: list[tuple[float, str]]


def lay_out(diagram: Diagram, trace: Trace) -> Figure:
    start, end = diagram.start, max(diagram.end, diagram.start + 1)
    lanes = [_lane(name, trace.signals[name], start, end) for name in diagram.signals]
    return Figure(diagram.title, lanes, _ticks(start, end))


def _lane(name: str, signal: Signal, start: Nanos, end: Nanos) -> Lane:
    lane = Lane(name)
    points = [
        (round(WIDTH * (at - start) / (end - start), 1), value) for at, value in signal.between(start, end)
    ]
    for (x, value), (next_x, _) in pairwise([*points, (WIDTH, None)]):
        width, text = round(next_x - x, 1), _text(value)
        if signal.shape is Shape.MESSAGE:
            fits = len(text) * CHARACTER_WIDTH + 8 <= width
            lane.marks.append(Span(x, width, text, text if fits else "", ""))
        elif signal.shape is Shape.BIT:
            lane.wave += f"{'V' if lane.wave else f'M{x} '}{0 if value else 14}H{next_x}"
            if value is not False:
                lane.spans.append(Span(x, width, text, "", "high" if value else "unknown"))
        elif width:
            room = int((width - 6) / CHARACTER_WIDTH)
            label = text if len(text) <= room else f"{text[: room - 1]}\u2026" if room >= 4 else ""
            idle = value in (0, "none", "nobody") or signal.choices[:1] == (value,)
            lane.spans.append(
                Span(x, width, text, label, "unknown" if value is None else "idle" if idle else "state")
            )
    return lane


def _text(value: Value) -> str:
    return "invalid" if value is None else f"{value:.4g}" if isinstance(value, int | float) else value.strip()


def _ticks(start: Nanos, end: Nanos) -> list[tuple[float, str]]:
    step = round(round_step(max(1, (end - start) / 10)))
    decimals = max(0, math.ceil(math.log10(SECOND / step)))
    return [
        (round(WIDTH * (at - start) / (end - start), 1), f"{at / SECOND:.{decimals}f} s")
        for at in range(-(-start // step) * step, end + 1, step)
    ]


def round_step(least: float) -> float:
    """Return the first of 1, 2 and 5 times a power of ten that is no smaller than `least`."""
    decade: float = 10 ** math.floor(math.log10(least))
    return next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least)
