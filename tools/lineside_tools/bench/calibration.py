"""Calibration of an analogue input from two points, or of an audio level from one."""

import math
import statistics
import time
from collections.abc import Sequence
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
MAX_LEVEL_ERROR_DB = 6
MAX_LEVEL_SPREAD_DB = 1
"""The most that an audio level may move while it is measured, or that two points' errors may differ."""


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


def fit_level(points: Sequence[Point], offset_db: float, force: bool) -> float:
    """Return the offset that makes an audio level true. A wrong gain is as many dB out at any level."""
    errors_db = [point.true - point.shown for point in points]
    if (noise := max(point.noise for point in points)) > MAX_LEVEL_SPREAD_DB:
        raise InputError(f"the level moved by {noise:.3g} dB while it was measured; use a steady tone")
    if (spread := max(errors_db) - min(errors_db)) > MAX_LEVEL_SPREAD_DB:
        raise InputError(
            f"the points' errors differ by {spread:.3g} dB, so one of them is clipped or is in the noise"
        )
    new_db = round(offset_db + statistics.fmean(errors_db), 3) + 0.0
    if abs(new_db) > MAX_LEVEL_ERROR_DB and not force:
        raise InputError(
            f"that would correct the level by {new_db:+g} dB in all, but tone detectors are not corrected; "
            "set the card's gain or check the wiring, or give --force"
        )
    return new_db
