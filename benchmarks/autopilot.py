"""Times the metro train and its safety board, runs it on 200 seeds, and exits 1 if a target is missed."""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from random import Random
from typing import Any

from lineside_hil.scenario import load_scenario
from results import report
from simulator import LINESIDE, times_real_time
from testkit.autopilot.rigs import Failure, hazards


def safety_board_us() -> dict[str, float]:
    """The 99th percentiles over every cycle of one run, in which the other boards keep the caches cold."""
    rig = load_scenario("metro-run")
    rig.run(0)
    runtime = rig._world.simulated("safety")._loop
    taken: dict[str, list[int]] = {"_step": [], "cycle": []}

    def timing(method: Callable[..., Any], times_ns: list[int]) -> Callable[..., Any]:
        def call(*args: int) -> Any:
            began = time.perf_counter_ns()
            result = method(*args)
            times_ns.append(time.perf_counter_ns() - began)
            return result

        return call

    for name, times_ns in taken.items():
        setattr(runtime, name, timing(getattr(runtime, name), times_ns))
    rig.run()
    return {name: statistics.quantiles(times_ns, n=100)[98] / 1000 for name, times_ns in taken.items()}


def on_seeds(scenario: str, count: int) -> list[dict[str, Any]]:
    def run(seed: int) -> Any:
        command = [LINESIDE, "sim", scenario, "--seed", str(seed), "--json"]
        return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=False).stdout)

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(run, range(1, count + 1)))


def speeds() -> list[bool]:
    results = []
    for fidelity in ("event", "audio"):
        values = [times_real_time("metro-run", fidelity) for _ in range(3)]
        met = statistics.median(values) >= 20
        results.append(report(f"metro-run, {fidelity} fidelity", values, "x real time", "at least 20", met))
    rounds = [safety_board_us() for _ in range(5)]
    for key, name in (("_step", "step"), ("cycle", "whole cycle")):
        values = [each[key] for each in rounds]
        met = statistics.median(values) < 100
        results.append(report(f"safety board's {name}, p99", values, "us", "under 100", met))
    return results


def stops() -> list[bool]:
    runs = on_seeds("metro-run", 200)
    failed = [each["seed"] for each in runs if not each["passed"]]
    print(f"{len(runs)} runs of metro-run. Seeds that failed a check: {failed or 'none'}")
    results = [not failed]
    for metric, most in (("worst_stop_error_m", 0.5), ("emergency_brakes", 0), ("worst_jerk_mps3", 1)):
        values = [each["metrics"][metric] for each in runs]
        results.append(report(metric, values, "", f"at most {most}", max(values) <= most))
    print(f"The worst stop's jolt: {max(each['metrics']['worst_stop_jolt_mps2'] for each in runs)} m/s2")
    return results


def failing_wheels() -> bool:
    """Locked wheels and dead speed sensors, with a mode, an onset and a duration from each seed."""
    seeds = range(1, 601)
    failed = [seed for seed in seeds if hazards(Failure.drawn(Random(seed)).run())]
    print(f"{len(seeds)} runs with locked wheels or dead sensors. Seeds with a hazard: {failed or 'none'}")
    return not failed


def regulation() -> bool:
    runs = [each["metrics"] for each in on_seeds("headway-hold", 20)]
    for metric in ("recovery_s", "unregulated_recovery_s"):
        print(f"{metric:34} {min(each[metric] for each in runs)} to {max(each[metric] for each in runs)}")
    saved = [each["recovery_saved_s"] / 60 for each in runs]
    return report("saved by regulation", saved, "min", "over 0", min(saved) > 0)


if __name__ == "__main__":
    sys.exit(0 if all([*speeds(), regulation(), *stops(), failing_wheels()]) else 1)
