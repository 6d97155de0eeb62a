"""Weighs a unit with 32 coded sections, sweeps TD-30, and exits 1 if a target is missed.

docs/reference/performance.md has the method.
"""

import itertools
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from lineside_hal.sim.board import SIMULATED_KEY
from linux import cpu_s
from played_heads import CODE, PlayedHeads
from results import report
from testkit.maintenance.board_processes import Cable, free_tcp_link
from testkit.processes import LINESIDE
from testkit.train_detection.condition_sweep import CONDITIONS, STRAY_HZ, at_every_limit, sweep
from testkit.train_detection.process_boards import Addresses, Interlocking, slcan, unit_file

SECTIONS = 32
ROUNDS, ROUND_S = 5, 6
SETTLE_S = 12


def weigh_unit(folder: Path) -> bool:
    print(f"One unit with {SECTIONS} nine-code sections, both channels, over UDP and slcan:")
    addresses = Addresses()
    (folder / "link.key").write_text(SIMULATED_KEY.hex())
    with ExitStack() as stack:
        cable = stack.enter_context(closing(Cable()))
        text = unit_file(["coded"] * SECTIONS, "both", addresses, folder / "link.key", slcan(cable.boards[0]))
        (folder / "unit.toml").write_text(text)
        interlocking = stack.enter_context(closing(Interlocking(cable.tester, SECTIONS, CODE)))
        command = [*LINESIDE, "run", folder / "unit.toml", "--listen", free_tcp_link()]
        rows, log = (stack.enter_context((folder / name).open("w")) for name in ("rows", "log"))
        unit = stack.enter_context(subprocess.Popen(command, stdout=rows, stderr=log))
        stack.callback(unit.terminate)
        heads = PlayedHeads(SECTIONS + 1, addresses, SIMULATED_KEY, SETTLE_S + ROUNDS * ROUND_S + 10, stack)
        heads.run_for(SETTLE_S)
        loads, clear = [], []
        for _ in range(ROUNDS):
            before, began = cpu_s(unit.pid), time.monotonic()
            for _ in range(10 * ROUND_S):
                heads.run_for(0.1)
                clear.append(interlocking.states().count("clear"))
            loads.append(100 * (cpu_s(unit.pid) - before) / (time.monotonic() - began))
    met = report("  processor", loads, "% of a core", "under 50", statistics.median(loads) < 50)
    # A unit that had given up on its heads would be cheap.
    return (
        report("  sections clear", list(map(float, clear)), "", f"all {SECTIONS}", min(clear) == SECTIONS)
        and met
    )


def sweep_td_30() -> bool:
    cases = [(*each, length_m) for each, length_m in itertools.product(CONDITIONS, (50, 700, 2000))]
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(partial(_sweep, places=21), cases))
    print(f"TD-30, over {sum(each['shunts'] for each in results)} shunts in {len(cases)} conditions:")
    met = True
    for kind in dict.fromkeys(case[0] for case in cases):
        slowest = [each["slowest_ms"] for each, case in zip(results, cases, strict=True) if case[0] == kind]
        limit = 1000 if kind == "coded" else 300
        met &= report(f"  {kind}: occupied after", slowest, "ms", f"at most {limit}", max(slowest) <= limit)
    soonest = [each["soonest_s"] for each in results]
    met &= report("  clear after", soonest, "s", "at least 1.5", min(soonest) >= 1.5)
    for name in ("missed", "false_occupancies"):
        counts = [each[name] for each in results]
        met &= report(f"  {name.replace('_', ' ')}", counts, "", "none", not any(counts))
    return met


def sweep_limits() -> bool:
    """The shunt comes at 20 times, 40 ms apart, which span the slowest code's cycle."""
    print("With the limits on level and delay all reached together:")
    met = True
    for kind in STRAY_HZ:
        cases = [
            (kind, length_m, step / 19, step * 0.04) for length_m in (50, 700, 2000) for step in range(20)
        ]
        with ProcessPoolExecutor() as pool:
            results = list(pool.map(at_every_limit, *zip(*cases, strict=True)))
        slowest = [each["slowest_ms"] for each in results if each["was_clear"]]
        limit = 1000 if kind == "coded" else 300
        is_safe = max(slowest) <= limit and not any(each["failures"] for each in results)
        met &= report(f"  {kind}: {len(slowest)} occupied after", slowest, "ms", f"at most {limit}", is_safe)
    return met


def _sweep(case: tuple[str, float, str, int], places: int) -> dict[str, float]:
    return dict(sweep(*case, places))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        is_light = weigh_unit(Path(scratch))
    sys.exit(not all([sweep_td_30(), sweep_limits(), is_light]))
