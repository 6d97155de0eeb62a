"""Two-point calibration of an analogue input."""

import math
import statistics
import time
from typing import NamedTuple

from lineside_boards.client.tester import Tester
from lineside_boards.reading import InputError
from lineside_boards.reading.numbers import parse_number
from lineside_firmware.maintenance.protocol import RefusedError

SAMPLES = 8
SAMPLE_S = 0.12
"""A little more than the 100 ms between a converter's readings."""
MAX_GAIN_ERROR = 0.25
MIN_SPAN = 0.05
"""Of the larger point. With points that are closer, a small error in either would swing the line."""


class Point(NamedTuple):
    """One calibration point: the true value, what the board showed, and the noise in that reading."""

    true: float
    shown: float
    noise: float = 0


def is_calibration(key: tuple[str, ...]) -> bool:
    """Return whether calibration writes that key of a board file, which then suits only that one board."""
    return len(key) == 3 and key[0] == "ports" and key[2] in ("scale", "offset")


def number(what: str, text: str) -> float:
    return float(parse_number(what, text.strip()))


def measure(tester: Tester, port: str, true: float) -> Point:
    readings = []
    for _ in range(SAMPLES):
        time.sleep(SAMPLE_S)
        value = next(each["value"] for each in tester.fetch("status")["ports"] if each["port"] == port)
        if value is None:
            raise RefusedError(f"{port} has no valid reading")
        readings.append(value)
    return Point(true, statistics.fmean(readings), max(readings) - min(readings))


def fit(first: Point, second: Point, scale: float, offset: float, force: bool) -> tuple[float, float]:
    """Return the scale and offset that make the port show the true value at both points."""
    span, shown_span = second.true - first.true, second.shown - first.shown
    if abs(span) <= MIN_SPAN * max(abs(first.true), abs(second.true)):
        raise InputError(
            f"{first.true:g} and {second.true:g} are too close; use points near each end of the range"
        )
    if not shown_span:
        raise InputError(
            f"the board showed {first.shown:g} at both points; check that the reference reaches it"
        )
    if (noise := max(first.noise, second.noise)) > abs(shown_span) / 20:
        raise InputError(
            f"the reading moved by {noise:g} while it was measured; let it settle, and try again"
        )
    gain = span / shown_span
    if not math.isclose(gain, 1, abs_tol=MAX_GAIN_ERROR) and not force:
        raise InputError(
            f"that would multiply the reading by {gain:.3g}, which is more than a part's tolerance; "
            "check the points and the wiring, or give --force"
        )
    return float(f"{gain * scale:.7g}"), float(
        f"{round(gain * (offset - first.shown) + first.true, 9):.7g}"
    ) + 0.0
