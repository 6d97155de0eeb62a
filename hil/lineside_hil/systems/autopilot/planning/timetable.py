"""A line's round trip (PA-50), and its running profiles (PA-51)."""

import re
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from lineside_boards.reading.errors import InputError, quoted
from lineside_firmware.autopilot.chronometry.running import Running, RunningParams
from lineside_hil.systems.autopilot.planning.plan import Plan

LEAST_STAY_S = {"V": 150, "O": 120}
TOLERANCE_S = 15
PROFILE_HZ = {"A": 500, "B": 750, "C": 1000}
"""The speed order that each profile runs at."""
START_S = 8
"""What a half-full train loses on each run, in releasing its brakes and catching up with the carpet."""

LABELS = {
    "run1": "run on track 1 (DC1)",
    "run2": "run on track 2 (DC2)",
    "stay_a": "stay at terminal A (PMA)",
    "stay_b": "stay at terminal B (PMB)",
    "minimum": "minimum round trip (DT)",
    "slack": "slack (TMV)",
    "round_trip": "real round trip (DR)",
    "trains": "trains (NT)",
    "headway": "headway (I)",
}

_SUMS = {"minimum": ("run1", "run2", "stay_a", "stay_b"), "round_trip": ("minimum", "slack")}
_MINUTES, _SECONDS = "['\u2032\u2019\u00b4]", "(?:\"|\u2033|\u201d|['\u2032\u2019\u00b4]{2})"
_TIME = re.compile(
    rf"(?:(?P<h>\d{{1,2}}):(?=[0-5]\d:))?(?P<m>\d{{1,4}}):(?P<s>[0-5]\d)"
    rf"|(?P<m2>\d{{1,4}}) *{_MINUTES}(?: *(?P<s2>[0-5]?\d) *{_SECONDS}?)?"
    rf"|(?P<s3>\d{{1,5}}) *(?:{_SECONDS}|s)",
    re.ASCII,
)


def parse_time(text: str) -> int:
    """Return a time in seconds. A bare number is refused, since it could be in either unit."""
    if not (match := _TIME.fullmatch(text.replace("\u00a0", " ").strip())):
        raise InputError(
            f"found {quoted(text)}; allowed: minutes and seconds, as 42:15 or 42'15\", or 1:02:50"
        )
    parts = {str(name)[0]: int(digits) for name, digits in match.groupdict().items() if digits}
    return 3600 * parts.get("h", 0) + 60 * parts.get("m", 0) + parts.get("s", 0)


def clock(seconds: float | Fraction) -> str:
    """Write a time as minutes and seconds, with a tenth if it has one."""
    minutes, tenths = divmod(round(abs(float(seconds)) * 10), 600)
    return f"{'-' * (seconds < 0)}{minutes}:{tenths / 10:04.1f}".removesuffix(".0")


def solve(given: Mapping[str, int]) -> dict[str, Fraction]:
    """Add everything that follows from what is given. The keys are those of `LABELS`."""
    known = {name: Fraction(value) for name, value in given.items()}
    for name, value in known.items():
        _check(name, value, "is")
    while found := next(_deductions(known), None):
        name, known[name] = found
        _check(name, known[name], "would be")
    for total, parts in _SUMS.items():
        sum_s = sum(known.get(part, 0) for part in parts)
        # With two parts unknown, the others can still be too long.
        if total in known and (sum_s != known[total] if known.keys() >= set(parts) else sum_s > known[total]):
            raise InputError(
                f"the {LABELS[total]} is {clock(known[total])}, but its parts add up to {clock(sum_s)}"
            )
    if (
        "headway" in known
        and "trains" in known
        and (product_s := known["trains"] * known["headway"]) != known["round_trip"]
    ):
        given_as = f"the {LABELS['round_trip']} is {clock(known['round_trip'])}"
        raise InputError(f"{given_as}, but trains times headway is {clock(product_s)}")
    return {name: known[name] for name in LABELS if name in known}


def _deductions(known: Mapping[str, Fraction]) -> Iterator[tuple[str, Fraction]]:
    for total, parts in _SUMS.items():
        if len(missing := [name for name in (total, *parts) if name not in known]) == 1:
            rest_s = sum((known[part] for part in parts if part in known), Fraction())
            yield missing[0], rest_s if missing == [total] else known[total] - rest_s
    match [name for name in ("round_trip", "trains", "headway") if name not in known]:
        case ["round_trip"]:
            yield "round_trip", known["trains"] * known["headway"]
        case ["trains"]:
            yield "trains", known["round_trip"] / known["headway"]
        case ["headway"]:
            yield "headway", known["round_trip"] / known["trains"]


def _check(name: str, value: Fraction, verb: str) -> None:
    shown = f"{float(value):.2f}".removesuffix(".00") if name == "trains" else clock(value)
    if value < 0 or (value == 0 and name != "slack"):
        raise InputError(
            f"the {LABELS[name]} {verb} {shown}; allowed: {'0 or more' if name == 'slack' else 'more than 0'}"
        )


class Call(NamedTuple):
    station: str
    arrives_s: int
    departs_s: int | None


def running_profile(plan: Plan, profile: str) -> Sequence[Call]:
    """Return the times from leaving the first station, with every signal clear."""
    reference_s = RunningParams().reference_ms(Running.NORMAL, PROFILE_HZ[profile]) / 1000
    stations = plan.line.station
    calls, now_s = [Call(stations[0].name, 0, 0)], 0
    for station, segments in zip(stations[1:], plan.segments, strict=True):
        arrives_s = now_s + START_S + round(segments * reference_s)
        now_s = arrives_s + round(station.dwell_s)
        calls.append(Call(station.name, arrives_s, None if station is stations[-1] else now_s))
    return calls
