"""Runs each system for a day, and a fixed post for a month. Exits 1 if memory grows or the service fades.

Give the names of some to run only those. They share the cores.
"""

import gc
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from types import BuiltinFunctionType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

from lineside_hal.ports import MS, SECOND, Nanos, from_s
from lineside_hal.sim.board import SimBoard
from lineside_hil.runners.by_hand import HandRig
from lineside_hil.simulation.trace import Shape

DAY_S = 86_400
ROUND_S = 600
"""Something happens, and the rig's own records are thrown away, this often."""
WRAPS_NS = (2**32 * MS, 2**31 * MS, 2**53)
"""Each board's clock passes one of these half-way: 32 bits of milliseconds, or a float's last exact count."""
MOST_GROWTH = 0.05
LEAST_SERVICE = 0.95
_SAMPLES = 48
_SHARED = (type, ModuleType, FunctionType, MethodType, BuiltinFunctionType, SimBoard)


class Soak(NamedTuple):
    days: int
    keys: dict[str, Any]
    tend: Callable[[HandRig, int], None]
    """Gives the railway a round's work, and empties its plant's records."""


def later(rig: HandRig, after_s: float, section: str, for_s: float = 0, **table: Any) -> None:
    """A scenario's own times end at one day, so these are kept by the scheduler."""
    scheduler = rig.world.scheduler
    begin = rig.kinds[section][str(table.pop("type"))](**table).prepare(rig.world, rig.plant)

    def start() -> None:
        if (undo := begin()) and for_s:
            scheduler.at(scheduler.now + from_s(for_s), undo)

    scheduler.at(scheduler.now + from_s(after_s), start)


def tend_post(rig: HandRig, number: int) -> None:
    plant: Any = rig.plant
    plant.bands["band1"].monitor.cycles.clear()
    for changes in plant.bands["band1"].voices.history.values():
        del changes[:-1]
    later(rig, 20 + number % 17, "action", 5, type="call", target="local")
    if number % 36 == 0:
        later(rig, 100, "fault", 120, type="door-open", target="post1")
        later(rig, 300, "fault", 1800, type="mains-failure", target="post1")


def tend_metro(rig: HandRig, number: int) -> None:
    """The line has no turn-back, so the train is lifted from its last platform to its first."""
    plant: Any = rig.plant
    plant.journal.run.clear()
    plant.journal.stops.clear()

    def lift() -> None:
        first, *onward = plant.line.station
        if not plant.driver._ahead and not plant.equipment.doors.open:
            plant.train.position_m += first.at_m - onward[-1].at_m
            plant.driver._ahead = onward
        rig.world.scheduler.at(rig.world.scheduler.now + SECOND, lift)

    if not number:
        lift()


def tend_track(rig: HandRig, number: int) -> None:
    plant: Any = rig.plant
    plant.trains[0]._reached_m = -1000.0 - number
    plant._observer.paths["train1"].clear()
    plant._observer._watches["s1"]._past.clear()
    del plant.interlocking.sections["s1"].history[:-1]


def tend_cbtc(rig: HandRig, number: int) -> None:
    journal: Any = vars(rig.plant)["journal"]
    for records in (journal.departures, journal.errors_m, journal.dwells_s):
        records.clear()
    for record in journal.records:
        record.samples.clear()
    pairs = list(vars(rig.plant)["equipment"].pairs)
    later(rig, 100, "fault", 10, type="kill-active", target=pairs[number % len(pairs)], how="freeze")


def tend_gsmr(rig: HandRig, number: int) -> None:
    plant: Any = rig.plant
    for records in (plant.quality._samples, plant.equipped[0].autonomies, plant._mobiles[0].samples):
        records.clear()
    later(rig, 20, "action", type="press", target="works.radio.controller_button")
    later(rig, 80, "action", type="driver", target="works", text="end")
    for second in (100, 110, 120):
        later(rig, second, "action", type="driver", target="works", text="text 1200 all is well")
    later(rig, 200, "fault", 100, type="supply-failure", target="BTS01", supply="feeder")
    if number % 6 == 0:
        later(rig, 220, "fault", 40, type="supply-failure", target="BTS01", supply="catenary")


_POST = {"number": 1, "board": "fixed-post", "power": {}}
_BAND = {"posts": 1, "post": [_POST], "train": [{"name": "local", "km": 8}]}
_CAB = {"train": [{"name": "works", "km": 3}], "controller": [{"name": "madrid"}]}
SOAKS = {
    "train-detection": Soak(1, {"section": [{"length_m": 200}], "train": [{"cars": 1}]}, tend_track),
    "tren-tierra": Soak(30, {"band": [_BAND]}, tend_post),
    "autopilot": Soak(1, {}, tend_metro),
    "cbtc": Soak(1, {"train": [{"at": "s1-e"}, {"at": "s4-w"}]}, tend_cbtc),
    "gsmr": Soak(1, {"sites": ["BTS01"], **_CAB}, tend_gsmr),
}


def held_bytes(roots: Iterable[object]) -> int:
    """All that the controllers can reach, short of code and of the simulator."""
    seen, waiting, total = set[int](), list(roots), 0
    while waiting:
        if id(each := waiting.pop()) not in seen and not isinstance(each, _SHARED):
            seen.add(id(each))
            total += sys.getsizeof(each)
            waiting += gc.get_referents(each)
    return total


def resident_bytes() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * 4096


def forget(rig: HandRig, now: Nanos) -> None:
    rig.world.trace.events.clear()
    for signal in rig.world.trace.signals.values():
        signal.changes[:] = [] if signal.shape is Shape.MESSAGE else [(now, signal.changes[-1][1])]


def soak(system: str, share: float = 1) -> tuple[str, bool]:
    gc.set_threshold(50_000)
    (days, keys, tend), began = SOAKS[system], time.process_time()
    rig, rounds = HandRig(system, **keys), round(share * days * DAY_S / ROUND_S)
    for number, name in enumerate(rig.world.boards):
        uptime_ns = WRAPS_NS[number % len(WRAPS_NS)] - rounds * ROUND_S * SECOND // 2
        rig.world.simulated(name).upset_clock(1, uptime_ns)
    held, resident, served, broken = [], [], [], []
    for number in range(rounds):
        tend(rig, number)
        rig.world.run_until(end := (number + 1) * ROUND_S * SECOND)
        broken += [f"in round {number}, {each.detail}" for each in rig.invariants() if not each.passed]
        served.append(rig.plant.service())
        forget(rig, end)
        if number % max(1, rounds // _SAMPLES) == 0:
            gc.collect()
            held.append(held_bytes(rig.world.controllers.values()))
            resident.append(resident_bytes())

    # The first quarter fills the caches. The second is set beside the last.
    def quarters(values: list[Any]) -> tuple[list[Any], list[Any]]:
        size = len(values) // 4
        return values[size : 2 * size], values[-size:]

    (held_0, held_1), (resident_0, resident_1) = (map(max, quarters(each)) for each in (held, resident))
    totals = {name: [sum(each[name] for each in part) for part in quarters(served)] for name in served[0]}
    kept = min((last / second for second, last in totals.values() if second), default=0)
    met = max(held_1 / held_0, resident_1 / resident_0) <= 1 + MOST_GROWTH and kept >= LEAST_SERVICE
    figures = (
        f"{system}: {rounds * ROUND_S / 3600:g} h, in {(time.process_time() - began) / 60:.0f} min."
        f" Controllers {held_0 / 1e3:.1f} to {held_1 / 1e3:.1f} kB, process {resident_0 / 1e6:.1f} to"
        f" {resident_1 / 1e6:.1f} MB, service {kept:.1%}, {broken[0] if broken else 'no invariant broken'}"
    )
    return f"{figures}: {'met' if met and not broken else 'MISSED'}", met and not broken


def main(names: list[str]) -> int:
    if unknown := set(names) - SOAKS.keys():
        sys.exit(f"there is no soak of {', '.join(unknown)}; allowed: {', '.join(SOAKS)}")
    results = []
    with ProcessPoolExecutor(max_tasks_per_child=1) as pool:
        for figures, met in pool.map(soak, names or SOAKS):
            print(figures, flush=True)
            results.append(met)
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
