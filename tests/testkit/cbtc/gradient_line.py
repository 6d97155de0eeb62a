"""One CBTC train on a straight line of one gradient, and what may happen to its wheels there.

The train runs east from `west-1` to `east-1`, whose buffer stop is 12 m beyond it.
The benchmark uses this too.
"""

from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import tomli_w

from testkit.cbtc.rigs import hazards, metro

STEEPEST = 5
"""The most that a line file allows, in percent."""
LENGTH_M = 1300


def write_line(folder, percent, **stock):
    """Its trains may do 90 km/h, so that they really reach 80."""
    whole, end_m = {"from_m": 0, "to_m": LENGTH_M}, LENGTH_M - 55
    joints_m = [0, 110, 380, 650, 920, LENGTH_M - 110, LENGTH_M]
    balises_m = [55, 67, 300, 550, 800, end_m - 200, end_m - 100, end_m - 12, end_m]
    line = {
        "format": 1,
        "stock": {"max_kmh": 90, **stock},
        "zone": [{"name": "z1", **whole}],
        "cell": [{"name": "cell1", "frequencies": [1, 3], "code": 1, **whole}],
        "track": [{"name": "main", **whole}],
        "gradient": [{"percent": percent, **whole}],
        "circuit": [
            {"name": f"c{from_m}", "track": "main", "from_m": from_m, "to_m": to_m}
            for from_m, to_m in pairwise(joints_m)
        ],
        "signal": [
            {"name": "west-out", "track": "main", "at_m": 110, "direction": "east"},
            {"name": "east-out", "track": "main", "at_m": LENGTH_M - 110, "direction": "west"},
        ],
        "platform": [
            {"name": "west-1", "station": "west", "track": "main", "at_m": 55, "side": "left"},
            {"name": "east-1", "station": "east", "track": "main", "at_m": end_m, "side": "left"},
        ],
        "balise": [{"id": at_m, "track": "main", "at_m": at_m} for at_m in balises_m],
        "service": [{"name": "shuttle", "stops": ["west-1", "east-1"]}],
    }
    path = Path(folder) / f"ramp{percent:+}.toml"
    path.write_text(tomli_w.dumps(line))
    return str(path)


def ramp(folder, percent=0, mode="mto", block_m=None, seed=1, **stock):
    """With `block_m`, a work zone begins there."""
    timetable = {"dwell_s": 12, "cruise_kmh": 120}
    train = {"at": "west-1", "mode": mode}
    rig = metro(train, line=write_line(folder, percent, **stock), timetable=timetable, seed=seed)
    if block_m:
        rig.act("operate", "ats", text=f"block main {block_m} {block_m + 10}", at_s=3)
    return rig


def true_kmh(rig):
    """The signal `speed_kmh` is rounded, and is sampled only twice a second."""
    return abs(rig._plant.trains[0].vehicle.velocity_mps) * 3.6


def run_until(rig, is_there, last_s=150):
    """Return whether it got there."""
    while not is_there() and rig.now_s < last_s:
        rig.run(round(rig.now_s + 0.1, 3))
    return is_there()


class Mishap(NamedTuple):
    """Both wheels stop counting at some speed, as the train speeds up or as it slows down."""

    fault: str
    onset_kmh: float
    is_slowing: bool
    lasts_s: float | None
    percent: float
    mode: str
    block_m: int | None
    seed: int


def draw_mishap(random):
    """Low speeds and short spells are drawn more often, since those are the hard ones to notice."""
    onset_kmh = random.choice(
        [0, random.uniform(0, 4), random.uniform(0, 20), *[random.uniform(0, 80)] * 2, 80]
    )
    return Mishap(
        fault=random.choice(["locked-wheels", "dead-odometer"]),
        onset_kmh=round(onset_kmh, 1),
        is_slowing=random.random() < 0.5,
        lasts_s=random.choice([None, round(random.uniform(0.1, 3), 1), round(random.uniform(3, 40), 1)]),
        percent=random.choice([0, -STEEPEST, -STEEPEST, STEEPEST]),
        mode=random.choice(["mto", "mto", "atpm"]),
        block_m=random.choice([None, 1000, random.randrange(122, 200)]) if onset_kmh < 20 else None,
        seed=random.randrange(1000),
    )


def suffer(folder, mishap):
    """Return the speed at the onset, and the hazards. The brake gives only what is guaranteed."""
    rig = ramp(folder, mishap.percent, mishap.mode, mishap.block_m, mishap.seed)
    rig.inject("weak-brake", "train1")
    top_kmh = 0

    def has_passed_its_top():
        nonlocal top_kmh
        top_kmh = max(top_kmh, true_kmh(rig))
        return true_kmh(rig) < top_kmh - 3

    rig.run(10)
    if mishap.is_slowing:
        run_until(rig, has_passed_its_top)
        run_until(rig, lambda: true_kmh(rig) <= mishap.onset_kmh)
    else:
        run_until(rig, lambda: true_kmh(rig) >= mishap.onset_kmh or has_passed_its_top())
    onset_kmh, until_s = true_kmh(rig), mishap.lasts_s and rig.now_s + mishap.lasts_s
    rig.inject(mishap.fault, "train1", wheels="both", until_s=until_s)
    if mishap.fault == "locked-wheels" and onset_kmh and not mishap.is_slowing:
        # Only a brake can lock a wheel.
        rig.inject("stuck-effort", "train1", effort=-1, until_s=rig.now_s + 1)
    rig.run(rig.now_s + 50)
    return onset_kmh, hazards(rig)


def at_every_limit(rig, wear_percent=-1.96):
    """Give its train the worst that docs/reference/assumptions.md allows, all at once."""
    for fault in ("weak-brake", "slow-brake", "strong-traction"):
        rig.inject(fault, "train1")
    rig.inject("worn-wheels", "train1", percent=wear_percent, in_all=True)
    for balise in rig._plant.line.balise:
        rig.inject("misplaced-balise", str(balise.id), by_m=0.12)
    for unit in ("train1-a", "train1-b"):
        rig.inject("late", f"{unit}.bus", delay_ms=20)
        rig.inject("clock-error", unit, percent=-1)
    return rig
