"""Times the GSM-R planner, measures the shipped scenarios, and exits 1 if a target is missed."""

import json
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

from lineside_hil.rig import Rig
from lineside_hil.scenario import load_scenario
from results import report
from testkit.gsmr.rigs import long_line

LINESIDE = str(Path(sys.executable).with_name("lineside"))
RUNS, SEEDS = 5, 20


def timed(*args: object) -> tuple[list[float], str]:
    """The whole command, Python's start included."""
    times_s = []
    for _ in range(RUNS):
        began = time.perf_counter()
        ran = subprocess.run([LINESIDE, *map(str, args)], capture_output=True, text=True, check=False)
        times_s.append(time.perf_counter() - began)
        if ran.returncode not in (0, 1) or not ran.stdout:
            sys.exit(ran.stderr)
    return times_s, ran.stdout


def line_runs() -> list[bool]:
    results, figures = [], defaultdict(list)
    for seed in range(1, SEEDS + 1):
        (rig := load_scenario("gsmr-line", seed=seed)).run()
        results.append(rig.result())
        for title, measured, *_ in results[-1].tables[0].rows:
            figures[title].append(str(measured))
    for title, found in figures.items():
        found.sort(key=lambda text: float(text.split()[0]))
        print(f"  {title}: {found[0]} to {found[-1]}")
    print(f"  handovers: {sum(result.metrics['handovers'] or 0 for result in results):g}")
    seen = []
    for number in range(1, 12):
        (rig := load_scenario("gsmr-line")).inject("weak-site", f"BTS{number:02}", loss_db=20)
        rig.run()
        seen.append(not rig.result().passed)
    passes = [result.passed for result in results]
    return [
        report("gsmr-line passes", [sum(passes)], "seeds", f"all {SEEDS}", all(passes)),
        report("and fails with a site 20 dB down", [sum(seen)], "sites", "all 11", all(seen)),
    ]


def battery_runs() -> list[bool]:
    (rig := load_scenario("gsmr-site")).run()
    error = rig.result().metrics["worst_autonomy_error"]
    assert error is not None
    rig = Rig("gsmr", sites=["BTS01"])
    for supply in ("feeder", "catenary"):
        rig.inject("supply-failure", "BTS01", supply=supply, at_s=10)
    rig.run(8 * 3600)
    flat_s = rig.events("battery-flat")[0].at / 1e9
    told = [(at_s, each) for at_s, each in rig.history("BTS01.autonomy_min") if isinstance(each, float)]
    pairs = [(minutes, (flat_s - at_s) / 60) for at_s, minutes in told if at_s > 10]
    off_min = [minutes - left for minutes, left in pairs]
    until_min = max(left for minutes, left in pairs if abs(minutes - left) > left / 10)
    print(f"  run flat in {flat_s / 3600:.1f} h: off by {min(off_min):+.0f} to {max(off_min):+.0f} min")
    print(f"  and within 10 % until {until_min:.0f} min are left")
    return [report("gsmr-site's worst autonomy", [100 * error], "% off", "10 %", error <= 0.1)]


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        (line := Path(folder, "line.csv")).write_text(long_line(1000))
        times_s, printed = timed("plan", "gsmr", line, "--json")
        with_report_s, _ = timed("plan", "gsmr", line, "--report", Path(folder, "plan.html"))
    plan = json.loads(printed)
    print(", ".join(f"{len(plan[key])} {key}" for key in ("sites", "cells", "repeaters", "rings")))
    met = [
        report("1,000 km planned", times_s, "s", "under 2 s", max(times_s) < 2),
        report("and with its report", with_report_s, "s", "under 2 s", max(with_report_s) < 2),
    ]
    return int(not all([*met, *line_runs(), *battery_runs()]))


if __name__ == "__main__":
    sys.exit(main())
