"""Times a CBTC line, measures the headway that it sustains, and exits 1 if a target is missed."""

import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from random import Random
from typing import Any

from lineside_hil.rig import Rig
from results import report
from simulator import timed
from testkit.cbtc.gradient_line import at_every_limit, draw_mishap, ramp, suffer
from testkit.cbtc.rigs import PAIRS, hazards, metro, random_day

SUSTAINED = 15
"""Headways in a row."""


def line_with(stops: list[str]) -> Rig:
    timetable = {"dwell_s": 20, "period": [{"headway_s": 50}]}
    return Rig("cbtc", line="metro-18", train=[{"at": stop} for stop in stops], timetable=timetable)


def seconds_for(rig: Rig, until_s: float) -> float:
    began = time.perf_counter()
    rig.run(until_s)
    return time.perf_counter() - began


def service() -> list[bool]:
    """The first train waits until the rest have closed up. The run goes on until they have all been round."""
    rig = line_with([*(f"s{number:02}-e" for number in range(18, 0, -1)), "s01-w", "s02-w"])
    rig.act("operate", "ats", text="hold 1", at_s=8)
    rig.act("operate", "ats", text="release 1", at_s=600)
    speed = 3600 / seconds_for(rig, 3600)
    rig.run(5000)
    plant: Any = rig._plant
    each = [plant.journal.headways_s(platform.name) for platform in plant.line.platform]
    best = [min(statistics.fmean(h[n : n + SUSTAINED]) for n in range(len(h) - SUSTAINED + 1)) for h in each]
    metrics, found = rig.result().metrics, hazards(rig)
    print(metrics, found)
    error_m, brakes = metrics["worst_stop_error_m"], metrics["emergency_brakes"]
    assert error_m is not None
    assert brakes is not None
    return [
        report("an hour with 20 trains", [speed], "x real time", "at least 10", speed >= 10),
        report("headway at each platform", best, "s", "at most 70", max(best) <= 70),
        report("worst stop", [error_m], "m", "at most 0.3", error_m <= 0.3),
        report("emergency brakes and hazards", [brakes + len(found)], "", "none", not (brakes or found)),
    ]


def growth() -> bool:
    """The rigs take turns, so that the host's changes of speed fall on all alike."""
    stops = [f"s{number:02}-{side}" for number in range(1, 19) for side in "ew"]
    rigs = {count: line_with([stops[n * 36 // count] for n in range(count)]) for count in (0, 9, 18, 36)}
    costs_ms = dict.fromkeys(rigs, 0.0)
    for until_s in range(20, 221, 10):
        for count, rig in rigs.items():
            costs_ms[count] += seconds_for(rig, until_s) * 1000 / 200 * (until_s > 20)
    print("ms for a simulated second, by trains:", {count: round(ms, 1) for count, ms in costs_ms.items()})
    each_ms = [(costs_ms[count] - costs_ms[0]) / count for count in rigs if count]
    return report("each train", each_ms, "ms a second", "within 25 %", max(each_ms) <= 1.25 * min(each_ms))


def hazards_of_day(seed: int) -> list[str]:
    rig = random_day(Random(seed), 200, (3, 6, 12)[seed % 3])
    rig.run()
    return [f"seed {seed}: {each}" for each in hazards(rig)]


def is_never_hazardous(what: str, run: Callable[[int], list[str]], count: int) -> bool:
    with ProcessPoolExecutor() as pool:
        found = [each for hazardous in pool.map(run, range(count)) for each in hazardous]
    print(*found, sep="\n", end="\n" * bool(found))
    return report(f"hazards in {count} {what}", [len(found)], "", "none", not found)


def brakes_of(seed: int) -> tuple[int, int]:
    """Six trains crowd the short line, while a unit in command is killed every 15 s and then comes back."""
    random = Random(seed)
    rig = metro("s1-e", "s2-e", "s3-e", "s4-e", "s3-w", "s1-w", seed=seed)
    for number in range(20):
        at_s, pair = 15 * number + random.uniform(10, 11), random.choice(PAIRS)
        rig.inject("kill-active", pair, how=random.choice(["power", "freeze"]), at_s=at_s, until_s=at_s + 1)
    rig.run(310)
    metrics = rig.result().metrics
    return metrics["changeovers"], metrics["emergency_brakes"] + len(hazards(rig))


def failovers(runs: int = 30) -> bool:
    with ProcessPoolExecutor() as pool:
        changeovers, brakes = map(sum, zip(*pool.map(brakes_of, range(runs)), strict=True))
    return report(f"brakes in {changeovers} failovers", [brakes], "", "none", not brakes)


def hazards_of_mishap(seed: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        mishap = draw_mishap(Random(seed))
        return [f"{mishap}: {each}" for each in suffer(folder, mishap)[1]]


def hazards_of_runaway(seed: int) -> list[str]:
    """A train at every limit takes full traction, towards a work zone, a temporary limit or a buffer stop."""
    random = Random(seed)
    from_m, kmh = random.randrange(150, 1100), random.choice([None, 0, 0, 15, 30, 60])
    with tempfile.TemporaryDirectory() as folder:
        rig = ramp(folder, random.choice([0, -5, 5]), block_m=from_m if kmh == 0 else None, seed=seed)
    at_every_limit(rig, wear_percent=random.choice([-1.96, -1.96, 2.04]))
    if kmh:
        rig.act("operate", "ats", text=f"limit main {from_m} {from_m + 50} {kmh}", at_s=3)
    at_s = random.uniform(14, 80 if kmh is None else 18 + from_m / 18)
    rig.inject("stuck-effort", "train1", at_s=at_s)
    rig.run(at_s + 50)
    return [f"seed {seed}: {each}" for each in hazards(rig)]


def scenario() -> bool:
    walls_s = [timed("sim", "cbtc-line")[0] for _ in range(3)]
    return report("lineside sim cbtc-line", walls_s, "s", "at most 30", statistics.median(walls_s) <= 30)


if __name__ == "__main__":
    met = [
        *(scenario(), growth(), *service(), failovers()),
        is_never_hazardous("random days", hazards_of_day, 300),
        is_never_hazardous("runs with locked wheels or stuck odometers", hazards_of_mishap, 500),
        is_never_hazardous("runaways at every limit", hazards_of_runaway, 200),
    ]
    sys.exit(0 if all(met) else 1)
