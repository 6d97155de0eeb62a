"""Judges measured levels, 100 m at a time (GR-21)."""

import math
import re
from collections import defaultdict
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from lineside_boards.reading import InputError, Row, read_table
from lineside_boards.reading.errors import located
from lineside_boards.warning import Lines, warn
from lineside_hil.systems.gsmr.planning.headings import column
from lineside_hil.systems.gsmr.planning.kilometres import km_in, worded
from lineside_hil.systems.gsmr.planning.propagation import Track

INTERVAL_M = 100
MOST_LOW = 20
"""One sample in so many may be too low."""
LEAST_DBM, MOST_DBM = -150, -10
"""What a receiver can measure. A channel's thermal noise is -121 dBm, and receivers saturate at the top."""
RXLEV_CODES = range(64)
FEW_SAMPLES, FEW_SHARE = 5, 0.25
"""A test fails if those with no position are more than both."""

_UNKNOWN = re.compile(
    r"[-\u2013\u2014?]*|#?n/?[ad]|s/d|[-+]?(nan|inf|infinity)|null|none|unknown|no fix|sin (datos?|se.al|gps)"
    r"|#\S{3,10}[!?]|< ?-\d[\d.,]*( ?dbm)?",
    re.IGNORECASE,
)
"""What a logger or a spreadsheet writes where it has no figure."""
_NO_POSITION = re.compile(r"-(1|9{2,6})([.,]0*)?")


class Interval(NamedTuple):
    from_km: float
    samples: int
    low: int
    level_dbm: float | None
    """What 95 % of its samples reach. None if they heard nothing, or if there are none."""

    @property
    def verdict(self) -> str:
        return "unmeasured" if not self.samples else "low" if self.low * MOST_LOW > self.samples else "passed"


class DriveTest(NamedTuple):
    intervals: list[Interval]
    """Every one from the first sample to the last."""
    without_position: int
    """How many samples were left out for that reason."""
    without_measurement: int
    """How many had an impossible level, and count as no coverage."""

    @property
    def judged(self) -> int:
        return sum(each.samples for each in self.intervals)

    def failures(self) -> list[str]:
        found = []
        for verdict, group in groupby(self.intervals, lambda each: each.verdict):
            run = list(group)
            place = f"from {worded(run[0].from_km)} to {worded(run[-1].from_km + INTERVAL_M / 1000)}"
            if verdict == "unmeasured":
                found.append(f"{place} there are no samples")
            elif verdict == "low":
                found.append(f"{place} up to {max(each.low / each.samples for each in run):.0%} are too low")
        total = self.judged + self.without_position
        if self.without_position > max(FEW_SAMPLES, total * FEW_SHARE):
            found.append(f"{self.without_position} of {total} samples have no position, which is too many")
        return found


def read_drive_test(path: Path, track: Track) -> DriveTest:
    """Read the log of a drive test. A blank level means that nothing was heard."""
    ends_km = float(track.km[0]), float(track.km[-1])
    levels: dict[int, list[float]] = defaultdict(list)
    low: dict[int, int] = defaultdict(int)
    unplaced, impossible = Lines(), _ImpossibleLevels()
    with located(path):
        for row in read_table(path, (column("km"), column("level_dbm")), with_remarks=True):
            if _UNKNOWN.fullmatch(row.cells["km"]) or _NO_POSITION.fullmatch(row.cells["km"]):
                unplaced.add(row.line)
                continue
            with located(f"line {row.line}"):
                km, level_dbm = _km(row, *ends_km), impossible.level_dbm(row)
            # A sample at the line's very end would have an interval to itself.
            number = min(round(km * 1000), round(ends_km[1] * 1000) - 1) // INTERVAL_M
            levels[number].append(level_dbm)
            low[number] += bool(level_dbm < track.required_dbm[track.point(km)])
        if not levels:
            raise InputError(f"has no samples {'with a position' if unplaced.count else 'under its header'}")
        impossible.report(path)
    if unplaced.count:
        warn(path, f"left out {counted(unplaced.count)} with no position: {unplaced}")
    numbers = range(min(levels), max(levels) + 1)
    intervals = [_interval(number, levels[number], low[number]) for number in numbers]
    return DriveTest(intervals, unplaced.count, impossible.lines.count)


def counted(samples: int) -> str:
    return f"{samples} sample{'s' * (samples != 1)}"


def _km(row: Row, from_km: float, to_km: float) -> float:
    km = km_in(row, "km", is_long=to_km >= 1000)
    if not from_km <= km <= to_km:
        raise InputError(f"km is {worded(km)}; allowed: from {worded(from_km)} to {worded(to_km)}")
    return km


def _interval(number: int, levels_dbm: list[float], low: int) -> Interval:
    reached_dbm = sorted(levels_dbm)[len(levels_dbm) // MOST_LOW] if levels_dbm else -math.inf
    level_dbm = reached_dbm if math.isfinite(reached_dbm) else None
    return Interval(number * INTERVAL_M / 1000, len(levels_dbm), low, level_dbm)


class _ImpossibleLevels:
    """Reads levels, and keeps count of those that are a logger's way of saying that it has none."""

    def __init__(self) -> None:
        self.lines = Lines()
        self._first = ""
        self._all_are_codes = True

    def level_dbm(self, row: Row) -> float:
        if not (text := row.cells["level_dbm"]):
            return -math.inf
        found = text
        if not _UNKNOWN.fullmatch(text):
            level_dbm = float(row.number("level_dbm", LEAST_DBM, MOST_DBM))
            self._all_are_codes &= level_dbm in RXLEV_CODES
            if LEAST_DBM <= level_dbm <= MOST_DBM:
                return level_dbm
            found = f"{level_dbm:g} dBm"
        else:
            self._all_are_codes = False
        self.lines.add(row.line)
        self._first = self._first or found
        return -math.inf

    def report(self, path: Path) -> None:
        if not self.lines.count:
            return
        allowed = f"a level is from {LEAST_DBM} to {MOST_DBM} dBm"
        if self._all_are_codes:
            raise InputError(
                f"{self.lines}: every level is from 0 to 63, but {allowed}. RXLEV n is n - 110 dBm"
            )
        effect = f"{counted(self.lines.count)} without one counted as no coverage: {self.lines}"
        warn(path, f"{self._first} is no measurement, since {allowed}; {effect}")
